"""One body's attitude: its filter, and a law that allows for the nutation of a body with full wheels.

A hold of ten seconds is as long as that nutation's period, so it is followed exactly, for a body of even inertia.
Errors are small, and all vectors (bodies, 3) are in the world frame.
"""

from typing import NamedTuple

import numpy as np

from baselines.control.neighbourhood.filter import Track, TrackFilter
from magswarm_env.base.checks import Array
from magswarm_env.physics.rotations import cross

_BANDWIDTH = 0.8  # of the filter, in inverse holds
_LEAD = 1.5  # holds of the rate that count toward the error
_KEPT = 0.3  # the share of the sum of the two that a hold leaves


class Nutation(NamedTuple):
    """A spin turns about `axis` (bodies, 3). Across it, a hold multiplies by these complex numbers (bodies, 1).

    Attributes:
        turned: From a spin to the next.
        swept: From a spin to an angle, and from an acceleration to a spin, in holds.
        bent: From an acceleration to an angle, in squared holds.
    """

    axis: Array
    turned: Array
    swept: Array
    bent: Array

    def apply(self, along: float, across: Array, vector: Array) -> Array:
        """`vector`, with its part `along` the axis multiplied by that, and the rest by the complex number `across`."""
        parallel = self.axis * np.einsum("ba,ba->b", self.axis, vector)[:, None]
        return along * parallel + across.real * (vector - parallel) + across.imag * cross(self.axis, vector)


class Pointing:
    """For a body of this mean `inertia` [kg·m²]."""

    def __init__(self, inertia: float, hold: float) -> None:
        self._inertia = inertia
        self._hold = hold
        self._filter = TrackFilter(_BANDWIDTH / hold, hold)

    def nutation(self, momentum: Array) -> Nutation:
        """Under wheels that hold this `momentum` [N·m·s]."""
        size = np.linalg.norm(momentum, axis=1, keepdims=True)
        angle = 1j * np.maximum(size * self._hold / self._inertia, 1e-4)
        swept = np.expm1(angle) / angle
        return Nutation(momentum / size.clip(1e-30), np.exp(angle), swept, (swept - 1) / angle)

    def _after(self, track: Track, acceleration: Array, nutation: Nutation) -> Track:
        gained = (acceleration + track.disturbance) * self._hold
        swept = nutation.apply(1.0, nutation.swept, track.rate) + nutation.apply(0.5, nutation.bent, gained)
        rate = nutation.apply(1.0, nutation.turned, track.rate) + nutation.apply(1.0, nutation.swept, gained)
        return Track(track.error + swept * self._hold, rate, track.disturbance)

    def estimate(self, last: Track, acceleration: Array, nutation: Nutation, reading: Array, seen: Array) -> Track:
        """After a hold in which coils and wheels gave that `acceleration` [rad/s²]."""
        return self._filter.corrected(self._after(last, acceleration, nutation), acceleration, reading, seen)

    def command(self, track: Track, nutation: Nutation) -> Array:
        """The acceleration that coils and wheels should give [rad/s²]."""
        free = self._after(track, np.zeros(track.rate.shape), nutation)
        lead = _LEAD * self._hold
        miss = _KEPT * (track.error + lead * track.rate) - (free.error + lead * free.rate)
        return nutation.apply(1 / (0.5 + _LEAD), 1 / (nutation.bent + _LEAD * nutation.swept), miss) / self._hold**2
