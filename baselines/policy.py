"""What a policy is."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

from magswarm_env.base.checks import Array, Frozen, InputError, finite_array

if TYPE_CHECKING:  # listing the baselines loads no kernel
    from magswarm_env import ObservationLayout
    from magswarm_env.loop.readings import Observe

RESIDUAL = "a residual, which adds a small learned correction to noda-mmh"


class Policy(Protocol):
    """Stable-Baselines3's `predict`, for one observation or a batch.

    Memory lives in `state`: pass back what the last call returned. It is None at first, and lanes with
    `episode_start` set forget theirs. A policy with the attribute `observe = "raw"` is scored on raw observations.
    """

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action, or one for each observation, and the next `state`."""


def observe_asked(policy: object) -> "Observe":
    """What a policy, or the object whose method it is, asks to see. An `observe` that is no text is its own affair."""
    asked = getattr(policy, "observe", None)
    if asked is None:
        asked = getattr(getattr(policy, "__self__", None), "observe", None)
    if not isinstance(asked, str) or not asked.strip().lower().startswith("raw"):
        return "estimates"
    if asked != "raw":
        raise InputError(f'a policy asks for raw readings with observe = "raw", got {asked!r}')
    return "raw"


class CheckedCall(NamedTuple):
    """`predict`'s arguments, checked.

    Attributes:
        shape: The batch axes that the observation came with.
        observations: (lanes, entries).
        fresh: (lanes,) whether each lane's episode starts.
    """

    shape: tuple[int, ...]
    observations: Array
    fresh: Array


def as_batch(
    observation: ArrayLike,
    entries: "int | ObservationLayout",
    state: tuple[Array, *tuple[object, ...]] | None,
    episode_start: ArrayLike | None,
) -> CheckedCall:
    """For an observation of `entries`, and a `state` whose first part has one item for each lane.

    Given a layout, it keeps that layout's entries, so that a policy on the estimates also runs on a raw env.
    """
    if isinstance(entries, int):
        observation = finite_array("observation", observation, (..., entries))
    else:
        observation = entries.select(observation)
    batch = observation.reshape(-1, observation.shape[-1])
    if state is not None:
        check_lanes(state[0], len(batch))
    fresh = np.broadcast_to(np.asarray(False if episode_start is None else episode_start, bool), len(batch))
    return CheckedCall(observation.shape[:-1], batch, fresh)


def check_lanes(state: Array, lanes: int) -> None:
    """Raise unless this part of a policy's `state` has one item for each lane."""
    if len(state) != lanes:
        raise InputError(f"the state is for {len(state)} lanes, and the observation for {lanes}")


def array_memory(state: ArrayLike | None, size: int, fresh: Array) -> Array:
    """(lanes, `size`) a `state` that is one array, checked, and zero in the `fresh` lanes."""
    if state is None:
        return np.zeros((len(fresh), size))
    kept = finite_array("state", state, (..., size))
    kept = kept.reshape(math.prod(kept.shape[:-1]), size)
    check_lanes(kept, len(fresh))
    return np.where(fresh[:, None], 0.0, kept)


class Rates(Frozen):
    """The ideal law that a policy follows, `ë + (α + Λ) ė + α Λ e = 0`, with rates in 1/s.

    A policy with this as its attribute `rates` gets a contraction bound. If it also has `coil_model` ("exact",
    "dipole", "learned" or a `CoilModel`), the bound's budget shows that model's error as an item of its own.

    Attributes:
        contraction: α, at which `s = ė + Λ e` decays, for positions.
        convergence: Λ, at which the error decays once s is zero.
        attitude_contraction: α for attitudes.
        attitude_convergence: Λ for attitudes.
    """

    contraction: PositiveFloat
    convergence: PositiveFloat
    attitude_contraction: PositiveFloat
    attitude_convergence: PositiveFloat


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The linear law that a policy follows near its target: `z ← A z + B y`, with accelerations `C z + D y`.

    A policy with this as `state_space` gets a predicted bound unasked. Its `state` must be z itself, as an array
    (lanes, k). For m free coordinates, y is the estimated errors [m, rad] and then their rates, in the observation's
    order; the accelerations are those of the same coordinates [m/s², rad/s²].

    Attributes:
        A: (k, k), for one hold. k may be zero.
        B: (k, 2m).
        C: (m, k).
        D: (m, 2m).
    """

    A: Array
    B: Array
    C: Array
    D: Array

    def __post_init__(self) -> None:
        states = len(np.atleast_2d(self.A)) if np.size(self.A) else 0
        outputs = len(np.atleast_2d(self.D))
        shapes = {
            "A": (states, states),
            "B": (states, 2 * outputs),
            "C": (outputs, states),
            "D": (outputs, 2 * outputs),
        }
        for name, shape in shapes.items():
            given = getattr(self, name)
            matrix = np.zeros(shape) if 0 in shape and not np.size(given) else finite_array(name, given, shape)
            object.__setattr__(self, name, matrix)
