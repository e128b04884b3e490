"""Stable-Baselines3's `VecEnv` over the native vector env. It needs the `learn` extra."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from magswarm_env._checks import Array, InputError

try:
    from stable_baselines3.common.vec_env import VecEnv
except ImportError as error:
    raise ImportError("this needs Stable-Baselines3: in the repository, run pip install '.[learn]'") from error

__all__ = ["MagSwarmVecEnv"]


class MagSwarmVecEnv(VecEnv):
    """`MagSwarmVecEnv(gym.make_vec(id, n))`, with or without our vector wrappers in between.

    As Stable-Baselines3 expects, a lane restarts in the step in which it ends. That step's info has
    `terminal_observation`, `TimeLimit.truncated`, `reason`, and the `episode` record that a `Monitor` would add.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, VectorEnv) or env.metadata.get("autoreset_mode") is not AutoresetMode.NEXT_STEP:
            raise InputError(f"MagSwarmVecEnv takes what gymnasium.make_vec gives, got {type(env).__name__}")
        self.env, self._returns, self._lengths = env, np.zeros(env.num_envs), np.zeros(env.num_envs, int)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Array:
        if any(options != self._options[0] for options in self._options[1:] if options is not self._options[0]):
            raise InputError("all lanes must have the same reset options")
        observation, _ = self.env.reset(seed=self._seeds, options=self._options[0] or None)  # type: ignore[arg-type]
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observation

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observation: Any
        observation, reward, terminated, truncated, info = self.env.step(self._actions)
        columns = info["position_error"].tolist(), info["attitude_error"].tolist(), info["power"].tolist()
        infos = [{"position_error": p, "attitude_error": a, "power": w} for p, a, w in zip(*columns, strict=True)]
        done = terminated | truncated
        self._returns += reward
        self._lengths += 1
        if done.any():
            for lane in np.flatnonzero(done):
                infos[lane] |= {
                    "terminal_observation": observation[lane].copy(),
                    "TimeLimit.truncated": bool(truncated[lane] and not terminated[lane]),
                    "reason": info["reason"][lane],
                    "episode": {"r": float(self._returns[lane]), "l": int(self._lengths[lane])},
                }
            self._returns[done] = self._lengths[done] = 0
            observation, _ = self.env.reset(options={"reset_mask": done})
        return observation, reward.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[Any]:
        return self.env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """The vector env's attribute, once for each of `indices`: lanes share theirs."""
        owner = self.env if hasattr(self.env, attr_name) else self.env.unwrapped
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._require_all(indices)
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        """Call the vector env's method once."""
        self._require_all(indices)
        return [self.get_attr(method_name, 0)[0](*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: Any = None) -> list[bool]:
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _require_all(self, indices: Any) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("the lanes are one env, so this applies to all of them or to none")
