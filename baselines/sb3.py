"""Stable-Baselines3's `VecEnv` over the native vector env. It needs the `learn` extra."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.interface.info import lane_infos
from magswarm_env.interface.layers import layers, require_plain_arrays, reset_lanes

try:
    from stable_baselines3.common.vec_env import VecEnv
    from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices
except ImportError as error:
    raise ImportError("this needs Stable-Baselines3: in the repository, run pip install '.[learn]'") from error

__all__ = ["MagSwarmVecEnv"]

_FIXED = {
    *Task.model_fields,
    "wheels",
    "coil",
    "max_episode_steps",
    "autoreset_mode",
    "numeric_info",
    "privileged_info",
    "detailed_info",
    "reward",
}  # when an env is made


class MagSwarmVecEnv(VecEnv):
    """`MagSwarmVecEnv(gym.make_vec(id, n))`, with or without vector wrappers in between.

    Each lane's info has every key that the env and its wrappers give. As Stable-Baselines3 expects, a lane restarts in
    the step in which it ends. That step's info also has `terminal_observation`, `TimeLimit.truncated`, and the
    `episode` record that a `Monitor` would add, unless a wrapper has added one.

    Attributes:
        env: The vector env.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, VectorEnv) or not isinstance(env.metadata.get("autoreset_mode"), AutoresetMode):
            raise InputError(f"MagSwarmVecEnv takes what gymnasium.make_vec gives, got {type(env).__name__}")
        require_plain_arrays(env, "MagSwarmVecEnv")
        self.env = env
        self._lanes = np.arange(env.num_envs)
        self._returns = np.zeros(env.num_envs)
        self._lengths = np.zeros(env.num_envs, int)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Array:
        if any(options != self._options[0] for options in self._options[1:] if options is not self._options[0]):
            raise InputError("all lanes must have the same reset options")
        observation, info = self.env.reset(seed=self._seeds, options=self._options[0] or None)  # type: ignore[arg-type]
        self.reset_infos = lane_infos(info, self._lanes)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observation

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observation, reward, terminated, truncated, info = self.env.step(self._actions)
        infos = lane_infos(info, self._lanes)
        done = terminated | truncated
        self._returns += reward
        self._lengths += 1
        if done.any():
            ended = np.flatnonzero(done)
            if self.env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
                self._take_finals(ended, infos)
            else:
                observation = self._restart(done, observation, infos)
            for lane in ended:
                infos[lane]["TimeLimit.truncated"] = bool(truncated[lane] and not terminated[lane])
                infos[lane].setdefault("episode", {"r": float(self._returns[lane]), "l": int(self._lengths[lane])})
            self._returns[done] = self._lengths[done] = 0
        return observation, reward.astype(np.float32), done, infos

    def _restart(self, done: Array, last: Array, infos: list[dict[str, Any]]) -> Array:
        """Reset the lanes that are `done`, put their `last` observations into `infos`, and return the new ones."""
        ended = np.flatnonzero(done)
        observation = last.copy()
        for lane in ended:
            infos[lane]["terminal_observation"] = last[lane].copy()
        first, info = reset_lanes(self.env, done)
        observation[ended] = first[ended]
        for lane, first_info in zip(ended, lane_infos(info, ended), strict=True):
            self.reset_infos[lane] = first_info
        return observation

    def _take_finals(self, ended: Array, infos: list[dict[str, Any]]) -> None:
        """Give the `ended` lanes, which the env has reset already, the infos of their last steps."""
        for lane in ended:
            last = infos[lane].pop("final_info") | {"terminal_observation": infos[lane].pop("final_obs")}
            self.reset_infos[lane] = infos[lane]
            infos[lane] = infos[lane] | last

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[Any]:
        return self.env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The vector env's attribute, once for each of `indices`: lanes share theirs."""
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Set what `get_attr` reads. The task and its options are fixed, and are refused."""
        self._require_all(indices)
        owner = self._owner(attr_name)
        if attr_name == "task" or (attr_name in _FIXED and owner is self.env.unwrapped):
            raise InputError(f"{attr_name} is fixed when an env is made: pass it to gymnasium.make_vec")
        setattr(owner, attr_name, value)

    def _owner(self, attr_name: str) -> object:
        """The outermost wrapper that has the attribute, or else the env itself."""
        inner = self.env.unwrapped
        if attr_name in ("render_mode", "spec"):  # which a wrapper only shows
            return inner
        return next((layer for layer in layers(self.env) if hasattr(layer, attr_name)), inner)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Call the vector env's method once."""
        self._require_all(indices)
        return [self.get_attr(method_name, 0)[0](*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("the lanes are one env, so this applies to all of them or to none")
