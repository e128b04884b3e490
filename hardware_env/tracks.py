"""A few rival accounts of one range or angle: Kalman filters that differ in which readings they took for wild."""

import math
from typing import NamedTuple

import numpy as np

from hardware_env.response import Push
from magswarm_env.base.checks import Array

# A track's state. The acceleration is `SLOPE + GAIN · push`, and what the Earth's field adds by its two level parts.
VALUE, RATE, SLOPE, GAIN, FIELD_X, FIELD_Y = range(6)
SPANS = np.array([0.25, 1.0, 4.0])  # [s] over which a track's innovations are averaged

_MOST_TRACKS = 6
_HOPELESS = 30.0  # costs are negative logarithms of probabilities; this much more than the best's
_BURST_BEGINS = 10.0
_BURST_GOES_ON = 4.5
_GATE = 6.0  # deviations, beyond which no track believes a reading
UNKNOWN_DRAG = 0.015  # [1/s] a deviation
_JITTER = 0.05  # of the usual slope: what shakes a body, as a mean over one second
_CREEP = 0.02  # of the usual slope: how far it may change in one second while the body rests
_LASTING = 0.1  # the share of what the model misses that does so too


class Scale(NamedTuple):
    """What is usual for a channel, in its own unit [m or rad] and in seconds.

    Attributes:
        speed: A brisk rate.
        slope: The deviation of the acceleration with the coils off, and `steepest` the most that it can be.
        gain: The deviation of the motion's size from the model's, as a share of that.
        stretch: The travel over which that slope, and the model's error, may change altogether.
        drag: The known part [1/s].
        hold: The time for which the model's error stays the same.
        leeway: Multiplies all that the model leaves unexplained.
        period: Of an angle.
    """

    speed: float
    slope: float
    steepest: float
    gain: float
    stretch: float
    drag: float
    hold: float
    leeway: float
    period: float = math.inf


class Tracks(NamedTuple):
    """Each field has a row for each track, from the likeliest down.

    Attributes:
        mean, covariance: Of its state.
        cost: Over the likeliest's.
        wild: A bit for each of its last 62 readings that it took for wild, with the latest as the lowest.
        outage: The time that wild readings have taken, less what the others have made good [s].
        innovations: For each of `SPANS`, the fading sum of its innovations, in deviations.
        variances: What the squares of those sums should be.
    """

    mean: Array
    covariance: Array
    cost: Array
    wild: Array
    outage: Array
    innovations: Array
    variances: Array

    @classmethod
    def starting(cls, value: float, noise: float, outage: float, scale: Scale) -> "Tracks":
        """One, from a first reading."""
        spreads = noise, scale.speed, *(scale.leeway * each for each in (scale.slope, scale.gain, 1.0, 1.0))
        return cls(
            mean=np.array([[value, 0.0, 0.0, 1.0, 0.0, 0.0]]),
            covariance=np.diag(np.square(spreads))[None],
            cost=np.zeros(1),
            wild=np.zeros(1, np.int64),
            outage=np.array([outage]),
            innovations=np.zeros((1, len(SPANS))),
            variances=np.zeros((1, len(SPANS))),
        )

    def released(self, scale: Scale) -> "Tracks":
        """For a body that may have been held until now, so that its slope has not shown."""
        covariance = self.covariance.copy()
        covariance[:, SLOPE, SLOPE] += (scale.slope * scale.leeway) ** 2
        return self._replace(covariance=covariance)

    def acceleration(self, push: float) -> tuple[float, float]:
        """The mean and the deviation of what the likeliest expects under that mean `push`, the Earth's field aside."""
        weights = np.array([1.0, push])
        parts = np.s_[SLOPE : GAIN + 1]
        return float(weights @ self.mean[0, parts]), math.sqrt(weights @ self.covariance[0, parts, parts] @ weights)

    def misses(self, value: float, scale: Scale) -> Array:
        """How far a reading is from each one's value, the short way round."""
        miss = value - self.mean[:, VALUE]
        return miss if scale.period == math.inf else (miss + scale.period / 2) % scale.period - scale.period / 2

    def moved(self, time: float, push: Push, scale: Scale) -> "Tracks":
        """`time` [s] later."""
        rate, gain = self.mean[0, RATE], max(abs(self.mean[0, GAIN]), 1)
        half = time**2 / 2
        accelerations = np.array([1.0, push.mean, *push.by_field])
        flow = np.eye(FIELD_Y + 1)
        flow[VALUE, RATE] = time
        flow[RATE, RATE] -= min(scale.drag * time, 1)
        flow[VALUE, SLOPE:] = half * accelerations
        flow[RATE, SLOPE:] = time * accelerations
        missed = push.spread * gain
        density = missed**2 * scale.hold + (_JITTER * scale.slope) ** 2 + 2 * (UNKNOWN_DRAG * rate) ** 2
        travel = abs(rate) * time / scale.stretch
        added = np.diag([density * time**3 / 3, density * time, 0, travel * (scale.gain * gain / 2) ** 2, 0, 0])
        wandering = (_CREEP * scale.slope) ** 2 + (_LASTING * missed) ** 2
        added[SLOPE, SLOPE] = travel * (scale.slope / 2) ** 2 + time * wandering
        added[VALUE, RATE] = added[RATE, VALUE] = density * half
        covariance = flow @ self.covariance @ flow.T + scale.leeway**2 * added
        return self._replace(mean=self.mean @ flow.T, covariance=covariance)

    def after(self, value: float, noise: float, gap: float, outages: tuple[Array, Array], scale: Scale) -> "Tracks":
        """The likeliest of those that believe a reading and those that do not, whose `outages` these are.

        It comes `gap` [s] after the one before.
        """
        innovation = self.misses(value, scale)
        shared = self.covariance[:, VALUE]
        variance = shared[:, VALUE] + noise**2
        size = innovation / np.sqrt(variance)
        weight = shared / variance[:, None]
        fading = np.exp(-gap / SPANS)
        history = (self.wild & (1 << 61) - 1) << 1
        believing = Tracks(
            mean=self.mean + weight * innovation[:, None],
            covariance=self.covariance - weight[:, :, None] * shared[:, None],
            cost=np.where(np.abs(size) < _GATE, self.cost + (size**2 + np.log(variance / variance[0])) / 2, np.inf),
            wild=history,
            outage=outages[0],
            innovations=fading * self.innovations + size[:, None],
            variances=fading**2 * self.variances + 1,
        )
        burst = np.where(self.wild & 1, _BURST_GOES_ON, _BURST_BEGINS)
        rejecting = self._replace(cost=self.cost + burst, wild=history | 1, outage=outages[1])
        costs = np.concatenate([believing.cost, rejecting.cost])
        kept = costs.argsort()[:_MOST_TRACKS]
        kept = kept[costs[kept] < costs[kept[0]] + _HOPELESS]
        found = Tracks._make(np.concatenate(both)[kept] for both in zip(believing, rejecting, strict=True))
        return found._replace(cost=found.cost - found.cost[0])
