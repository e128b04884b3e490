"""Read the wrappers of the env that a Stable-Baselines3 model is attached to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from baselines.policy import observe_asked
from baselines.rl.observations import Statistics as Statistics
from magswarm_env.base.checks import Array, InputError

# These change nothing that a policy sees or does, or only what shows in the spaces.
_HARMLESS = ("ClipAction", "FlattenObservation", "DtypeObservation", "VecTransposeImage")
_PACKAGES_KNOWN = ("gymnasium.", "stable_baselines3.", "magswarm_env.", "baselines.")
_CHANGING = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)
_NORMALISING = (VecNormalize, gym.wrappers.NormalizeObservation, gym.wrappers.vector.NormalizeObservation)
_CHANGING_BY_NAME = ("TimeAwareObservation", "DelayObservation", "MaxAndSkipObservation", "StickyAction")


@dataclass
class Wrappers:
    """What an env shows of how a model was trained.

    Attributes:
        normalises: Whether there is a wrapper that could normalise observations.
        statistics: Its statistics, if it does.
        frame_padding: That of a wrapper that stacks frames, if there is one.
        level: The `level` of a `WrenchAction` or a `ResidualAction`.
        unknown: The names of the user's own wrappers, which may do anything.
    """

    normalises: bool = False
    statistics: Statistics | None = None
    frame_padding: str | None = None
    level: Any = None
    unknown: list[str] = field(default_factory=list)


def _layers(env: Any) -> Iterator[Any]:
    """From the outside in, and into the first of several single envs. Those in other processes cannot be seen."""
    while env is not None:
        yield env
        own = vars(env)
        env = own.get("venv") or own.get("env") or next(iter(own.get("envs", ())), None)


def read_wrappers(env: Any) -> Wrappers:
    """`env` may be None. Raises `InputError` for a wrapper whose work cannot be repeated in scoring."""
    found = Wrappers()
    for layer in _layers(env):
        name = type(layer).__name__
        own = vars(layer)
        if isinstance(layer, _NORMALISING):
            if found.statistics or (isinstance(layer, gym.Wrapper) and env.num_envs > 1):
                raise InputError(
                    f"the model was trained with several sets of statistics ({name}): use one VecNormalize"
                )
            found.normalises = True
            found.statistics = Statistics.of(layer)
        elif isinstance(layer, VecFrameStack):
            found.frame_padding = "zero"
        elif name == "FrameStackObservation" and own["padding_type"] in ("zero", "reset"):
            found.frame_padding = own["padding_type"]
        elif "level" in own and type(layer).__module__.startswith("baselines."):
            found.level = found.level or own["level"]
        elif name in _HARMLESS:
            continue
        elif isinstance(layer, _CHANGING) or name in (*_CHANGING_BY_NAME, "FrameStackObservation"):
            raise InputError(
                f"the model was trained under {name}, which scoring cannot repeat: "
                "give a policy whose predict does that wrapper's work and then calls the model"
            )
        elif not type(layer).__module__.startswith(_PACKAGES_KNOWN):
            found.unknown.append(name)
    return found


class Normalised:
    """A model that sees its observations through the statistics of its env, if that has any. See `Policy`."""

    def __init__(self, model: Any) -> None:
        wrappers = read_wrappers(getattr(model, "env", None))
        # On-policy, only `VecNormalize` leaves this. Off-policy, it is the same as `_last_obs` without one.
        original = getattr(model, "_last_original_obs", None)
        if not (wrappers.normalises or original is None or np.array_equal(original, model._last_obs)):
            raise InputError("the model was trained under VecNormalize: load it with that env and its statistics")
        self._model = model
        self._statistics = wrappers.statistics
        self.observe = getattr(model.action_space, "magswarm", {}).get("observe") or observe_asked(model)

    def predict(self, observation: Array, **arguments: Any) -> tuple[Array, Any]:
        """See `Policy`."""
        seen = self._statistics.normalise(observation) if self._statistics else observation
        return self._model.predict(seen, **arguments)
