"""The sampled bound: an order statistic that needs no assumption about the distribution."""

import functools
import math
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from magswarm_env.base.checks import Array, InputError, whole_number

COVERAGE = 0.95
CONFIDENCE = 0.95
MOST_EPISODES = 100_000
LEAST_EPISODES = math.ceil(math.log(1 - CONFIDENCE) / math.log(COVERAGE))


def _stats() -> ModuleType:
    """Imported when it is needed, since it takes longer than `magswarm --help` may."""
    import scipy.stats

    return scipy.stats


def require_enough(episodes: int) -> None:
    """Raise unless `episodes` can carry a sampled bound."""
    if episodes < LEAST_EPISODES:
        raise InputError(
            f"{episodes} episodes are too few to certify: a bound on {COVERAGE:.0%} of episodes with "
            f"{CONFIDENCE:.0%} confidence needs at least {LEAST_EPISODES}"
        )


def checked_seeds(episodes: int, seed: int, on_rig: bool = False) -> range:
    """The seeds of a run that makes a certificate. A rig's episodes are dear, so it may run fewer for less coverage."""
    episodes = whole_number("episodes", episodes, 1, MOST_EPISODES)
    seed = whole_number("seed", seed, 0)
    if not on_rig:
        require_enough(episodes)
    return range(seed, seed + episodes)


@functools.cache
def certified_rank(episodes: int) -> int:
    """The least k with `BinomCDF(k − 1; episodes, COVERAGE) ≥ CONFIDENCE`."""
    require_enough(episodes)
    return int(_stats().binom.ppf(CONFIDENCE, episodes, COVERAGE)) + 1


def sampled_bound(errors: Sequence[float] | Array) -> float:
    """With 95% confidence, 95% of fresh episodes stay at or under this.

    `errors` are those of independent episodes of a policy that was fixed before they were drawn, with
    infinity for a failure. Nothing is assumed about their distribution.
    """
    values = np.asarray(errors, float)
    if values.ndim != 1 or np.isnan(values).any():
        raise InputError("errors must be one number for each episode, with infinity (not NaN) for a failure")
    return float(np.sort(values)[certified_rank(len(values)) - 1])


def coverage(episodes: int) -> float:
    """The share of episodes that `best_bound` covers. All N miss a share 1 − p with odds pᴺ."""
    return min(COVERAGE, (1 - CONFIDENCE) ** (1 / episodes))


def best_bound(errors: Sequence[float] | Array) -> float:
    """The sampled bound; or, of too few episodes for that, the worst, which has less `coverage`."""
    return sampled_bound(errors) if len(errors) >= LEAST_EPISODES else float(max(errors))


def sampled_floor(errors: Sequence[float] | Array) -> float:
    """With 95% confidence, the error that 95% of episodes keep is at least this."""
    rank = int(_stats().binom.ppf(1 - CONFIDENCE, len(errors), COVERAGE))
    return float(np.sort(errors)[rank - 1]) if rank else 0.0


def too_many(over: int, episodes: int, share: float) -> bool:
    """Whether `over` of `episodes` refute, at 1%, the claim that each is over with a chance of at most `share`."""
    return over > 0 and bool(_stats().binom.sf(over - 1, episodes, share) < 0.01)


def contradicts(over: int, fresh: int, scored: int) -> bool:
    """Whether `over` of `fresh` episodes, above the `best_bound` of `scored` others, show the two sets to differ.

    If they are alike, the count above the k-th of N is beta-binomial with shapes N − k + 1 and k. The level is 0.1%,
    since a board holds about a hundred such tests, each of them exact.
    """
    rank = certified_rank(scored) if scored >= LEAST_EPISODES else scored
    return bool(_stats().betabinom.sf(over - 1, fresh, scored - rank + 1, rank) < 0.001)
