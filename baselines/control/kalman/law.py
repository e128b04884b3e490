"""What a law is told, and the law of `kalman`: a braking curve."""

from typing import NamedTuple, Protocol

import numpy as np

from baselines.control.kalman.coordinates import Coordinates
from magswarm_env.base.checks import Array

_FASTEST = 0.5  # the largest rate, in inverse holds
_EAGERNESS = 1.5  # the most that the feedback asks for, in authorities, which are cautious


class Situation(NamedTuple):
    """The start of the hold in which the next action takes effect, as the filter foresees it.

    Attributes:
        error: (lanes, m) of the coordinates [m, rad].
        rate: (lanes, m) of those errors.
        drift: (lanes, m) their acceleration without coils or wheels.
        authority: (lanes, m) about the most acceleration that each can be given, here and at its target.
        price: (lanes, m) about the power that a unit of acceleration takes [W].
        position: (lanes, n, 3) of the bodies [m].
        time: (lanes,) since the episode's start [s].
        energy: (lanes,) what is left of the budget [J].
    """

    error: Array
    rate: Array
    drift: Array
    authority: Array
    price: Array
    position: Array
    time: Array
    energy: Array


class Command(NamedTuple):
    """The `acceleration` (lanes, m) that coils and wheels should give, and whether a solver `failed` (lanes,)."""

    acceleration: Array
    failed: Array


class Law(Protocol):
    def __call__(self, situation: Situation) -> Command:
        """It keeps no memory."""


def feedback_rates(coordinates: Coordinates, hold: float, rate: float) -> Array:
    """(m,) `rate` times the shared estimator's bandwidths, as far as the hold allows [1/s]."""
    return np.minimum(rate * coordinates.bandwidth, _FASTEST / hold)


class BrakingLaw:
    """It steers the rate to `−k e` near the target, and far off to the speed from which it can still stop.

    k is from `feedback_rates`, and stopping may take the share `braking` of the authority. The positions brake as one,
    and so do the attitudes, so that the bodies move in straight lines and arrive together.
    """

    def __init__(self, coordinates: Coordinates, hold: float, rate: float, braking: float) -> None:
        self._coordinates = coordinates
        self._rates = feedback_rates(coordinates, hold, rate)
        self._braking = braking

    def _sums(self, values: Array) -> Array:
        """(lanes, m) for each coordinate, the sum of `values` over its kind."""
        positions = self._coordinates.positions
        of_positions = values[:, :positions].sum(axis=1, keepdims=True)
        return self._coordinates.by_kind(of_positions, values[:, positions:].sum(axis=1, keepdims=True))

    def __call__(self, situation: Situation) -> Command:
        error = situation.error / situation.authority
        rate = situation.rate / situation.authority
        distance = np.sqrt(self._sums(error * error))
        closing = self._sums(error * rate) / np.maximum(distance, 1e-300)
        # The wanted rate is −gain · error, which joins the two regimes smoothly.
        gain = 1 / np.sqrt(1 / self._rates**2 + distance / (2 * self._braking))
        gain_rate = -(gain**3) * closing / (4 * self._braking)
        feedback = -gain * rate - gain_rate * error - self._rates * (rate + gain * error)
        feedback /= np.maximum(np.sqrt(self._sums(feedback * feedback)) / _EAGERNESS, 1.0)
        return Command(feedback * situation.authority - situation.drift, np.zeros(len(error), bool))
