"""The errors and the reward of each axis and of each body, from the true state."""

import functools
from typing import Any

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.loop.marks import dense_reward, is_scored, steady_reward
from magswarm_env.loop.rules import HORIZON


def worst_of_bodies(ends: Array, of_edges: Array, own: Array) -> Array:
    """(lanes, n) the largest of each body's `own` error and those `of_edges` (lanes, edges) whose `ends` it is at."""
    worst = own.copy()
    for bodies in ends:
        np.maximum.at(worst.T, bodies, of_edges.T)
    return worst


class Breakdown:
    """Of a simulated `env`'s last hold. An axis is a free one of an edge or of a body's attitude, as it is observed."""

    def __init__(self, env: Any) -> None:
        self._env = env

    @functools.cached_property
    def _full_power(self) -> Array:
        """(n,) with each body's windings at their peaks [W]."""
        task = self._env.task
        alternating = np.array([body.coil.power_weight @ body.coil.peak_dipole**2 for body in task.bodies])
        return alternating * 2 * task.mean_square

    @functools.cached_property
    def _free(self) -> Array:
        """(edges + n, 3) booleans."""
        return np.vstack([self._env.task.edge_slides, self._env.task.turns])

    @functools.cached_property
    def _tolerance(self) -> Array:
        """(edges + n, 1) [m, rad]."""
        task = self._env.task
        counts = len(task.edges), len(task.bodies)
        return np.repeat([task.position_tolerance, task.attitude_tolerance], counts)[:, None]

    def _errors(self) -> Array:
        """(lanes, edges + n, 3) [m, rad]."""
        batch = self._env._batch
        return np.hstack(batch.errors(batch.plant.path[:, 1], batch.steps * self._env.task.hold))

    def _rates(self) -> Array:
        """(lanes, edges + n, 3) of the edges' errors [m/s], and the bodies' spins [rad/s]."""
        task, batch = self._env.task, self._env._batch
        states = batch.plant.path[:, 1]
        first, second = task.ends
        times, which = np.unique(batch.steps * task.hold, return_inverse=True)
        velocity = states["velocity"] - task.resolved_target_motion.at(task.target_origin, times).velocity[which]
        return np.hstack([velocity[:, second] - velocity[:, first], states["spin"]])

    def _reward(self, miss: Array, power: Array) -> Array:
        """The env's, for each `miss` (lanes, parts) in tolerances. A failure, wherever it is, pays nobody."""
        batch = self._env._batch
        reward = dense_reward(miss, power)
        if self._env.reward == "steady":
            length = min(batch.horizon, self._env.task.steps)
            reward = steady_reward(reward, miss, is_scored(batch.steps[:, None], length))
        return reward * ((batch.steps > 0) & (batch.ending <= HORIZON))[:, None]

    def _of_bodies(self, errors: Array) -> dict[str, Array]:
        task = self._env.task
        of_edges, own = np.split(np.linalg.norm(errors / self._tolerance, axis=-1), [len(task.edges)], axis=1)
        miss = worst_of_bodies(task.ends, of_edges, own)
        power = self._env._batch.meter.of_bodies / self._full_power
        return {"body_error": miss, "body_reward": self._reward(miss, power)}

    def body_rewards(self) -> Array:
        """(lanes, n) from each body's own edges, its own attitude and its own power."""
        return self._of_bodies(self._errors())["body_reward"]

    def info(self) -> dict[str, Array]:
        """The entries that `detailed_info` adds, each with the lanes as its first axis."""
        errors = self._errors()
        power = self._env._batch.power[:, None] / self._env.task.full_power
        return {
            "axis_error": errors[:, self._free],
            "axis_rate": self._rates()[:, self._free],
            "axis_reward": self._reward(np.abs(errors / self._tolerance)[:, self._free], power),
            **self._of_bodies(errors),
        }
