"""Two more levels of action, as wrappers for any magswarm env: single, vector or on hardware."""

import contextlib
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from baselines._levels import Level, Residual, Wrench
from magswarm_env._checks import Array, finite_array
from magswarm_env.wrappers import observed_task

__all__ = ["ResidualAction", "WrenchAction"]


class _VectorLevel(VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], level: Level) -> None:
        super().__init__(env)
        self.level, self._state, self._fresh = level, None, np.ones(env.num_envs, bool)
        self.single_action_space = gym.spaces.Box(-1, 1, (level.size,), np.float32)
        self.action_space = batch_space(self.single_action_space, env.num_envs)
        self._seen, self._ended = np.zeros(env.observation_space.shape or ()), np.zeros(env.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        chosen = (options or {}).get("reset_mask", slice(None))
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen, self._fresh[chosen], self._ended[chosen] = observation.copy(), True, False
        return observation, info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        actions = finite_array("actions", actions, (self.num_envs, self.level.size))
        inner, self._state = self.level(self._seen, actions, self._state, self._fresh)
        observation, reward, terminated, truncated, info = self.env.step(inner)
        # A lane that had ended has only now been reset, so its episode starts with the next step.
        self._seen, self._fresh, self._ended = observation.copy(), self._ended, terminated | truncated
        return observation, reward, terminated, truncated, info


class _LevelWrapper(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    _kind: Any

    def __new__(cls, env: Any = None, *args: Any, **options: Any) -> Any:
        if isinstance(env, VectorEnv):
            return _VectorLevel(env, cls._kind(observed_task(env), *args, **options))
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Array, Array], **options: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **options)
        gym.Wrapper.__init__(self, env)
        self.level, self._state = self._kind(observed_task(env), **options), None
        self.action_space = gym.spaces.Box(-1, 1, (self.level.size,), np.float32)
        self._seen = np.zeros((1, *(env.observation_space.shape or ())))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen, self._state = observation[None].copy(), None
        return observation, info

    def step(self, action: Array) -> Any:
        try:
            action = finite_array("action", action, (self.level.size,))
        except ValueError:
            # The env refuses it too, and one on hardware switches its coils off as it does.
            with contextlib.suppress(ValueError):
                self.env.step(np.full(self.env.action_space.shape or (), np.nan))
            raise
        inner, self._state = self.level(self._seen, action[None], self._state, np.zeros(1, bool))
        step = self.env.step(inner[0])
        self._seen = step[0][None].copy()
        return step


class WrenchAction(_LevelWrapper):
    """Act by force and torque. For a vector env it gives a vector wrapper.

    The action is force over mass on each free axis of each edge, then torque over inertia on each free axis of each
    body, then the torque of all wheels but the last. `level.units` says what 1 stands for, in SI.

    Args:
        env: Its observations must be its own.
        allocator: "noda", "inverse" or "optimal".
        model: "learned", "exact", "dipole" or a `LearnedCoupling`.
    """

    _kind = Wrench

    def __init__(self, env: Any, allocator: str = "noda", model: Any = "learned") -> None:
        super().__init__(env, allocator=allocator, model=model)


class ResidualAction(_LevelWrapper):
    """Add `scale` times the action to that of `baseline`, a name or a policy. A vector env gets a vector wrapper."""

    _kind = Residual

    def __init__(self, env: Any, baseline: Any = "noda-mmh", scale: float = 0.1) -> None:
        super().__init__(env, baseline=baseline, scale=scale)
