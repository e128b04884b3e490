"""A target that stands still. It is the default outside an orbit."""

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.tasks.setup import Setup
from magswarm_env.tasks.targets.motion import Kinematics, Origin, Sinusoid, TargetMotion


class Still(TargetMotion):
    """Each body should stay at its `target`."""

    def at(self, origin: Origin, time: Array) -> Kinematics:
        zero = np.zeros((*time.shape, *origin.position.shape))
        return Kinematics(position=origin.position + zero, velocity=zero, acceleration=zero)

    def knots(self, task: Setup) -> Array:
        return np.zeros(1)

    def sinusoid(self, task: Setup) -> Sinusoid:
        zero = np.zeros((len(task.edges), 3))
        return Sinusoid(sine=zero, cosine=zero, in_plane=0.0, across=0.0)
