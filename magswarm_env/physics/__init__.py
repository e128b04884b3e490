"""Coils, the wrench between them, and alternating drive. SI units throughout.

>>> import numpy as np
>>> from magswarm_env.physics import coupling, mean_wrench
>>> g = coupling([0.2, 0, 0], np.eye(3), np.eye(3), Coil(radius=0.075))
>>> peak_on_x = [[[12.5, 0, 0], [0, 0, 0]]]
>>> print(f"{mean_wrench(g, peak_on_x, peak_on_x)[0]:.5f} N")
-0.01664 N
"""

from typing import TYPE_CHECKING

from magswarm_env.base.lazy import lazy
from magswarm_env.physics.coil import Coil

if TYPE_CHECKING:
    from magswarm_env.physics.coupling_matrix import coupling, reaction
    from magswarm_env.physics.drive import mean_wrench, peak_load, power, ripple, ripple_supremum

__all__ = ["Coil", "coupling", "mean_wrench", "peak_load", "power", "reaction", "ripple", "ripple_supremum"]
__getattr__ = lazy(
    __name__,
    **dict.fromkeys(("coupling", "reaction"), "coupling_matrix"),
    **dict.fromkeys(("mean_wrench", "peak_load", "power", "ripple", "ripple_supremum"), "drive"),
)
