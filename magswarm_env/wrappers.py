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


def _normalised(env: Any, normalisation: Normalisation | None) -> tuple[Task, ObservationLayout]:
    if (task := observed_task(env)).normalisation:
        raise InputError("OrbitNormalized needs a ground env that is not normalised yet")
    task = task.replace(normalisation=normalisation or Normalisation())
    return task, ObservationLayout(task)


class OrbitNormalized(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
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
        (self.task, self._layout), self._steps = _normalised(env, normalisation), 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        (observation, info), self._steps = self.env.reset(seed=seed, options=options), 0
        return self._layout.normalise(observation, np.zeros(()), info)

    def step(self, action: Array) -> tuple[Any, ...]:
        observation, *outcome, info = self.env.step(action)
        self._steps += 1
        observation, info = self._layout.normalise(observation, np.asarray(self._steps * self.task.hold), info)
        return observation, *outcome, info


class _VectorOrbitNormalized(VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], normalisation: Normalisation | None) -> None:
        super().__init__(env)
        (self.task, self._layout), self._steps = _normalised(env, normalisation), np.zeros(env.num_envs, int)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        chosen = (options or {}).get("reset_mask", slice(None))
        observation, info = self.env.reset(seed=seed, options=options)
        self._steps[chosen] = 0
        return self._layout.normalise(observation, self._steps * self.task.hold, info)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        self._steps += 1
        observation, info = self._layout.normalise(observation, self._steps * self.task.hold, info)
        self._steps[terminated | truncated] = -1
        return observation, reward, terminated, truncated, info
