"""Coils, the wrench between them, and alternating drive. SI units throughout.

>>> import numpy as np
>>> g = coupling([0.2, 0, 0], np.eye(3), np.eye(3), Coil(radius=0.075))
>>> peak_on_x = [[[12.5, 0, 0], [0, 0, 0]]]
>>> print(f"{mean_wrench(g, peak_on_x, peak_on_x)[0]:.5f} N")
-0.01664 N
"""

from magswarm_env._coil import Coil
from magswarm_env.physics._coupling import coupling, reaction
from magswarm_env.physics._drive import mean_wrench, peak_load, power, ripple, ripple_supremum

__all__ = ["Coil", "coupling", "mean_wrench", "peak_load", "power", "reaction", "ripple", "ripple_supremum"]
