"""The free coordinates of a task as flat vectors: what estimators estimate and laws steer."""

import functools
from typing import NamedTuple, Self

import numpy as np

from magswarm_env.base.arrays import spread
from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rigid import STATE
from magswarm_env.physics.rotations import to_quaternion, turns_between
from magswarm_env.tasks import Task
from magswarm_env.tasks.targets.motion import Kinematics


class Errors(NamedTuple):
    """Each (lanes, m): how far the coordinates are from their targets [m, rad], and how fast that changes."""

    value: Array
    rate: Array


class _Links(NamedTuple):
    """What positions are measured along: the body `second` (links,) less, where `relative` (3,), the body `first`."""

    first: Array
    second: Array
    relative: Array
    free: Array  # (links, 3) the axes that have a coordinate
    movable: Array  # (n, 3) the axes along which a change of the coordinates moves each body
    labels: list[str]


class Coordinates:
    """m coordinates in the world frame: positions along some links, and then the bodies' attitudes.

    Attributes:
        size: m.
        positions: How many of them are positions.
        is_position: (m,) booleans.
        item: (m,) the link of each position, and the body of each attitude.
        axis: (m,) its world axis.
        free: (links + n, 3) booleans: which axes of the links, and then of the bodies' attitudes, have a coordinate.
        attitudes: (n, 4) the target attitudes, as quaternions.
        tolerance: (m,) [m, rad].
        bandwidth: (m,) that of the shared estimator [rad/s].
    """

    def __init__(self, task: Task, links: _Links) -> None:
        self._links = links
        self._slides = task.slides
        self._turns = task.turns
        self._motion = task.resolved_target_motion
        self._origin = task.target_origin
        self.free = np.vstack([links.free, self._turns])
        self.item, self.axis = np.vstack([np.argwhere(links.free), np.argwhere(self._turns)]).T
        self.size = len(self.item)
        self.positions = int(links.free.sum())
        self.is_position = np.arange(self.size) < self.positions
        self.attitudes = target_attitudes(task)
        self.tolerance = self.by_kind(task.position_tolerance, task.attitude_tolerance)
        self.bandwidth = self.by_kind(task.sensors.position_bandwidth, task.sensors.attitude_bandwidth)

    @classmethod
    def of_edges(cls, task: Task) -> Self:
        """Those of the observation, in its order. Where edges close a loop, they are not independent."""
        first, second = task.ends
        labels = [f"{edge.first}-{edge.second}" for edge in task.edges]
        return cls(task, _Links(first, second, np.ones(3, bool), task.edge_slides, task.slides, labels))

    @classmethod
    def of_bodies(cls, task: Task) -> Self:
        """Independent ones, with a link for each body.

        Along an axis on which every body slides, no sensor sees them move together and no coil can make them. Positions
        there are counted from body 0, which has no coordinate of its own.
        """
        bodies = np.arange(len(task.bodies))
        shared = np.asarray(task.slides.all(axis=0))
        free = task.slides & ~np.outer(bodies == 0, shared)
        return cls(task, _Links(np.zeros_like(bodies), bodies, shared, free, free, [str(i) for i in bodies]))

    @property
    def names(self) -> tuple[str, ...]:
        """Such as "position_error[0-1].x" and "attitude_error[1].z"."""
        quantities = [f"position_error[{self._links.labels[link]}]" for link in self.item[: self.positions]]
        quantities += [f"attitude_error[{body}]" for body in self.item[self.positions :]]
        return tuple(f"{quantity}.{'xyz'[axis]}" for quantity, axis in zip(quantities, self.axis, strict=True))

    def by_kind(self, position: Array | float, attitude: Array | float) -> Array:
        """(..., m) one figure for the positions and another for the attitudes."""
        return np.where(self.is_position, position, attitude)

    def flat(self, of_links: Array, angular: Array) -> Array:
        """(lanes, m) from vectors of the links (lanes, links, 3), and angular ones of the bodies (lanes, n, 3)."""
        return np.concatenate([of_links, angular], axis=1).reshape(len(angular), -1).compress(self.free.ravel(), axis=1)

    def linear(self, values: Array) -> Array:
        """(lanes, links, 3) the positions among `values` (lanes, m), with zeros for the other axes."""
        return spread(values[:, : self.positions], self._links.free)

    def angular(self, values: Array) -> Array:
        """(lanes, n, 3) likewise the attitudes."""
        return spread(values[:, self.positions :], self._turns)

    def across(self, linear: Array) -> Array:
        """(lanes, links, 3) the differences of the bodies' vectors (lanes, n, 3) along the links."""
        links = self._links
        return linear.take(links.second, axis=1) - linear.take(links.first, axis=1) * links.relative

    def gather(self, linear: Array, angular: Array | None = None) -> Array:
        """(lanes, m) from vectors (lanes, n, 3) of the bodies. What acts along a held axis counts for nothing."""
        return self.flat(self.across(linear * self._slides), np.zeros_like(linear) if angular is None else angular)

    @functools.cached_property
    def _least_displacements(self) -> Array:
        """(3, n, links) for each axis."""
        of_bodies = self.across(np.eye(len(self._slides))[..., None] * self._links.movable)
        return np.linalg.pinv((of_bodies * self._links.free).T)

    def displacements(self, values: Array) -> Array:
        """(lanes, n, 3) the least motion of the bodies that best gives the positions among `values` (lanes, m)."""
        return np.matvec(self._least_displacements, np.ascontiguousarray(self.linear(values).mT)).mT

    def map_to(self, other: "Coordinates") -> Array:
        """(other's m, m) the matrix that turns errors, rates or accelerations into those of `other`."""
        units = np.eye(self.size)
        return other.gather(self.displacements(units), self.angular(units)).T.copy()

    def targets(self, time: Array) -> Kinematics:
        """Each (lanes, n, 3), at `time` (lanes,) [s]."""
        times, which = np.unique(time, return_inverse=True)
        return Kinematics._make(part[which] for part in self._motion.at(self._origin, times))

    def errors(self, states: Array, targets: Kinematics) -> Errors:
        """Of `states` (lanes, n) `STATE`."""
        turn = turns_between(self.attitudes, states["attitude"]) if self.positions < self.size else None
        return Errors(
            value=self.gather(states["position"] - targets.position, turn),
            rate=self.gather(states["velocity"] - targets.velocity, states["spin"]),
        )

    def shift(self, states: Array, value: Array, rate: Array) -> None:
        """Move `states` (lanes, n) `STATE` in place, by `value` and `rate`, each (lanes, m)."""
        states["position"] += self.displacements(value)
        states["velocity"] += self.displacements(rate)
        if self.positions < self.size:
            states["attitude"] = to_quaternion(self.angular(value), states["attitude"])
            states["spin"] += self.angular(rate)

    def states(self, errors: Errors, targets: Kinematics, wheels: Array) -> Array:
        """(lanes, n) `STATE` with these `errors`, and `wheels` (lanes, n, 3) in the body frames [N·m·s]."""
        states = np.zeros(wheels.shape[:2], STATE)
        states["position"] = targets.position
        states["velocity"] = targets.velocity
        states["attitude"] = self.attitudes
        states["wheel"] = wheels
        self.shift(states, *errors)
        return states
