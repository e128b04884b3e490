"""What a kind of target must say: where each body should be at any time. All is in SI and the world frame."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array, Frozen
from magswarm_env.tasks.setup import Origin as Origin
from magswarm_env.tasks.setup import Setup

MOST_KNOTS = 1000


class Kinematics(NamedTuple):
    """The targets at some times. Each field is (..., n, 3)."""

    position: Array  # [m]
    velocity: Array  # [m/s]
    acceleration: Array  # [m/s²]


class Sinusoid(NamedTuple):
    """Each edge's target has moved by `sine · sin θ + cosine · (cos θ − 1)`, θ being its axis's rate times the time."""

    sine: Array  # (edges, 3) [m]
    cosine: Array  # (edges, 3) [m]
    in_plane: float  # the rate of x and y [rad/s]
    across: float  # the rate of z [rad/s]

    def swing(self, phase: Array) -> Array:
        """(..., edges, 3) how far the targets have moved [m] at the phases (..., 2), in the plane and across it."""
        angle = phase[..., None, [0, 0, 1]]
        return self.sine * np.sin(angle) + self.cosine * (np.cos(angle) - 1)


class TargetMotion(Frozen):
    """How the target positions of a task move. The target attitudes do not."""

    @abstractmethod
    def at(self, origin: Origin, time: Array) -> Kinematics:
        """The targets at `time` (...) [s], which is never negative but may be past the horizon.

        At time zero they are at `origin.position`. Each time's answer must not depend on the others.
        """

    def knots(self, task: Setup) -> Array:
        """Rising times [s], from each of which to the next a cubic follows the targets closely.

        The targets are kept clear of each other up to the last. By default they are the ends of the holds, or 1,000
        even times if the holds are more.
        """
        return np.linspace(0, task.steps * task.hold, min(task.steps, MOST_KNOTS) + 1)

    def sinusoid(self, task: Setup) -> Sinusoid | None:
        """The same motion in the one closed form that kernels know, if it has that form. It only saves time."""
        return None

    def check(self, task: Setup) -> None:
        """Raise `InputError` if this cannot be a target of `task`."""
