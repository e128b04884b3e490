"""Wrappers for any magswarm environment, simulated or on hardware, single or vector."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from magswarm_env._checks import Array, InputError
from magswarm_env.loop.observation import ObservationLayout
from magswarm_env.tasks import Normalisation, Task

__all__ = ["OrbitNormalized"]


def observed_task(env: Any) -> Task:
    """The task whose observations `env` gives, through any wrappers. For our wrappers' own use."""
    inner = env
    while inner is not inner.unwrapped and not isinstance(vars(inner).get("task"), Task):
        inner = inner.env
    task = inner.get_attr("task")[0] if hasattr(inner, "get_attr") else getattr(inner, "task", None)
    if not isinstance(task, Task):
        raise InputError(f"this wrapper needs a magswarm env, got {env.unwrapped}")
    if getattr(env, "single_observation_space", env.observation_space) != ObservationLayout(task).space():
        raise InputError("this wrapper needs the env's own observations: put it inside wrappers that change them")
    if env.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP and isinstance(env, VectorEnv):
        raise InputError("with same-step resets, wrap each single env instead")
    return task


class Holds:
    """Counts the holds of each lane's episode from the resets and steps that a wrapper sees. For our wrappers' own use.

    Attributes:
        done: (lanes,), or () for a single env. It is zero where the last observation was an episode's first.
    """

    def __init__(self, env: Any) -> None:
        self._vector = isinstance(env, VectorEnv)
        self.done = np.zeros(env.num_envs if self._vector else (), int)
        self._ended = np.zeros(self.done.shape, bool)

    def reset(self, options: dict[str, Any] | None) -> None:
        """Note a reset that was given these `options`."""
        chosen = (options or {}).get("reset_mask", ...)
        self.done[chosen], self._ended[chosen] = 0, False

    def step(self, terminated: Any, truncated: Any) -> None:
        """Note a step that gave these flags. A vector env's step after an ending is that lane's reset."""
        self.done += 1
        if self._vector:
            self.done[self._ended], self._ended = 0, terminated | truncated


class _Normalising:
    """The work of `OrbitNormalized`, for a single env and for a vector env."""

    env: Any

    def _adopt(self, normalisation: Normalisation | None) -> None:
        if (task := observed_task(self.env)).normalisation:
            raise InputError("OrbitNormalized needs a ground env that is not normalised yet")
        self.task = task.replace(normalisation=normalisation or Normalisation())
        self._layout, self._holds = ObservationLayout(self.task), Holds(self.env)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._holds.reset(options)
        return self._layout.normalise(observation, self._holds.done * self.task.hold, info)

    def _step(self, actions: Array) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        self._holds.step(terminated, truncated)
        observation, info = self._layout.normalise(observation, self._holds.done * self.task.hold, info)
        return observation, reward, terminated, truncated, info


class OrbitNormalized(_Normalising, gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """A ground env in the coordinates of the orbit that it stands for. For a vector env it gives a vector wrapper.

    Each edge's position error and velocity become its centre error e4 and drift error e1. `info` gains `orbital_time`
    [s], `drift_error` and `centre_error` (edges,) [m], and `connectable_time` [s], all from the estimates.

    Attributes:
        task: The env's task with the normalisation in it, which is the one to make a baseline for.
    """

    def __new__(cls, env: Any = None, normalisation: Normalisation | None = None) -> Any:
        return _VectorOrbitNormalized(env, normalisation) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gym.Env[Array, Array], normalisation: Normalisation | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, normalisation=normalisation)
        gym.Wrapper.__init__(self, env)
        self._adopt(normalisation)

    def step(self, action: Array) -> Any:
        return self._step(action)


class _VectorOrbitNormalized(_Normalising, VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], normalisation: Normalisation | None) -> None:
        VectorWrapper.__init__(self, env)
        self._adopt(normalisation)

    def step(self, actions: Array) -> Any:
        return self._step(actions)
