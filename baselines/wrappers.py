"""The public wrappers. Those defined here are the levels of action, for any env: single, vector or on hardware."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from baselines.coil_model.protocol import CoilModel
from baselines.inner import reset_policy
from baselines.policy import Policy
from baselines.rl.acceleration import Acceleration
from baselines.rl.actions import RESIDUAL_SCALE
from baselines.rl.features import Features
from baselines.wrapping.edge_wrappers import EdgeWrenchAction
from baselines.wrapping.levels import ActionTransform, Residual, Wrench
from baselines.wrapping.observations import FeatureObservation, ObservationHistory
from baselines.wrapping.padded import LadderPadding
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError, finite_array
from magswarm_env.interface.layers import Holds, lane_action_space, note_of, noted, observed_task, wrapper_names

__all__ = [
    "AccelerationAction",
    "EdgeWrenchAction",
    "FeatureObservation",
    "Features",
    "LadderPadding",
    "ObservationHistory",
    "ResidualAction",
    "WrenchAction",
]

_AnyEnv = gym.Env[Array, Array] | VectorEnv[Any, Any, Any]


def _require_own_actions(env: _AnyEnv, task: Task) -> None:
    """Raise unless `env` takes the amplitudes of `task`, as they are."""
    space = lane_action_space(env)
    own = space == gym.spaces.Box(-1, 1, (task.action_size,), np.float32)
    # `ClipAction` shows an unbounded space, and changes no action that is within the env's.
    clipped = space == gym.spaces.Box(-np.inf, np.inf, (task.action_size,), np.float32)
    if "actions" in note_of(env) or not (own or (clipped and "ClipAction" in wrapper_names(env))):
        raise InputError("this wrapper needs the env's own actions: put it inside wrappers that change them")


def _name(given: object) -> str | None:
    return given if isinstance(given, str) else None


class _Levelling:
    """The work of a level's wrapper, for a single env and for a vector env."""

    env: Any

    def _adopt(self, level: ActionTransform, note: dict[str, Any]) -> gym.Space[Any]:
        """Returns the action space of one lane."""
        self.level = level
        self._state = None
        self._holds = Holds(self.env)
        self._seen = np.atleast_2d(np.zeros(self.env.observation_space.shape))
        return noted(gym.spaces.Box(-1, 1, (level.size,), np.float32), self.env, note)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self._holds.reset(self.env, seed, options)
        self._seen = np.array(observation, ndmin=2)
        if not self._holds.done.any():
            self._state = None
            reset_policy(self.level)
        return observation, info

    def _step(self, actions: Array) -> Any:
        """For `actions` that have been checked."""
        fresh = np.atleast_1d(self._holds.done == 0)
        inner, self._state = self.level(self._seen, np.atleast_2d(actions), self._state, fresh)
        step = self.env.step(inner if actions.ndim == 2 else inner[0])
        self._holds.step(*step[2:4])
        self._seen = np.array(step[0], ndmin=2)
        return step


class _VectorLevel(_Levelling, VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], level: ActionTransform, note: dict[str, Any]) -> None:
        VectorWrapper.__init__(self, env)
        self.single_action_space = self._adopt(level, note)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def step(self, actions: Array) -> Any:
        return self._step(finite_array("actions", actions, (self.num_envs, self.level.size)))


class _LevelWrapper(_Levelling, gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    _kind: Callable[..., ActionTransform]

    def __new__(cls, env: _AnyEnv | None = None, *args: Any, **options: Any) -> Any:
        if isinstance(env, VectorEnv):
            return _VectorLevel(env, *cls._level(env, *args, **options))
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Array, Array], **options: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **options)  # a model cannot be copied
        gym.Wrapper.__init__(self, env)
        self.action_space = self._adopt(*self._level(env, **options))

    @classmethod
    def _level(cls, env: _AnyEnv, *args: Any, **options: Any) -> tuple[ActionTransform, dict[str, Any]]:
        """The level for `env`, and the note for its action space."""
        task = observed_task(env)
        _require_own_actions(env, task)
        level = cls._kind(task, *args, **options)
        given = inspect.signature(cls._kind).bind(task, *args, **options)
        given.apply_defaults()
        return level, cls._note(given.arguments)

    @staticmethod
    def _note(arguments: dict[str, Any]) -> dict[str, Any]:
        raise NotImplementedError

    def step(self, action: Array) -> Any:
        try:
            action = finite_array("action", action, (self.level.size,))
        except ValueError:
            # The env refuses it too, and one on hardware switches its coils off as it does.
            with contextlib.suppress(ValueError):
                self.env.step(np.full(self.env.action_space.shape or (), np.nan))
            raise
        return self._step(action)


class WrenchAction(_LevelWrapper):
    """Act by force and torque. For a vector env it gives a vector wrapper, and for a functional env another of those.

    The action is force over mass on each free axis of each edge, then torque over inertia on each free axis of each
    body, then the torque of all wheels but the last. `level.units` says what 1 stands for, in SI.

    Args:
        env: Its observations and its actions must be its own.
        allocator: "noda", "inverse" or "optimal".
        model: "learned", "exact", "dipole" or a `CoilModel`, such as a `LearnedCoupling`.
    """

    _kind = Wrench

    def __new__(cls, env: Any = None, *args: Any, **options: Any) -> Any:
        if not hasattr(env, "with_level"):
            return super().__new__(cls, env, *args, **options)
        if args or options:
            raise InputError("the functional env's wrench level has its own allocator, on the exact coupling")
        from baselines.wrapping.functional_wrench import FunctionalWrench

        return env.with_level(level := FunctionalWrench(env.task), level.size)

    def __init__(self, env: Any, allocator: str = "noda", model: str | CoilModel = "learned") -> None:
        super().__init__(env, allocator=allocator, model=model)

    @staticmethod
    def _note(arguments: dict[str, Any]) -> dict[str, Any]:
        return {"actions": "wrench", "allocator": arguments["allocator"], "model": _name(arguments["model"])}


class AccelerationAction(_LevelWrapper):
    """Act by the acceleration of each free axis: of each edge, and then of each body's attitude. This is the easiest.

    All entries are scaled alike, and the level unloads the wheels. `level.names`, `level.units` and `level.unit_names`
    say what each entry is. A vector env gets a vector wrapper.

    Args:
        env: Its observations and its actions must be its own.
        allocator: As for `combine`. By default it is "sparing" for a few free bodies, and else "noda".
        model: As for `WrenchAction`.
        wheels: Whether the agent unloads the wheels itself, by further entries for all wheels but the last.
    """

    _kind = Acceleration

    def __init__(
        self, env: Any, allocator: str | None = None, model: str | CoilModel = "exact", wheels: bool = False
    ) -> None:
        super().__init__(env, allocator=allocator, model=model, wheels=wheels)

    @staticmethod
    def _note(arguments: dict[str, Any]) -> dict[str, Any]:
        given = {name: arguments[name] for name in ("allocator", "wheels") if arguments[name]}
        return {"actions": "acceleration", "model": _name(arguments["model"]), **given}


class ResidualAction(_LevelWrapper):
    """Add `scale` times the action to that of `baseline`, a name or a policy. A vector env gets a vector wrapper."""

    _kind = Residual

    def __init__(self, env: Any, baseline: str | Policy = "noda-mmh", scale: float = RESIDUAL_SCALE) -> None:
        super().__init__(env, baseline=baseline, scale=scale)

    @staticmethod
    def _note(arguments: dict[str, Any]) -> dict[str, Any]:
        return {"actions": "residual", "baseline": _name(arguments["baseline"]), "scale": float(arguments["scale"])}
