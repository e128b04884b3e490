"""What our wrappers and the Stable-Baselines3 adapter need to know of the wrappers beneath them."""

import contextlib
import copy
import functools
from collections.abc import Collection, Iterator, Sequence
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.wrappers.vector import NormalizeObservation, NormalizeReward, RecordEpisodeStatistics

from magswarm_env.base.checks import Array, InputError
from magswarm_env.loop.observation import ObservationLayout
from magswarm_env.loop.readings import Observe
from magswarm_env.tasks import Task

AnyEnv = gym.Env[Any, Any] | VectorEnv[Any, Any, Any]
Flags = bool | Array  # of a single env, or (lanes,)
_Space = TypeVar("_Space", bound=gym.Space[Any])
Seed = int | Sequence[int | None] | None

# Gymnasium's wrappers that give other arrays than NumPy's, or another info than a dict. They go by name, since some
# cannot be imported without their array library.
_CONVERTERS = ("ArrayConversion", "NumpyToTorch", "DictInfoToList")


def layers(env: AnyEnv) -> Iterator[AnyEnv]:
    """`env` and all that it wraps, from the outside in."""
    yield env
    while isinstance(env, gym.Wrapper | VectorWrapper):
        env = env.env
        yield env


def wrapper_names(env: AnyEnv) -> Collection[str]:
    """The classes of `layers`, and of the wrappers on each env of a `SyncVectorEnv` or an `AsyncVectorEnv`."""
    names = [type(layer).__name__ for layer in layers(env)]
    innermost = env.unwrapped
    if hasattr(innermost, "get_attr") and (spec := innermost.get_attr("spec")[0]):
        names += [wrapper.name for wrapper in spec.additional_wrappers]
    return names


def require_plain_arrays(env: AnyEnv, user: str) -> None:
    """Raise unless `env` gives NumPy arrays and a dict for info, which `user` needs."""
    for layer in layers(env):
        if (name := type(layer).__name__) in _CONVERTERS:
            raise InputError(f"{user} needs NumPy arrays and a dict for info, so it cannot go outside {name}")


def observe_of(env: AnyEnv) -> Observe:
    """The `observe` that the magswarm env inside `env` was made with."""
    inner = env.unwrapped
    return inner.get_attr("observe")[0] if hasattr(inner, "get_attr") else getattr(inner, "observe", "estimates")


def observed_task(env: AnyEnv) -> Task:
    """The task whose observations `env` gives, through any wrappers."""
    for layer in layers(env):
        task = layer.get_attr("task")[0] if hasattr(layer, "get_attr") else getattr(layer, "task", None)
        if isinstance(task, Task):
            break
    else:
        raise InputError(f"this wrapper needs a magswarm env, got {env.unwrapped}")
    own = ObservationLayout(task, observe_of(env)).space()
    if getattr(env, "single_observation_space", env.observation_space) != own:
        raise InputError("this wrapper needs the env's own observations: put it inside wrappers that change them")
    return task


def lane_action_space(env: AnyEnv) -> gym.Space[Any]:
    """The action space of a single env, or of one lane of a vector env."""
    return env.single_action_space if isinstance(env, VectorEnv) else env.action_space


def note_of(env: AnyEnv) -> dict[str, Any]:
    """What our wrappers in `env` have noted on their action spaces."""
    notes = (getattr(lane_action_space(layer), "magswarm", None) for layer in layers(env))
    return next((note for note in notes if note is not None), {})


def noted(space: gym.Space[Any], env: AnyEnv, note: dict[str, Any]) -> gym.Space[Any]:
    """A copy of `space` whose attribute `magswarm` holds the notes of `env` and `note`.

    Stable-Baselines3 stores the action space with a model, so a saved model tells which wrappers it was trained in.
    """
    return with_note(space, copy.deepcopy(note_of(env)) | note)


def with_note(space: _Space, note: dict[str, Any]) -> _Space:
    """A copy of `space` whose attribute `magswarm` is `note`."""
    shown = copy.deepcopy(space)
    vars(shown)["magswarm"] = note
    return shown


class Holds:
    """Counts the holds of each lane's episode from the resets and steps that a wrapper sees.

    Attributes:
        done: (lanes,), or () for a single env. It is zero where the last observation was an episode's first.
    """

    def __init__(self, env: AnyEnv) -> None:
        if isinstance(env, VectorEnv):
            self._mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        else:
            self._mode = AutoresetMode.NEXT_STEP if "Autoreset" in wrapper_names(env) else AutoresetMode.DISABLED
        self.done = np.zeros(env.num_envs if isinstance(env, VectorEnv) else (), int)
        self._ended = np.zeros(self.done.shape, bool)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if "_vector" in attributes:  # as the first release pickled it
            self._mode = AutoresetMode.NEXT_STEP if vars(self).pop("_vector") else AutoresetMode.DISABLED

    def reset(self, env: AnyEnv, seed: Seed, options: dict[str, Any] | None) -> tuple[Array, dict[str, Any]]:
        """Reset `env`, and note in which lanes."""
        # A copy, since Gymnasium's vector envs and wrappers take `reset_mask` out of the dict that they are given.
        first = env.reset(seed=seed, options=copy.copy(options))  # type: ignore[arg-type]
        chosen = np.asarray(options["reset_mask"]) if options and "reset_mask" in options else ...
        self.done[chosen] = 0
        self._ended[chosen] = False
        return first

    def step(self, terminated: Flags, truncated: Flags) -> None:
        """Note a step that gave these flags, and the resets that the env did by itself."""
        self.done += 1
        if self._mode is AutoresetMode.SAME_STEP:
            self.done[np.asarray(terminated | truncated)] = 0
        elif self._mode is AutoresetMode.NEXT_STEP:
            self.done[self._ended] = 0
            self._ended = np.asarray(terminated | truncated)


def reset_lanes(env: VectorEnv[Any, Any, Any], chosen: Array) -> tuple[Array, dict[str, Any]]:
    """Reset the `chosen` (lanes,) alone, also under those of Gymnasium's wrappers that cannot do so themselves."""
    with contextlib.ExitStack() as stack:
        for layer in layers(env):
            if isinstance(layer, NormalizeObservation):
                stack.enter_context(_allowing_a_mask(layer))
            elif isinstance(layer, NormalizeReward | RecordEpisodeStatistics):
                stack.enter_context(_keeping_other_lanes(layer, chosen))
        return env.reset(options={"reset_mask": chosen.copy()})


@contextlib.contextmanager
def _allowing_a_mask(layer: NormalizeObservation) -> Iterator[None]:
    """`NormalizeObservation` refuses a mask, lest it count the other lanes' observations twice. Here it counts none."""
    updating = layer.update_running_mean
    layer.update_running_mean = False
    vars(layer)["reset"] = functools.partial(gym.vector.VectorObservationWrapper.reset, layer)
    try:
        yield
    finally:
        del vars(layer)["reset"]
        layer.update_running_mean = updating


@contextlib.contextmanager
def _keeping_other_lanes(layer: VectorWrapper, chosen: Array) -> Iterator[None]:
    """For a wrapper whose reset may clear its running sums in every lane."""
    before = {name: value.copy() for name, value in vars(layer).items() if isinstance(value, np.ndarray)}
    yield
    for name, value in before.items():
        if value.shape == chosen.shape:
            setattr(layer, name, np.where(chosen, getattr(layer, name), value))
