"""The filter of an edge: on each axis, a value, its rate and a steady acceleration."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from magswarm_env.base.checks import Array


class Track(NamedTuple):
    """Each (..., 3), in the world frame [m or rad, and per s and s²]."""

    error: Array
    rate: Array
    disturbance: Array


class TrackFilter:
    """A steady Kalman filter with about this `bandwidth` [rad/s], for readings that are means over the last `span` [s].

    Attributes:
        gains: (3,) on an innovation, for each part of a `Track`.
    """

    def __init__(self, bandwidth: float, hold: float, span: float) -> None:
        self._age = span / 2
        self._bend = span**2 / 6
        # In units of the hold, which keeps the equation well scaled.
        step = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])
        read = np.array([1, -self._age / hold, self._bend / hold**2])
        covariance = solve_discrete_are(step.T, read[:, None], np.diag([0, 0, (bandwidth * hold) ** 6]), np.eye(1))
        self.gains = covariance @ read / (read @ covariance @ read + 1) / hold ** np.arange(3)

    def corrected(self, predicted: Track, acceleration: Array, reading: Array) -> Track:
        """`acceleration` is the whole one of the last hold."""
        innovation = reading - predicted.error + self._age * predicted.rate - self._bend * acceleration
        return Track._make(part + gain * innovation for part, gain in zip(predicted, self.gains, strict=True))
