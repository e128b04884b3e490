"""The law "braking": a braking curve far from the target, and two equal poles near it."""

import math

import numpy as np

from baselines.control.actuators import Actuators
from baselines.control.situation import Situation
from magswarm_env.base.checks import Array

_FASTEST = 0.5  # the largest rate, in inverse holds
_NOISE = 0.05  # about an estimator's error, in tolerances
_FOR_NOISE = 0.05  # the share of the batteries
_EAGERNESS = 1.5  # the most that the feedback asks for, in authorities, which are cautious


def feedback_rates(actuators: Actuators, rate: float) -> Array:
    """(m,) `rate` times the shared estimator's bandwidths, as far as the hold allows [1/s]."""
    return np.minimum(rate * actuators.coordinates.bandwidth, _FASTEST / actuators.model.task.hold)


def affordable_rate(actuators: Actuators) -> float:
    """The `rate` at which answering the estimator's noise takes a small share of the batteries."""
    task = actuators.model.task
    coordinates = actuators.coordinates
    price = actuators.price(actuators.forms_at(task.target))[0]
    joules_at_one = price @ (_NOISE * coordinates.tolerance * coordinates.bandwidth**2) * task.horizon
    return math.sqrt(_FOR_NOISE * task.batteries.sum() / joules_at_one) if joules_at_one else math.inf


class BrakingLaw:
    """See `Law`. It steers the rate to `−k e` near the target, and far off to the speed from which it can still stop.

    k is from `feedback_rates`, and stopping may take the share `braking` of the authority. The positions brake as one,
    and so do the attitudes, so that the bodies move in straight lines and arrive together.
    """

    def __init__(self, actuators: Actuators, rate: float, braking: float) -> None:
        self._actuators = actuators
        self._coordinates = actuators.coordinates
        self._rates = feedback_rates(actuators, rate)
        self._braking = braking

    def _sums(self, values: Array) -> Array:
        """(lanes, m) for each coordinate, the sum of `values` over its kind."""
        positions = self._coordinates.positions
        of_positions = values[:, :positions].sum(axis=1, keepdims=True)
        return self._coordinates.by_kind(of_positions, values[:, positions:].sum(axis=1, keepdims=True))

    def command(self, situation: Situation, memory: None) -> tuple[Array, None]:
        actuators = self._actuators
        authority = actuators.authority(situation.forms)
        error = actuators.from_edges(situation.error) / authority
        rate = actuators.from_edges(situation.rate) / authority
        distance = np.sqrt(self._sums(error * error))
        closing = self._sums(error * rate) / np.maximum(distance, 1e-300)
        # The wanted rate is −gain · error, which joins the two regimes smoothly.
        gain = 1 / np.sqrt(1 / self._rates**2 + distance / (2 * self._braking))
        gain_rate = -(gain**3) * closing / (4 * self._braking)
        feedback = -gain * rate - gain_rate * error - self._rates * (rate + gain * error)
        feedback /= np.maximum(np.sqrt(self._sums(feedback * feedback)) / _EAGERNESS, 1.0)
        return actuators.to_edges(feedback * authority) - situation.drift, None
