"""Each axis as a lane: of a whole group for `ppo`, and of each body of a lattice for `mappo` and `ippo`."""

from abc import abstractmethod
from typing import Any

import numpy as np

from baselines.rl.agent import Settings
from baselines.rl.axes import FEATURES, MESSAGE, AxisFeatures, BodyAxes, GroupAxes
from baselines.training.shared import SharedLanes
from baselines.wrappers import AccelerationAction, EdgeWrenchAction
from magswarm_env import MagSwarmVectorEnv, Task, parallel_vector_env
from magswarm_env.base.arrays import spread
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.loop.battery import never_flat

_TRUTHS = 8  # further inputs of a privileged critic
_FAR = 500.0  # in tolerances. The reward falls with the error and with its root, so it has a slope near and far
_ARRIVED = 2.0  # likewise
_MOST_LOAD = 4.0
_DANGER = 0.2  # the weight of the env's cost
_REWARD_SCALE = 5.0  # so that values are about 1
_OPTIONS: dict[str, Any] = {"detailed_info": True, "numeric_info": True, "autoreset_mode": "Disabled"}


class _AxisLanes(SharedLanes):
    """Part i is the env's axis `axis[i]`, as seen with that `sign`. It is paid for that axis alone.

    The error that counts is where the axis is heading: its rate is added for a time of `lead` over the features' pace.
    An action changes that at once, while the error itself answers only after many holds. Braking takes longer from
    farther off, so that time grows with the error's root, by `far_lead` at 100 tolerances. The reward is flat within
    `near` tolerances.

    Exploring takes more power than steering, and dead coils teach nothing. So only `thrift` limits power.

    A privileged critic is also a central one. It sees the axis's true error and rate, the mean errors of all positions
    and of all attitudes, the power of all coils, and the time.
    """

    def __init__(self, env: Any, task: Task, settings: Settings, axis: Array, sign: Array) -> None:
        self._task = task
        self._settings = settings
        self._axis = axis
        self._sign = sign
        self._is_position = Coordinates.of_edges(task).is_position
        self._truth = AxisFeatures(task, ~self._is_position)
        self._holds = np.zeros(env.num_envs, int)
        # The first episodes are cut short, so that every batch has all stages of an episode in it.
        self._limit = settings["episode_steps"] * np.arange(1, env.num_envs + 1) // env.num_envs
        super().__init__(env, len(axis), len(FEATURES) + _TRUTHS * settings["privileged_critic"], 1)

    @abstractmethod
    def _features(self, observation: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        """(episodes, parts, features) and their next state."""

    @abstractmethod
    def _action(self, outputs: Array) -> Array:
        """The env's, from (episodes, parts)."""

    def _load(self, info: dict[str, Any]) -> Array:
        """(episodes,) the power, over what the batteries can give through a whole episode. It is zero without any."""
        return (info["power"] * self._task.horizon / self._task.batteries.sum()).clip(0, _MOST_LOAD)

    def _see(self, observation: Array, info: dict[str, Any], state: Any, fresh: Array) -> tuple[Array, Any]:
        self._holds[fresh] = 0
        seen, state = self._features(observation, state, fresh)
        if self._settings["privileged_critic"]:
            views = self._truth.views(np.dstack([info["axis_error"], info["axis_rate"]]) * self._truth.scale)
            means = [
                np.abs(views[..., 0]) @ kind / max(kind.sum(), 1) for kind in (self._is_position, ~self._is_position)
            ]
            whole = np.column_stack([*means, np.tanh(self._load(info)), self._holds / self._task.steps])
            seen = np.dstack([seen, views[:, self._axis] * self._sign[:, None], whole[:, None].repeat(self._parts, 1)])
        return seen.reshape(self.num_envs, -1).astype(np.float32), state

    def _step(self, outputs: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, _, terminated, truncated, info = self._env.step(self._action(outputs[..., 0]))
        self._holds += 1
        # A failure is paid by its `cost`. To lose all that would follow is an outlier that drowns each axis's own part.
        ended = terminated | truncated | (self._holds >= self._limit)
        self._limit[ended] = self._settings["episode_steps"]
        error, rate = info["axis_error"] * self._truth.scale[:, 0], info["axis_rate"] * self._truth.scale[:, 1]
        farness = np.sqrt((np.abs(error) - _ARRIVED).clip(0) / 100)
        ahead = error + rate * (self._settings["lead"] + self._settings["far_lead"] * farness)
        miss = np.hypot(self._settings["near"], ahead[:, self._axis])
        earned = -np.sqrt(miss / _FAR) - 2 * miss / _FAR - _DANGER * info["cost"][:, None]
        pushing = np.abs(outputs[..., 0]) * self._is_position[self._axis]
        spent = self._load(info)[:, None] * pushing / pushing.mean(axis=1, keepdims=True).clip(1e-9)
        rewards = (earned - self._settings["thrift"] * spent) * _REWARD_SCALE * (1 - self._settings["gamma"])
        return observation, rewards, np.zeros_like(ended), ended, info


class GroupLanes(_AxisLanes):
    """At the level "acceleration"."""

    def __init__(self, task: Task, settings: Settings) -> None:
        self._axes = axes = GroupAxes(task)
        env = MagSwarmVectorEnv(
            never_flat(task), max(settings["lanes"] // axes.count, 1), settings["episode_steps"], **_OPTIONS
        )
        super().__init__(AccelerationAction(env), task, settings, np.arange(axes.count), np.ones(axes.count))

    def _features(self, observation: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        seen, state = self._axes(observation, state, fresh)
        return seen.reshape(len(fresh), self._parts, -1), state

    def _action(self, outputs: Array) -> Array:
        return outputs


class BodyLanes(_AxisLanes):
    """At the level "edge-wrench". Both ends of an edge are parts, and an empty slot is none."""

    def __init__(self, task: Task, settings: Settings) -> None:
        self._axes = axes = BodyAxes(task)
        n, edges, layout = len(task.bodies), len(task.edges), axes.layout
        row = np.full((n, axes.count // 3), -1)
        sign = np.ones(row.shape)
        row[layout.ends, layout.end_slots] = np.arange(edges)
        sign[layout.ends[1], layout.end_slots[1]] = -1
        row[:, layout.slots :] = edges + np.arange(n)[:, None]
        self._used = (row >= 0).repeat(3, axis=1)
        axis = (3 * row[..., None] + np.arange(3)).reshape(n, -1)[self._used]
        episodes = max(settings["lanes"] // len(axis), 1)
        env = parallel_vector_env(
            never_flat(task), episodes, messages=MESSAGE, max_episode_steps=settings["episode_steps"], **_OPTIONS
        )
        super().__init__(EdgeWrenchAction(env, pooled=True), task, settings, axis, sign.repeat(3, axis=1)[self._used])

    def _features(self, observation: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        self._bodies = observation.reshape(-1, observation.shape[-1])
        seen, state = self._axes(self._bodies, state, fresh.repeat(len(self._used)))
        return seen.reshape(len(fresh), *self._used.shape, -1)[:, self._used], state

    def _action(self, outputs: Array) -> Array:
        actions = self._axes.action(self._bodies, spread(outputs, self._used))
        return actions.reshape(self._env.action_space.shape)
