"""Bounds from order statistics and counts. They need no assumption about the distribution, and hold at every size."""

import functools
import importlib
import math
import numbers
import sys
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from magswarm_env.base.checks import Array, InputError, whole_number

COVERAGE = 0.95
CONFIDENCE = 0.95
MOST_EPISODES = 100_000
_MOST_COVERAGE = 0.9999

# A claim is refuted when a true one would fare as badly less often than this. A board holds about a hundred sampled
# bounds, `verify` tests each three times, and each test is exact.
_SAMPLED_LEVEL = 1e-4
_SHARE_LEVEL = 0.01
# A test has power if it would refute, with this chance, a bound that is broken this many times as often as it claims.
POWER = 0.8
TIMES_AS_OFTEN = 3


@functools.cache
def scipy_stats() -> ModuleType:
    """Imported when it is needed, since it takes longer than `magswarm --help` may."""
    # It fails to load in a program that has barred an array library by setting its module to None.
    barred = [name for name, module in list(sys.modules.items()) if module is None]
    for name in barred:
        del sys.modules[name]
    try:
        return importlib.import_module("scipy.stats")
    finally:
        sys.modules.update(dict.fromkeys(barred))  # type: ignore[arg-type]


def least_episodes(coverage: float = COVERAGE) -> int:
    """The fewest that can carry a sampled bound, which is then their worst."""
    return math.ceil(math.log(1 - CONFIDENCE) / math.log(coverage) - 1e-9)


LEAST_EPISODES = least_episodes()


def checked_coverage(coverage: object) -> float:
    """The share of episodes that a user wants a bound to cover."""
    if not (isinstance(coverage, numbers.Real) and COVERAGE <= float(coverage) <= _MOST_COVERAGE):
        raise InputError(
            f"coverage must be a share from {COVERAGE} to {_MOST_COVERAGE}, such as 0.99; got {coverage!r}"
        )
    return float(coverage)


def require_enough(episodes: int, coverage: float = COVERAGE) -> None:
    """Raise unless `episodes` can carry a sampled bound."""
    if episodes < least_episodes(coverage):
        raise InputError(
            f"{episodes:,} episodes are too few to certify: a bound on {100 * coverage:g}% of episodes with "
            f"{CONFIDENCE:.0%} confidence needs at least {least_episodes(coverage):,}"
        )


def checked_seeds(episodes: int | None, seed: int, on_rig: bool = False, coverage: float = COVERAGE) -> range:
    """The seeds of a run that makes a certificate; with None, of the shortest such run.

    A rig's episodes are dear, so it may run fewer for less coverage.
    """
    count = least_episodes(coverage) if episodes is None else whole_number("episodes", episodes, 1, MOST_EPISODES)
    first = whole_number("seed", seed, 0)
    if not on_rig:
        require_enough(count, coverage)
    return range(first, first + count)


@functools.cache
def certified_rank(episodes: int, coverage: float = COVERAGE) -> int:
    """The least k with `BinomCDF(k − 1; episodes, coverage) ≥ CONFIDENCE`; or the last, if there is none."""
    return min(int(scipy_stats().binom.ppf(CONFIDENCE, episodes, coverage)) + 1, episodes)


def sampled_bound(errors: Sequence[float] | Array, coverage: float = COVERAGE) -> float:
    """With 95% confidence, a share `coverage` of fresh episodes stay at or under this.

    `errors` are those of independent episodes of a policy that was fixed before they were drawn, with
    infinity for a failure. Nothing is assumed about their distribution.
    """
    values = np.asarray(errors, float)
    if values.ndim != 1 or np.isnan(values).any():
        raise InputError("errors must be one number for each episode, with infinity (not NaN) for a failure")
    require_enough(len(values), checked_coverage(coverage))
    return best_bound(values, coverage)


def coverage(episodes: int, wanted: float = COVERAGE) -> float:
    """The share of episodes that `best_bound` covers. All N miss a share 1 − p with odds pᴺ."""
    return min(wanted, (1 - CONFIDENCE) ** (1 / episodes))


def best_bound(errors: Sequence[float] | Array, wanted: float = COVERAGE) -> float:
    """The sampled bound; or, of too few episodes for that, the worst, which has less `coverage`."""
    return float(np.sort(errors)[certified_rank(len(errors), wanted) - 1])


def sampled_floor(errors: Sequence[float] | Array, wanted: float = COVERAGE) -> float:
    """With 95% confidence, the error that the share `coverage` of episodes keep is at least this."""
    rank = int(scipy_stats().binom.ppf(1 - CONFIDENCE, len(errors), coverage(len(errors), wanted)))
    return float(np.sort(errors)[rank - 1]) if rank else 0.0


def failure_bound(failures: int, episodes: int) -> float:
    """With 95% confidence, at most this share of episodes fail: the exact bound of Clopper and Pearson."""
    return 1.0 if failures == episodes else float(scipy_stats().beta.ppf(CONFIDENCE, failures + 1, episodes - failures))


@functools.cache
def too_many(episodes: int, share: float) -> int:
    """How many of `episodes` must be over a bound to refute the claim that each is with a chance of at most `share`."""
    return int(scipy_stats().binom.isf(_SHARE_LEVEL, episodes, share)) + 1


@functools.cache
def too_many_above(rank: int, known: int, fresh: int, level: float) -> int:
    """How many of `fresh` values must be above the `rank`-th smallest of `known` others to show the two sets to differ.

    If they are alike, that count is beta-binomial, and reaches this with a chance under `level`.
    """
    chances = scipy_stats().betabinom.pmf(np.arange(fresh + 1), fresh, known - rank + 1, rank)
    return int(np.count_nonzero(np.cumsum(chances[::-1]) >= level))


def too_many_fresh(fresh: int, scored: int, wanted: float = COVERAGE) -> int:
    """How many of `fresh` episodes must be over the `best_bound` of `scored` others to refute it."""
    return too_many_above(certified_rank(scored, wanted), scored, fresh, _SAMPLED_LEVEL)


def contradicts(over: int, fresh: int, scored: int, wanted: float = COVERAGE) -> bool:
    """Whether `over` of `fresh` episodes are `too_many_fresh`."""
    return over > 0 and over >= too_many_fresh(fresh, scored, wanted)


def has_power(refuting: int, episodes: int, share: float) -> bool:
    """Of a test in which `refuting` of `episodes` refute a bound that a `share` of episodes may break."""
    return bool(scipy_stats().binom.sf(refuting - 1, episodes, min(TIMES_AS_OFTEN * share, 1)) >= POWER)
