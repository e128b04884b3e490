"""A formation that is spun up as one rigid shape."""

import numpy as np

from magswarm_env.base.checks import Array, InputError
from magswarm_env.base.quantities import Positive, Vector
from magswarm_env.tasks.setup import Setup
from magswarm_env.tasks.targets.motion import Kinematics, Origin, TargetMotion

_KNOTS_A_TURN = 64


class Spin(TargetMotion):
    """The targets turn about the world's origin. Their spin rises smoothly to `rate` [rad/s] in `ramp` [s]."""

    rate: Vector
    ramp: Positive

    def at(self, origin: Origin, time: Array) -> Kinematics:
        speed = float(np.linalg.norm(self.rate))
        axis = np.divide(self.rate, speed)
        time = time[..., None, None]
        risen = np.minimum(time / self.ramp, 1.0)
        angle = speed * (self.ramp * (risen**3 - risen**4 / 2) + np.maximum(time - self.ramp, 0.0))
        spin = speed * (3 * risen**2 - 2 * risen**3)
        gain = speed * 6 * (risen - risen**2) / self.ramp
        along = np.outer(origin.position @ axis, axis)
        arm = (origin.position - along) * np.cos(angle) + np.cross(axis, origin.position) * np.sin(angle)
        ahead = np.cross(axis, arm)
        return Kinematics(position=along + arm, velocity=spin * ahead, acceleration=gain * ahead - spin**2 * arm)

    def knots(self, task: Setup) -> Array:
        """Through the first turn, which the later ones repeat."""
        period = 2 * np.pi / np.linalg.norm(self.rate)
        # In the ramp, the angle is at least half of its cubic term.
        turned = np.cbrt(2 * period * self.ramp**2) if self.ramp > 2 * period else period + self.ramp / 2
        return np.union1d(np.linspace(0, turned, _KNOTS_A_TURN), [min(self.ramp, turned)])

    def check(self, task: Setup) -> None:
        if not np.linalg.norm(self.rate):
            raise InputError("target_motion: a spin needs a rate other than zero")
