"""The sampled bound: an order statistic that needs no assumption about the distribution."""

import math
from collections.abc import Sequence

import numpy as np

from magswarm_env._checks import Array, InputError

COVERAGE = 0.95
CONFIDENCE = 0.95
LEAST_EPISODES = math.ceil(math.log(1 - CONFIDENCE) / math.log(COVERAGE))


def require_enough(episodes: int) -> None:
    """Raise unless `episodes` can carry a sampled bound."""
    if episodes < LEAST_EPISODES:
        raise InputError(
            f"{episodes} episodes are too few to certify: a bound on {COVERAGE:.0%} of episodes with "
            f"{CONFIDENCE:.0%} confidence needs at least {LEAST_EPISODES}"
        )


def certified_rank(episodes: int) -> int:
    """The least k with `BinomCDF(k − 1; episodes, COVERAGE) ≥ CONFIDENCE`."""
    from scipy.special import bdtr

    require_enough(episodes)
    return int(np.searchsorted(bdtr(np.arange(episodes), episodes, COVERAGE), CONFIDENCE)) + 1


def sampled_bound(errors: Sequence[float] | Array) -> float:
    """With 95% confidence, 95% of fresh episodes stay at or under this.

    `errors` are those of independent episodes of a policy that was fixed before they were drawn, with
    infinity for a failure. Nothing is assumed about their distribution.
    """
    values = np.asarray(errors, float)
    if values.ndim != 1 or np.isnan(values).any():
        raise InputError("errors must be one number for each episode, with infinity (not NaN) for a failure")
    return float(np.sort(values)[certified_rank(len(values)) - 1])
