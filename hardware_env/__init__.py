"""The ground tasks on a rig: the simulator's spaces, estimator, reward and endings, over a serial link.

>>> from hardware_env import VirtualRig, make
>>> with VirtualRig("TrackNear", seed=0, lockstep=True) as rig, make("TrackNear", rig.ports) as env:
...     observation, info = env.reset(seed=0)
...     env.unwrapped.backend, info["missed_deadlines"]
('virtual-rig', 0)

Nothing here has run on a physical rig.
"""

from typing import TYPE_CHECKING

from hardware_env._errors import LinkError, ResetTimeout, RigError, SafetyStop
from magswarm_env._lazy import lazy

if TYPE_CHECKING:
    from hardware_env._coil_design import CoilDesign, design_coil
    from hardware_env._env import HardwareEnv, make
    from hardware_env._wiring import Wiring
    from hardware_env.calibration._excite import excite
    from hardware_env.calibration._result import Calibration, calibrate
    from hardware_env.virtual._rig import VirtualRig

__all__ = [
    "Calibration",
    "CoilDesign",
    "HardwareEnv",
    "LinkError",
    "ResetTimeout",
    "RigError",
    "SafetyStop",
    "VirtualRig",
    "Wiring",
    "calibrate",
    "design_coil",
    "excite",
    "make",
]
__getattr__ = lazy(
    __name__,
    Calibration="calibration._result",
    CoilDesign="_coil_design",
    HardwareEnv="_env",
    VirtualRig="virtual._rig",
    Wiring="_wiring",
    calibrate="calibration._result",
    design_coil="_coil_design",
    excite="calibration._excite",
    make="_env",
)
