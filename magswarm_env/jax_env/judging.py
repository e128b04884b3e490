"""Errors, reward, cost and endings, as in `loop.rules`."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from magswarm_env.base.arrays import AnyArray, clip, join, length, matvec
from magswarm_env.differentiable.integrator import States
from magswarm_env.jax_env.timetable import Swing
from magswarm_env.loop.marks import dense_reward, guards, is_scored, steady_reward
from magswarm_env.loop.plant import edge_records, target_attitudes
from magswarm_env.loop.rules import COLLISION, ESCAPE, HORIZON, LEFT_TRACK, RUNNING
from magswarm_env.physics.rotations import turns_between
from magswarm_env.tasks import Task


class Judgement(NamedTuple):
    """A step's `reward`, and the entries of its `info` that have these names."""

    reward: AnyArray
    position_error: AnyArray
    attitude_error: AnyArray
    power: AnyArray
    ending: AnyArray
    cost: AnyArray
    is_success: AnyArray


class Judge:
    """For one lane of a `task`, with the `reward` of that name."""

    def __init__(self, task: Task, reward: str) -> None:
        self._task = task
        self._reward = reward
        self._target = edge_records(task)["target"]
        self._attitudes = target_attitudes(task)
        self._guards = guards(task)

    def _edges(self, of_bodies: AnyArray) -> AnyArray:
        first, second = self._task.ends
        return of_bodies[second] - of_bodies[first]

    def errors(self, bodies: States, swing: Swing) -> tuple[AnyArray, AnyArray]:
        """Of each edge [m], and of each body's attitude [rad]."""
        task = self._task
        error = self._edges(bodies["position"]) - self._target - swing.position
        if task.orbit and task.scored == "centre":
            error = matvec(task.orbit.centre_matrix, join([error, self._edges(bodies["velocity"]) - swing.velocity]))
        return length(error), length(turns_between(self._attitudes, bodies["attitude"])) * task.turns.any(axis=1)

    def _failure(self, position: AnyArray, touching: AnyArray) -> AnyArray:
        task = self._task
        low, high = task.track or (-np.inf, np.inf)
        off_track = (task.slides[:, 0] & ((position[:, 0] < low) | (position[:, 0] > high))).any()
        escaped = (length(self._edges(position)) > (task.escape or np.inf)).any()
        return jnp.select([off_track, escaped, touching], [LEFT_TRACK, ESCAPE, COLLISION], RUNNING)

    def _nearness(self, position: AnyArray) -> AnyArray:
        guarded = self._guards
        gap = length(position[guarded["j"]] - position[guarded["k"]]) - guarded["contact"]
        return clip(1 - gap / guarded["margin"], 0.0, 1.0).max(initial=0.0)

    def __call__(
        self, bodies: States, step: AnyArray, swing: Swing, power: AnyArray, touching: AnyArray, succeeding: AnyArray
    ) -> Judgement:
        """At the end of hold number `step`, which took that `power`. `succeeding` is the last `is_success`."""
        task = self._task
        position, attitude = (errors.max() for errors in self.errors(bodies, swing))
        miss = jnp.maximum(position / task.position_tolerance, attitude / task.attitude_tolerance)
        failure = self._failure(bodies["position"], touching)
        runs = failure == RUNNING
        scored = is_scored(step, task.steps) & runs
        reward = runs * dense_reward(miss, power / task.full_power)
        return Judgement(
            reward=(step > 0) * (steady_reward(reward, miss, scored) if self._reward == "steady" else reward),
            position_error=position,
            attitude_error=attitude,
            power=power,
            ending=jnp.where(runs & (step >= task.steps), HORIZON, failure),
            cost=jnp.where(runs, self._nearness(bodies["position"]), 1.0),
            is_success=scored & (succeeding | ~is_scored(step - 1, task.steps)) & (miss <= 1),
        )
