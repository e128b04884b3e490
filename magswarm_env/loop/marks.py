"""What a learner is told beside the errors: its reward, a cost, and whether it is succeeding."""

import math
from typing import Any, Literal, TypeVar

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import dot, sub, vector
from magswarm_env.loop.plant import is_crowd, moving_pairs, pair_records
from magswarm_env.tasks import Task

Reward = Literal["dense", "steady"]
REWARDS = ("dense", "steady")
_Real = TypeVar("_Real", float, Array)  # kernels call the rewards on floats, and Python on arrays

# The columns of a lane's marks.
COST, SUCCESS = range(2)

_MARGIN = 0.1  # of the distance at which two bodies touch
_APPROACH_WEIGHT = 0.01  # of the dense reward within the steady one

# A pair that has a cost once it is within `margin` of `contact` [m].
_GUARD = np.dtype([("j", "i8"), ("k", "i8"), ("contact", "f8"), ("margin", "f8")])


def guards(task: Task) -> Array:
    """`_GUARD` for each pair that may collide, or in a crowd for each edge. No target lies within a margin."""
    if is_crowd(task):
        first, second = task.ends
        pairs = pair_records(first, second, np.array([body.hull for body in task.bodies]))
    else:
        pairs = moving_pairs(task)
    found = np.zeros(len(pairs), _GUARD)
    for name in ("j", "k", "contact"):
        found[name] = pairs[name]
    gap = np.linalg.norm(task.target[pairs["j"]] - task.target[pairs["k"]], axis=1) - pairs["contact"]
    found["margin"] = np.minimum(_MARGIN * pairs["contact"], gap / 2)
    return found


@inline
def nearness(states: Array, guarded: Array) -> float:
    """It rises from 0 at the edge of a margin to 1 at contact, and is that of the nearest pair."""
    worst = 0.0
    for guard in guarded:
        apart = sub(vector(states[guard.j].position), vector(states[guard.k].position))
        if dot(apart, apart) < (guard.contact + guard.margin) ** 2:
            worst = max(worst, 1.0 - (math.sqrt(dot(apart, apart)) - guard.contact) / guard.margin)
    return min(worst, 1.0)


@inline
def dense_reward(miss: _Real, power: _Real) -> _Real:
    """For an error of `miss` tolerances, and this share of the full power.

    It is positive, so ending early never pays. Two scales keep a slope both at the start, tens of tolerances away, and
    inside the tolerance.
    """
    return (0.5 / (1.0 + miss) + 0.5 / (1.0 + miss / 25.0)) * (1.0 - 0.1 * power)


@inline
def is_scored(step: Any, length: int) -> Any:
    """Whether hold number `step` ends in the last quarter of an episode of `length` holds."""
    return 4 * step > 3 * length


@inline
def steady_reward(dense: _Real, miss: _Real, scored: Any) -> _Real:
    """For an error of `miss` tolerances. The approach keeps a little weight, which shows a learner the way."""
    held: _Real = scored / (1.0 + 4.0 * miss * miss)
    return _APPROACH_WEIGHT * dense + (1.0 - _APPROACH_WEIGHT) * held
