"""The transforms as wrappers for any magswarm env: single, vector or on hardware."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from baselines.rl.features import Features
from baselines.rl.observations import FrameStack, ObservationTransform
from magswarm_env.base.checks import Array, InputError
from magswarm_env.interface.info import final_observations
from magswarm_env.interface.layers import (
    AnyEnv,
    Holds,
    lane_action_space,
    note_of,
    noted,
    observe_of,
    observed_task,
    require_plain_arrays,
)

# A transform, the bound of its entries, and the note for the action space.
Made = tuple[ObservationTransform, float, dict[str, Any]]


class _Transforming:
    """The work of a transform's wrapper, for a single env and for a vector env."""

    env: Any

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update({name.replace("_sight", "_transform"): value for name, value in attributes.items()})

    def _adopt(
        self, transform: ObservationTransform, limit: float, note: dict[str, Any]
    ) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """Returns the observation space and the action space of one lane."""
        require_plain_arrays(self.env, "this wrapper")
        self._transform = transform
        self._holds = Holds(self.env)
        self._before = self._after = None  # the transform's state, on each side of the last observation
        return gym.spaces.Box(-limit, limit, (transform.size,), np.float32), noted(
            lane_action_space(self.env), self.env, note
        )

    def _see(self, observation: Array) -> Array:
        seen, self._after = self._transform(
            np.atleast_2d(observation), self._before, np.atleast_1d(self._holds.done == 0)
        )
        return seen if observation.ndim == 2 else seen[0]

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self._holds.reset(self.env, seed, options)
        return self._see(observation), info  # a lane that goes on sees its last observation over again

    def step(self, actions: Array) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        self._holds.step(terminated, truncated)
        self._before = self._after
        if "final_obs" in info:
            info = info | {"final_obs": self._see_finals(observation, info["final_obs"], info["_final_obs"])}
        return self._see(observation), reward, terminated, truncated, info

    def _see_finals(self, observation: Array, finals: Array, ended: Array) -> Array:
        """The last observations of the lanes that the env has already reset."""
        last = observation.copy()
        last[ended] = np.stack(list(finals[ended]))
        seen, _ = self._transform(last, self._before, np.zeros(len(last), bool))
        return final_observations(seen, ended) if finals.dtype == object else seen


class VectorTransform(_Transforming, VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], *made: Any) -> None:
        VectorWrapper.__init__(self, env)
        self.single_observation_space, self.single_action_space = self._adopt(*made)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)


class TransformWrapper(_Transforming, gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    _for_batches = VectorTransform

    def __new__(cls, env: AnyEnv | None = None, *args: Any, **options: Any) -> Any:
        if isinstance(env, VectorEnv):
            return cls._for_batches(env, *cls._make(env, *args, **options))
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Array, Array], **options: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **options)
        gym.Wrapper.__init__(self, env)
        self.observation_space, self.action_space = self._adopt(*self._make(env, **options))

    @staticmethod
    def _make(env: AnyEnv, *args: Any, **options: Any) -> Made:
        raise NotImplementedError


class FeatureObservation(TransformWrapper):
    """Show what the agents of `magswarm train` see. A vector env gets a vector wrapper.

    That is the observation within ±5, and for each error a magnified view of it and of its rate, and its integral.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    @staticmethod
    def _make(env: AnyEnv) -> Made:
        return Features(observed_task(env), observe_of(env)), Features.LIMIT, {"features": True}


class ObservationHistory(TransformWrapper):
    """Show the last `frames` observations end to end, the newest last. A vector env gets a vector wrapper.

    An episode's first observation stands for those before it. This wrapper may go outside `FeatureObservation`.
    """

    def __init__(self, env: Any, frames: int = 4) -> None:
        super().__init__(env, frames=frames)

    @staticmethod
    def _make(env: AnyEnv, frames: int = 4) -> Made:
        space: Any = getattr(env, "single_observation_space", env.observation_space)
        if "history" in note_of(env) or len(space.shape or ()) != 1:
            raise InputError("ObservationHistory needs flat observations that are no history already")
        history = FrameStack(space.shape[0], frames)
        return history, float(np.abs([space.low, space.high]).max()), {"history": history.size // space.shape[0]}
