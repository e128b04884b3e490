"""A path of the coordinates that the coils steer: their accelerations are constant within each of a few segments.

An attitude is its rotation vector from the target, which may grow past a half turn.
"""

from typing import NamedTuple, Self

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.physics.rotations import cross


class Weights(NamedTuple):
    """Each (times, segments): what a unit of each segment's acceleration has added by then [s², s]."""

    value: Array
    rate: Array


def weights_at(knots: Array, times: Array) -> Weights:
    """For segments between `knots` [s]."""
    since = times[:, None] - knots[:-1]
    within = since.clip(0, np.diff(knots))
    return Weights(within * (since - within / 2), within)


class Path(NamedTuple):
    """Attributes:
    knots: (segments + 1,) the times between which the segments lie [s].
    value, rate: (p,) at the first of those [m, rad].
    acceleration: (segments, p).
    """

    knots: Array
    value: Array
    rate: Array
    acceleration: Array

    def at(self, times: Array) -> tuple[Array, Array]:
        """The values and the rates, each (times, p)."""
        weights = weights_at(self.knots, times)
        coasting = self.value + self.rate * (times - self.knots[0])[:, None]
        return coasting + weights.value @ self.acceleration, self.rate + weights.rate @ self.acceleration

    def rest(self, value: Array, rate: Array) -> Self:
        """Without its first segment, and from another start. It joins this path again within two segments."""
        knots = self.knots[1:]
        old_value, old_rate = self.at(knots[:1])
        miss = np.vstack([value - old_value + (rate - old_rate) * (knots[2] - knots[0]), rate - old_rate])
        acceleration = self.acceleration[1:].copy()
        acceleration[:2] -= np.linalg.solve(np.vstack(weights_at(knots[:3], knots[2:3])), miss)
        return type(self)(knots, value, rate, acceleration)


def spin_of(turn: Array, rate: Array) -> Array:
    """(..., 3) the angular velocity in the world frame, of a rotation vector `turn` that changes at this `rate`."""
    angle = np.sqrt(np.vecdot(turn, turn))[..., None].clip(1e-4)
    across = cross(turn, rate)
    return rate + (1 - np.cos(angle)) / angle**2 * across + (angle - np.sin(angle)) / angle**3 * cross(turn, across)


def spin_map(turn: Array) -> Array:
    """(..., 3, 3) from the rate of `turn` (..., 3) to `spin_of` it."""
    return spin_of(turn[..., None, :], np.eye(3)).mT
