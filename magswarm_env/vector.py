"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from magswarm_env.base.checks import Array, InputError, choose, finite_array, whole_number
from magswarm_env.interface.core import Core
from magswarm_env.interface.info import final_observations, lane_reasons, with_masks
from magswarm_env.interface.registration import GivenTask
from magswarm_env.loop.marks import COST, SUCCESS, Reward
from magswarm_env.loop.readings import Observe
from magswarm_env.loop.rules import ATTITUDE_ERROR, HORIZON, POSITION_ERROR, REWARD
from magswarm_env.simulator.state import State

_METADATA = {"render_modes": ["rgb_array"], "render_fps": 30, "autoreset_mode": AutoresetMode.NEXT_STEP}
_MODES = [mode.value for mode in AutoresetMode]


class MagSwarmVectorEnv(Core, VectorEnv[Array, Array, Array]):
    """`num_envs` simulated rigs, stepped on all cores. Lane i equals the single env on `seed + i`.

    Args:
        task: A `Task`, or the id of a shipped one.
        num_envs: Lanes, with at most 2,097,152 bodies in all.
        max_episode_steps: Truncate after this many steps, before or after the task's horizon.
        render_mode: None or "rgb_array".
        autoreset_mode: Gymnasium's `AutoresetMode`, or its value. With "NextStep", the step after an ending starts
            that lane's next episode: it ignores the action and pays zero. With "SameStep" the ending's own step does,
            and `info` has `final_obs` and `final_info`. With "Disabled" only `reset` does.
        numeric_info, observe, reward, privileged_info, detailed_info, options: As for `MagSwarmEnv`.
    """

    metadata: dict[str, Any] = _METADATA

    def __init__(
        self,
        task: GivenTask,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        numeric_info: bool = False,
        observe: Observe = "estimates",
        reward: Reward = "dense",
        privileged_info: bool = False,
        detailed_info: bool = False,
        **options: Any,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self._mode = AutoresetMode(choose("autoreset_mode", getattr(autoreset_mode, "value", autoreset_mode), _MODES))
        self._build(
            task, self.num_envs, render_mode, numeric_info, options, observe, reward, privileged_info, detailed_info
        )
        self._limit_episodes(max_episode_steps)
        self.metadata["autoreset_mode"] = self._mode
        self._action_shape = (self.num_envs, self.task.action_size)
        self.single_action_space = self._lane_action_space()
        self.single_observation_space = self._batch.layout.space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def _rebuild_released(self) -> None:
        self._mode = AutoresetMode.NEXT_STEP
        super()._rebuild_released()

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """As on Gymnasium's own vector envs, where TorchRL looks for it."""
        return self._mode

    @property
    def state(self) -> State:
        """A copy of the true state of every lane."""
        return self._state(slice(None))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in every lane, or in those of `options["reset_mask"]`.

        `seed` is the first lane's, or one for each lane. Other options are as for `MagSwarmEnv.reset`. Each sets
        one start for all lanes, or with a first axis of `num_envs` one for each.
        """
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, got {chosen.dtype} {chosen.shape}")
        if not chosen.all():
            self._require_start("resetting only some lanes")
        seeds = self._seeds(seed)
        lanes = np.flatnonzero(chosen)
        self._reset(lanes, [seeds[lane] for lane in lanes.tolist()], options)
        super().reset(seed=seeds[0])
        return self._shown(self._batch.observation.copy(), self._info(chosen))

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        given = np.asarray(seed, object)
        if given.ndim == 0:
            first = whole_number("seed", seed, 0)
            return range(first, first + self.num_envs)
        if len(given) != self.num_envs:
            raise InputError(f"a list of seeds needs one for each of {self.num_envs} lanes, got {len(given)}")
        return [None if each is None else whole_number("seed", each, 0) for each in given]

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Apply `actions` (lanes, entries) for one hold. Bad actions raise before any lane moves."""
        self._require_start("step()")
        batch = self._batch
        actions = finite_array("actions", actions, self._action_shape)
        if len(ended := np.flatnonzero(batch.ending)):
            if self._mode is AutoresetMode.DISABLED:
                raise ResetNeeded(f"lane {ended[0]} has ended: reset it, with options['reset_mask'], before step()")
            batch.restart(ended)
        batch.step(actions)
        reward = batch.report[:, REWARD].copy()
        terminated = batch.ending > HORIZON
        truncated = batch.steps >= batch.horizon
        observation, info = self._shown(batch.observation.copy(), self._info(np.ones(self.num_envs, bool)))
        if batch.ending.any():
            if not self._numeric_info:
                info |= with_masks({"reason": lane_reasons(batch.ending)}, batch.ending > 0)
            if self._mode is AutoresetMode.SAME_STEP:
                observation, info = self._start_anew(observation, info)
        return observation, reward, terminated, truncated, info

    def _start_anew(self, last: Array, last_info: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
        """Reset the lanes that have just ended, and put their `last` observation and info into the new info."""
        ended = self._batch.ending > 0
        values = {key: value for key, value in last_info.items() if not key.startswith("_")}
        final = {
            "final_obs": last if self._numeric_info else final_observations(last, ended),
            "final_info": with_masks(values, ended),
        }
        lanes = np.flatnonzero(ended)
        self._reset(lanes, [None] * len(lanes), None)
        observation, info = self._shown(self._batch.observation.copy(), self._info(np.ones(self.num_envs, bool)))
        return observation, info | with_masks(final, ended)

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each lane, or None without a mode."""
        return tuple(self._paint(i, self._state(i)) for i in range(self.num_envs)) if self.render_mode else None

    def _info(self, present: Array) -> dict[str, Any]:
        batch = self._batch
        values = {
            "position_error": batch.report[:, POSITION_ERROR].copy(),
            "attitude_error": batch.report[:, ATTITUDE_ERROR].copy(),
            "power": batch.power.copy(),
            "ending": batch.ending.copy(),
            "cost": batch.marks[:, COST].copy(),
            "is_success": batch.marks[:, SUCCESS] > 0,
        }
        return with_masks(values | self._further_info(), present)
