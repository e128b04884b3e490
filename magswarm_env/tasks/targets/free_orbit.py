"""A target that moves freely in orbit. It is the default there."""

import numpy as np

from magswarm_env.base.checks import Array, InputError
from magswarm_env.physics.orbit import Orbit
from magswarm_env.tasks.setup import Setup
from magswarm_env.tasks.targets.motion import MOST_KNOTS, Kinematics, Origin, Sinusoid, TargetMotion

_KNOTS_AN_ORBIT = 16


class FreeOrbit(TargetMotion):
    """Each target sets out from its body's `target` with its `target_velocity`, and coasts. It does not drift."""

    def at(self, origin: Origin, time: Array) -> Kinematics:
        orbit = _required(origin.orbit)
        state = np.hstack([origin.position, origin.velocity]) @ orbit.transition(time).mT
        return Kinematics(position=state[..., :3], velocity=state[..., 3:], acceleration=state @ orbit.matrix[3:].T)

    def knots(self, task: Setup) -> Array:
        """For the first 62 orbits."""
        return np.arange(MOST_KNOTS) * _required(task.orbit).period / _KNOTS_AN_ORBIT

    def sinusoid(self, task: Setup) -> Sinusoid:
        origin = task.target_origin
        rates = _required(origin.orbit).rates
        first, second = task.ends
        velocity = origin.velocity[second] - origin.velocity[first]
        cosine = origin.position[second] - origin.position[first]
        cosine[:, 1] = rates.lever * velocity[:, 0]  # the rest of y is the fixed centre
        sine = velocity / [rates.in_plane, rates.in_plane, rates.out_of_plane]
        return Sinusoid(sine=sine, cosine=cosine, in_plane=rates.in_plane, across=rates.out_of_plane)


def _required(orbit: Orbit | None) -> Orbit:
    if orbit is None:
        raise InputError("a target that moves freely in orbit needs a task with an orbit")
    return orbit
