"""The coordinates that the filter estimates and the laws steer."""

from typing import NamedTuple

import numpy as np

from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.kernels import vectors as vec
from magswarm_env.kernels.jit import kernel
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import to_quaternion
from magswarm_env.tasks.targets.motion import Kinematics


class Errors(NamedTuple):
    """Each (lanes, m): how far the coordinates are from their targets [m, rad], and how fast that changes."""

    value: Array
    rate: Array


@kernel
def _turns_between(start: Array, end: Array, out: Array) -> None:
    for i in range(len(out)):
        vec.put(out[i], vec.turn_between(vec.quaternion(start[i]), vec.quaternion(end[i])))


def turns_between(start: Array, end: Array) -> Array:
    """(..., 3) the shortest world-frame rotation vectors from the quaternions `start` to `end` (..., 4)."""
    out = np.empty((*end.shape[:-1], 3))
    starts = np.empty(end.shape)
    starts[...] = start
    _turns_between(starts.reshape(-1, 4), np.array(end, order="C").reshape(-1, 4), out.reshape(-1, 3))
    return out


class Coordinates:
    """The m free coordinates of a task, in the world frame: the bodies' positions, and then their attitudes.

    Along an axis on which every body slides, no sensor sees them move together and no coil can make them. Positions
    there are counted from body 0, which has no coordinate of its own.

    Attributes:
        size: m.
        positions: How many of them are positions.
        is_position: (m,) booleans.
        body: (m,) whose each is.
        axis: (m,) its world axis.
        slots: (n, 6) the index of each body's three positions and three attitudes, or −1.
        of_bodies: (n, 3, m) how the coordinates change when a body moves along an axis.
        to_bodies: (n, 3, m) how far each body moves with each coordinate, while body 0 keeps to its shared axes.
        attitudes: (n, 4) the targets, as quaternions.
        tolerance: (m,) [m, rad].
        bandwidth: (m,) that of the shared estimator [rad/s].
    """

    def __init__(self, task: Task) -> None:
        self._shared = task.slides.all(axis=0)
        self._slides = task.slides
        self._slides[0] &= ~self._shared
        self._turns = task.turns
        self._motion = task.resolved_target_motion
        self._origin = task.target_origin
        self.positions = int(self._slides.sum())
        self.body, self.axis = np.vstack([np.argwhere(self._slides), np.argwhere(self._turns)]).T
        self.size = len(self.body)
        self.is_position = np.arange(self.size) < self.positions
        n = len(task.bodies)
        self.slots = np.full((n, 6), -1)
        self.slots[self.body, self.axis + 3 * ~self.is_position] = np.arange(self.size)
        units = np.eye(3 * n).reshape(-1, n, 3)
        self.of_bodies = self.gather(units, np.zeros_like(units)).reshape(n, 3, -1)
        self.to_bodies = (self.slots[:, :3, None] == np.arange(self.size)).astype(float)
        self.attitudes = target_attitudes(task)
        self.tolerance = self.by_kind(task.position_tolerance, task.attitude_tolerance)
        self.bandwidth = self.by_kind(task.sensors.position_bandwidth, task.sensors.attitude_bandwidth)

    def by_kind(self, position: Array | float, attitude: Array | float) -> Array:
        """(..., m) one figure for the positions and another for the attitudes."""
        return np.where(self.is_position, position, attitude)

    def gather(self, linear: Array, angular: Array) -> Array:
        """(lanes, m) from vectors (lanes, n, 3) of the bodies."""
        out = np.empty((len(linear), self.size))
        out[:, : self.positions] = (linear - linear[:, :1] * self._shared)[:, self._slides]
        out[:, self.positions :] = angular[:, self._turns]
        return out

    def linear(self, values: Array) -> Array:
        """(lanes, n, 3) the positions among `values` (lanes, m), body by body."""
        out = np.zeros((len(values), *self._slides.shape))
        out[:, self._slides] = values[:, : self.positions]
        return out

    def angular(self, values: Array) -> Array:
        """As `linear`, for the attitudes."""
        out = np.zeros((len(values), *self._turns.shape))
        out[:, self._turns] = values[:, self.positions :]
        return out

    def targets(self, time: Array) -> Kinematics:
        """Each (lanes, n, 3), at `time` (lanes,) [s]."""
        times, which = np.unique(time, return_inverse=True)
        return Kinematics._make(part[which] for part in self._motion.at(self._origin, times))

    def errors(self, states: Array, targets: Kinematics) -> Errors:
        """Of `states` (lanes, n) `STATE`."""
        turn = turns_between(self.attitudes, states["attitude"]) if self._turns.any() else states["spin"]
        return Errors(
            value=self.gather(states["position"] - targets.position, turn),
            rate=self.gather(states["velocity"] - targets.velocity, states["spin"]),
        )

    def shift(self, states: Array, value: Array, rate: Array) -> None:
        """Move `states` (lanes, n) `STATE` in place, by `value` and `rate`, each (lanes, m)."""
        states["position"] += self.linear(value)
        states["velocity"] += self.linear(rate)
        if self._turns.any():
            states["attitude"] = to_quaternion(self.angular(value), states["attitude"])
            states["spin"] += self.angular(rate)
