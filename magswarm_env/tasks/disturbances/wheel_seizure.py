"""A reaction wheel that seizes in the middle of an episode."""

import numpy as np

from magswarm_env.base.arrays import namespace
from magswarm_env.base.checks import Array
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, Hidden, Hold
from magswarm_env.tasks.disturbances.fault import Fault, Index
from magswarm_env.tasks.setup import Setup


class WheelSeizure(Fault, Disturbance):
    """At a hidden time one hidden wheel stops within a hold, which hands its momentum to its body. It stays stopped.

    Attributes:
        body: Whose wheel it is. None is any body.
    """

    body: Index | None = None

    def _parts(self, task: Setup) -> tuple[str, Array, int | None]:
        return "wheel", np.repeat(task.wheel_limits[:, :1] > 0, 3, axis=1), self.body

    def act(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        return conditions

    def wheel_torque(self, hold: Hold, hidden: Hidden, torque: Array) -> Array:
        return namespace(torque).where(self.broken(hold.task, hold.time, hidden), -hold.wheel / hold.task.hold, torque)
