"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from magswarm_env._checks import Array, InputError, finite_array, whole_number
from magswarm_env._core import Core
from magswarm_env.loop.rules import ATTITUDE_ERROR, HORIZON, POSITION_ERROR, REASONS, REWARD
from magswarm_env.simulator.state import State
from magswarm_env.tasks import Task

_METADATA = {"render_modes": ["rgb_array"], "render_fps": 30, "autoreset_mode": AutoresetMode.NEXT_STEP}
_REASONS = np.array([reason or None for reason in REASONS], dtype=object)


class MagSwarmVectorEnv(Core, VectorEnv[Array, Array, Array]):
    """`num_envs` simulated rigs, stepped on all cores. Lane i equals the single env on `seed + i`.

    The step after an ending starts that lane's next episode: it ignores the action and pays zero.

    Args:
        task: A `Task`, or the id of a shipped one.
        num_envs: Lanes, with at most 2,097,152 bodies in all.
        max_episode_steps: Truncate sooner than the task's horizon.
        render_mode: None or "rgb_array".
        **options: As for `MagSwarmEnv`.
    """

    metadata: dict[str, Any] = _METADATA

    def __init__(
        self,
        task: str | Task,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        if max_episode_steps is not None:
            max_episode_steps = whole_number("max_episode_steps", max_episode_steps, 1)
        self._build(task, self.num_envs, max_episode_steps, render_mode, options)
        self._action_shape = (self.num_envs, self.task.action_size)
        self.single_action_space = gym.spaces.Box(-1, 1, self._action_shape[1:], np.float32)
        self.single_observation_space = self._batch.layout.space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    @property
    def state(self) -> State:
        """A copy of the true state of every lane."""
        return self._state(slice(None))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in every lane, or in those of `options["reset_mask"]`.

        `seed` is the first lane's, or one for each lane. Other options are as for `MagSwarmEnv.reset`,
        and set the same start in every lane.
        """
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, got {chosen.dtype} {chosen.shape}")
        if not chosen.all():
            self._require_start("resetting only some lanes")
        seeds, lanes = self._seeds(seed), np.flatnonzero(chosen)
        self._reset(lanes, [seeds[lane] for lane in lanes.tolist()], options)
        super().reset(seed=seeds[0])
        return self._shown(self._batch.observation.copy(), self._info(chosen))

    def _seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = whole_number("seed", seed, 0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"a list of seeds needs one for each of {self.num_envs} lanes, got {len(seed)}")
        return [None if each is None else whole_number("seed", each, 0) for each in seed]

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Hold `actions` (lanes, entries) for one step. Bad actions raise before any lane moves."""
        self._require_start("step()")
        batch, actions = self._batch, finite_array("actions", actions, self._action_shape)
        if len(ended := np.flatnonzero(batch.ending)):
            batch.restart(ended)
        batch.turn(actions)
        info = self._info(np.ones(self.num_envs, bool))
        if batch.ending.any():
            info["reason"], info["_reason"] = _REASONS[batch.ending], batch.ending > 0
        observation, info = self._shown(batch.observation.copy(), info)
        return observation, batch.report[:, REWARD].copy(), batch.ending > HORIZON, batch.steps >= batch.horizon, info

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each lane, or None without a mode."""
        return tuple(self._paint(i, self._state(i)) for i in range(self.num_envs)) if self.render_mode else None

    def _trace(self, lanes: Array, parts: int) -> tuple[Array, Array]:
        """True errors at `parts + 1` even times through the last hold of `lanes`, for the judge.

        Position is (lanes, parts + 1, edges, 3) [m] and attitude (lanes, parts + 1, n, 3) [rad].
        """
        batch = self._batch
        times = (batch.steps[lanes, None] + np.linspace(-1, 0, parts + 1)) * self.task.hold
        return batch.errors(self._simulator.retrace(lanes, batch.steps, batch.amplitudes, parts), times)

    def _info(self, present: Array) -> dict[str, Any]:
        report = self._batch.report
        values = {
            "position_error": report[:, POSITION_ERROR],
            "attitude_error": report[:, ATTITUDE_ERROR],
            "power": self._batch.power,
        }
        return {key: value.copy() for key, value in values.items()} | {f"_{key}": present.copy() for key in values}
