"""Bounds from order statistics and counts. They need no assumption about the distribution, and hold at every size."""

import bisect
import functools
import importlib
import math
import numbers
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
SAMPLED_LEVEL = 1e-4
_SHARE_LEVEL = 0.01
# A test has power if it would refute, with this chance, a bound that is broken this many times as often as it claims.
POWER = 0.8
TIMES_AS_OFTEN = 3


def _special() -> ModuleType:
    """Imported when it is needed, since it takes longer than `magswarm --help` may."""
    return importlib.import_module("scipy.special")


def binomial_tail(least: int, trials: int, chance: float) -> float:
    """The probability of at `least` so many successes."""
    return (
        1.0 if least <= 0 else 0.0 if least > trials else float(_special().betainc(least, trials - least + 1, chance))
    )


def binomial_quantile(level: float, trials: int, chance: float) -> int:
    """The least count of successes that is not exceeded with a probability of `level`."""
    return bisect.bisect_left(range(trials), True, key=lambda k: binomial_tail(k + 1, trials, chance) <= 1 - level)


def average_ranks(values: Array) -> Array:
    """From 1 for the least of `values` (count,). Ties share the mean of their ranks."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right") + 1) / 2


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

    A rig's episodes are costly, so it may run fewer for less coverage.
    """
    count = least_episodes(coverage) if episodes is None else whole_number("episodes", episodes, 1, MOST_EPISODES)
    first = whole_number("seed", seed, 0)
    if not on_rig:
        require_enough(count, coverage)
    return range(first, first + count)


@functools.cache
def certified_rank(episodes: int, coverage: float = COVERAGE) -> int:
    """The least k with `BinomCDF(k − 1; episodes, coverage) ≥ CONFIDENCE`; or the last, if there is none."""
    return min(binomial_quantile(CONFIDENCE, episodes, coverage) + 1, episodes)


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
    rank = binomial_quantile(1 - CONFIDENCE, len(errors), coverage(len(errors), wanted))
    return float(np.sort(errors)[rank - 1]) if rank else 0.0


def failure_bound(failures: int, episodes: int, confidence: float = CONFIDENCE) -> float:
    """With that `confidence`, at most this share of episodes fail: the exact bound of Clopper and Pearson."""
    return 1.0 if failures == episodes else float(_special().betaincinv(failures + 1, episodes - failures, confidence))


@functools.cache
def too_many(episodes: int, share: float) -> int:
    """How many of `episodes` must be over a bound to refute the claim that each is with a chance of at most `share`."""
    return binomial_quantile(1 - _SHARE_LEVEL, episodes, share) + 1


@functools.cache
def too_many_above(rank: int, known: int, fresh: int, level: float) -> int:
    """How many of `fresh` values must be above the `rank`-th smallest of `known` others to show the two sets to differ.

    If they are alike, that count is beta-binomial, and reaches this with a chance under `level`.
    """
    log_beta = _special().betaln
    above = np.arange(fresh + 1)
    below = fresh - above
    ways = -np.log(fresh + 1) - log_beta(above + 1, below + 1)
    chances = np.exp(ways + log_beta(above + known - rank + 1, below + rank) - log_beta(known - rank + 1, rank))
    return int(np.count_nonzero(np.cumsum(chances[::-1]) >= level))


def too_many_fresh(fresh: int, scored: int, wanted: float = COVERAGE) -> int:
    """How many of `fresh` episodes must be over the `best_bound` of `scored` others to refute it."""
    return too_many_above(certified_rank(scored, wanted), scored, fresh, SAMPLED_LEVEL)


def contradicts(over: int, fresh: int, scored: int, wanted: float = COVERAGE) -> bool:
    """Whether `over` of `fresh` episodes are `too_many_fresh`."""
    return over > 0 and over >= too_many_fresh(fresh, scored, wanted)


def has_power(refuting: int, episodes: int, share: float) -> bool:
    """Of a test in which `refuting` of `episodes` refute a bound that a `share` of episodes may break."""
    return binomial_tail(refuting, episodes, min(TIMES_AS_OFTEN * share, 1)) >= POWER
