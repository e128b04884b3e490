"""The contraction bound. The judge computes it; a policy only declares its rates."""

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat, PositiveFloat

from magswarm_env._checks import Array, Frozen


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
