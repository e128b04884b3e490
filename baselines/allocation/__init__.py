"""From wrenches to coil amplitudes.

>>> import numpy as np
>>> from magswarm_env.physics import Coil
>>> pull = [[1e-3, 0, 0, 0, 0, 0]]  # 1 mN on body 0, toward body 1
>>> result = allocate([[0, 0, 0], [0.3, 0, 0]], [np.eye(3)] * 2, pull, Coil(radius=0.075), method="optimal")
>>> print(f"{result.power:.2f} W, and no less than {result.lower_bound:.2f} W")
15.90 W, and no less than 15.90 W
"""

from baselines.allocation.far_field import FarFieldMap, far_field_map
from baselines.allocation.lifted import AllocationError
from baselines.allocation.methods import Allocation, allocate

__all__ = ["Allocation", "AllocationError", "FarFieldMap", "allocate", "far_field_map"]
