"""A winding that weakens or fails in the middle of an episode."""

import numpy as np

from magswarm_env.base.arrays import namespace
from magswarm_env.base.checks import Array
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, Hidden, Hold, Uniform, between
from magswarm_env.tasks.disturbances.fault import Fault, Index, Share
from magswarm_env.tasks.setup import Setup


class WindingFault(Fault, Disturbance):
    """From a hidden time on, one hidden winding gives only a hidden share of its dipole. It takes the same power.

    Attributes:
        left: The least and the most that is left of the dipole. (0, 0) is a failure.
        body: Whose winding it is. None is any body.
    """

    left: tuple[Share, Share]
    body: Index | None = None

    def _parts(self, task: Setup) -> tuple[str, Array, int | None]:
        return "winding", np.arange(3) < np.array([[body.coil.axes] for body in task.bodies]), self.body

    def draws(self, task: Setup) -> dict[str, Uniform]:
        common = super().draws(task)
        return {"time": common["time"], "left": between(*self.left)} | common

    def act(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        left = namespace(hold.time).where(self.broken(hold.task, hold.time, hidden), hidden["left"][..., None], 1.0)
        return conditions._replace(gain=conditions.gain * left)
