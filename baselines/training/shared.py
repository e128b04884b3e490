"""A batch of episodes as a larger batch of small problems, for one network that all of them share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from baselines.rl.features import Features
from magswarm_env.base.checks import Array


class SharedLanes(VectorEnv[Array, Array, Array], ABC):
    """Each episode of `env` is so many `parts`, each a lane that sees `inputs` numbers and sets `outputs`.

    It is for `MagSwarmVecEnv` alone, which resets all the parts of an episode together.
    """

    metadata = {"autoreset_mode": AutoresetMode.DISABLED}  # noqa: RUF012 (Gymnasium's convention)

    def __init__(self, env: Any, parts: int, inputs: int, outputs: int) -> None:
        self._env = env
        self._parts = parts
        self._before = self._after = None  # the features' state, on each side of the last observation
        self.num_envs = env.num_envs * parts
        self.single_observation_space = Box(-Features.LIMIT, Features.LIMIT, (inputs,), np.float32)
        self.single_action_space = Box(-1, 1, (outputs,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @abstractmethod
    def _see(self, observation: Array, info: dict[str, Any], state: Any, fresh: Array) -> tuple[Array, Any]:
        """(lanes, inputs) and the next `state`. `fresh` is (episodes,)."""

    @abstractmethod
    def _step(self, outputs: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """The env's step under `outputs` (episodes, parts, outputs), with rewards (episodes, parts)."""

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        fresh = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))[:: self._parts]
        observation, info = self._env.reset(seed=seed and seed[:: self._parts], options={"reset_mask": fresh})
        seen, self._after = self._see(observation, info, self._before, fresh)
        return seen, {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, rewards, *flags, info = self._step(actions.reshape(self._env.num_envs, self._parts, -1))
        self._before = self._after
        seen, self._after = self._see(observation, info, self._before, np.zeros(len(rewards), bool))
        terminated, truncated = (flag.repeat(self._parts) for flag in flags)
        return seen, rewards.ravel(), terminated, truncated, {}
