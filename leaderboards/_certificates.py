"""The two certificates. The judge computes both; a policy only declares its rates."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat, PositiveFloat

from magswarm_env._checks import Array, Frozen, InputError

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


class Budget(Frozen):
    """How far one kind of error, position [m] or attitude [rad], may depart from a declared law.

    Attributes:
        contraction: α [1/s].
        convergence: Λ [1/s].
        departure: Largest `|ë + (α + Λ) ė + α Λ e|` from some moment on: force over mass, or torque over
            inertia. It holds ripple, model error, sensing, the hold, saturation and unestimated slope.
        error: Largest `|e|` at that moment.
        composite: Largest `|ė + Λ e|` at that moment.
    """

    contraction: PositiveFloat
    convergence: PositiveFloat
    departure: NonNegativeFloat
    error: NonNegativeFloat
    composite: NonNegativeFloat

    def bound(self, elapsed: ArrayLike) -> Array:
        """What the error stays under from `elapsed` seconds after that moment, for as long as the budget holds.

        By the comparison lemma, applied to `ṡ = −α s + d` and then to `ė = −Λ e + s`.
        """
        slow = min(self.contraction, self.convergence)
        late = np.maximum(elapsed, 1 / slow)  # t·exp(−slow·t) falls only from here on
        decaying = self.error * np.exp(-self.convergence * np.asarray(elapsed)) + self.composite * late * np.exp(
            -slow * late
        )
        return self.departure / (self.contraction * self.convergence) + decaying


def departures(errors: Array, spacing: float, contraction: float, convergence: float) -> Array:
    """(lanes, 3) `departure`, `error` and `composite` of `Budget` over one hold.

    `errors` is (lanes, samples, items, 3), `spacing` [s] apart. Derivatives are central differences, so
    the last two figures are for the second sample.
    """
    before, error, after = errors[:, :-2], errors[:, 1:-1], errors[:, 2:]
    rate, bend = (after - before) / (2 * spacing), (after - 2 * error + before) / spacing**2
    departure = bend + (contraction + convergence) * rate + contraction * convergence * error
    return np.column_stack([largest(x) for x in (departure, error[:, :1], (rate + convergence * error)[:, :1])])


def largest(vectors: Array) -> Array:
    """(lanes,) the greatest length among each lane's `vectors` (lanes, samples, items, 3)."""
    return np.sqrt(np.einsum("lsia,lsia->lsi", vectors, vectors).max(axis=(1, 2)))
