"""Wrappers for any magswarm environment, simulated or on hardware, single or vector."""

from collections.abc import Mapping
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from magswarm_env.base.checks import Array, InputError
from magswarm_env.interface.core import FixedTask
from magswarm_env.interface.info import final_observations
from magswarm_env.interface.layers import (
    AnyEnv,
    Flags,
    Holds,
    Seed,
    lane_action_space,
    noted,
    observed_task,
    require_plain_arrays,
)
from magswarm_env.interface.released import is_released
from magswarm_env.loop.observation import ObservationLayout
from magswarm_env.tasks import Normalisation

__all__ = ["OrbitNormalized"]

_Given = Normalisation | Mapping[str, Any] | None  # a spec holds it as JSON data


class _Normalising(FixedTask):
    """The work of `OrbitNormalized`, for a single env and for a vector env."""

    env: AnyEnv

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if is_released(attributes):
            self._task = vars(self).pop("task")
            self._layout = ObservationLayout(self._task)

    def _adopt(self, given: _Given) -> gym.Space[Any]:
        """Returns the action space of one lane."""
        if (task := observed_task(self.env)).normalisation:
            raise InputError("OrbitNormalized needs a ground env that is not normalised yet")
        require_plain_arrays(self.env, "OrbitNormalized")
        self._task = task.replace(normalisation=given or Normalisation())
        self._layout = ObservationLayout(self._task)
        self._holds = Holds(self.env)
        return noted(lane_action_space(self.env), self.env, self._note())

    def _note(self) -> dict[str, Any]:
        return self._task.model_dump(mode="json", include={"normalisation"})

    def reset(self, *, seed: Seed = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self._holds.reset(self.env, seed, options)
        return self._layout.normalise(observation, self._holds.done * self._task.hold, info)

    def _shown(
        self, observation: Array, terminated: Flags, truncated: Flags, info: dict[str, Any]
    ) -> tuple[Array, dict[str, Any]]:
        """Count a step of the env, and give its observation and info in orbital coordinates."""
        self._holds.step(terminated, truncated)
        return self._layout.normalise(observation, self._holds.done * self._task.hold, info)


class OrbitNormalized(_Normalising, gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """A ground env in the coordinates of the orbit that it stands for. For a vector env it gives a vector wrapper.

    Each edge's position error and velocity become its centre error e4 and drift error e1. `info` gains `orbital_time`
    [s], `drift_error` and `centre_error` (edges,) [m], and `connectable_time` [s], all from the estimates.

    Attributes:
        task: The env's task with the normalisation in it, which is the one to make a baseline for.
    """

    env: gym.Env[Array, Array]

    def __new__(cls, env: AnyEnv | None = None, normalisation: _Given = None) -> Any:
        return _VectorOrbitNormalized(env, normalisation) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gym.Env[Array, Array], normalisation: _Given = None) -> None:
        gym.Wrapper.__init__(self, env)
        self.action_space = self._adopt(normalisation)
        gym.utils.RecordConstructorArgs.__init__(self, **self._note())

    def step(self, action: Array) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        observation, info = self._shown(observation, terminated, truncated, info)
        return observation, reward, terminated, truncated, info


class _VectorOrbitNormalized(_Normalising, VectorWrapper):
    env: VectorEnv[Any, Any, Any]

    def __init__(self, env: VectorEnv[Any, Any, Any], normalisation: _Given) -> None:
        VectorWrapper.__init__(self, env)
        self.single_action_space = self._adopt(normalisation)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            info = info | self._final(observation, info)
        observation, info = self._shown(observation, terminated, truncated, info)
        return observation, reward, terminated, truncated, info

    def _final(self, observation: Array, info: dict[str, Any]) -> dict[str, Array | dict[str, Any]]:
        """What a same-step reset has put aside, in orbital coordinates. Call it before the step is counted."""
        ended = info["_final_obs"]
        last = observation.copy()
        last[ended] = np.stack(list(info["final_obs"][ended]))
        last, gained = self._layout.normalise(last, (self._holds.done + 1) * self._task.hold, {})
        gained |= {key: ended.copy() for key in gained if key.startswith("_")}
        return {
            "final_obs": final_observations(last, ended) if info["final_obs"].dtype == object else last,
            "final_info": info["final_info"] | gained,
        }
