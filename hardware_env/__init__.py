"""The ground tasks on a rig: the simulator's spaces, estimator, reward and endings, over a driver.

>>> from hardware_env import VirtualRig, make
>>> with VirtualRig("TrackNear", seed=0, lockstep=True) as rig, make("TrackNear", rig.ports) as env:
...     observation, info = env.reset(seed=0)
...     env.unwrapped.backend, info["missed_deadlines"]
('virtual-rig', 0)

Nothing here has run on a physical rig.
"""

from typing import TYPE_CHECKING

from hardware_env.drivers.protocol import CoilCommand, Driver, RangeReading, Readings
from hardware_env.errors import LinkError, ResetTimeout, RigError, SafetyStop
from magswarm_env.base.lazy import lazy
from magswarm_env.base.moved import keep_old_paths

if TYPE_CHECKING:
    from hardware_env.calibration.excite import excite
    from hardware_env.calibration.result import Calibration, calibrate
    from hardware_env.coil_design import CoilDesign, design_coil
    from hardware_env.env import HardwareEnv, make
    from hardware_env.virtual.rig import VirtualRig
    from hardware_env.wiring import Wiring

__all__ = [
    "Calibration",
    "CoilCommand",
    "CoilDesign",
    "Driver",
    "HardwareEnv",
    "LinkError",
    "RangeReading",
    "Readings",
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
    Calibration="calibration.result",
    CoilDesign="coil_design",
    HardwareEnv="env",
    VirtualRig="virtual.rig",
    Wiring="wiring",
    calibrate="calibration.result",
    design_coil="coil_design",
    excite="calibration.excite",
    make="env",
)

keep_old_paths(
    __name__,
    {
        "_coil_design": "coil_design",
        "_env": "env",
        "_errors": "errors",
        "_wiring": "wiring",
        "calibration._result": "calibration.result",
    },
)
