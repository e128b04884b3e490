"""The closed loop near its target as a linear system, found by shaking its readings.

Only inputs and outputs are looked at, so the policy's memory may be anything. Each experiment adds noise that repeats,
once with either sign. Half the difference between those two flights has neither the approach nor any even term in it.
Least squares at each frequency then give the linear loop that is nearest to the true one, at that strength of noise.
"""

from typing import NamedTuple

import numpy as np

from leaderboards.bounds.flight import FIRST_SEED, Flight, NoBound
from leaderboards.bounds.noise import free_axes, reading_errors
from leaderboards.entries.built import BuiltPolicy
from leaderboards.metrics.windows import steady_step
from leaderboards.results.bounds import Margins
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.loop.battery import never_flat

_EXPERIMENTS = 32
_EXPERIMENTS_AN_AXIS = 3
_WITHOUT_NOISE = 0.01  # tolerances, by which a perfect sensor is shaken
_MOST_LINGERING = 0.3  # of a response's energy, in its second half
_FINER = 16  # frequencies between two that were measured
_UNSETTLED = "under its sensors' noise the loop does not settle: it is unstable, too slow, or not smooth at its target"


class LinearLoop(NamedTuple):
    """Responses (lags, m, m) of each free axis to a unit error in one reading of each, so many holds before.

    Attributes:
        errors: Of the true errors.
        readings: Of the readings themselves. That is the loop's sensitivity.
    """

    errors: Array
    readings: Array

    def driven(self, noise: Array) -> Array:
        """(holds, lanes, m) the errors under `noise` of that shape."""
        size = len(noise) + len(self.errors)
        spectrum = np.fft.rfft(noise, size, axis=0) @ np.fft.rfft(self.errors, size, axis=0).mT
        return np.fft.irfft(spectrum, size, axis=0)[: len(noise)]


def identify(built: BuiltPolicy) -> LinearLoop:
    """The noise repeats after a horizon, and is measured through one such period from the scored window on."""
    task = built.task
    free = free_axes(task)
    axes, period, first = int(free.sum()), task.steps, steady_step(task)
    experiments = max(_EXPERIMENTS, _EXPERIMENTS_AN_AXIS * axes)
    tolerances = Coordinates.of_edges(task).tolerance
    strength = np.hypot(*reading_errors(task, task.target))
    strength = np.where(strength > 0, strength, _WITHOUT_NOISE * tolerances)
    shaking = np.random.default_rng(0).standard_normal((period, experiments, axes))
    noise = shaking[(np.arange(first + period) - first) % period] * strength
    seeds = 2 * [*range(FIRST_SEED, FIRST_SEED + experiments)]
    flight = Flight(built, seeds, np.hstack([noise, -noise]), never_flat(task))
    seen = [
        np.hstack([flight.errors(1)[:, -1, free], flight.view.readings()[:, free]])
        for _ in flight.holds(first, _UNSETTLED)
    ]
    with_noise, against = np.split(np.array(seen), 2, axis=1)
    spectra = np.linalg.pinv(np.fft.rfft(shaking, axis=0)) @ np.fft.rfft((with_noise - against) / 2, axis=0)
    responses = np.fft.irfft(spectra.mT, period, axis=0)
    energy = (responses[:, :axes] ** 2).sum(axis=2)
    if np.any(energy[period // 2 :].sum(axis=0) > _MOST_LINGERING * energy.sum(axis=0)):
        raise NoBound(_UNSETTLED)
    return LinearLoop(*np.split(responses / strength, 2, axis=1))


def _crossings(level: Array, *values: Array) -> list[Array]:
    """Each of `values` where `level` passes through zero."""
    at = np.flatnonzero(level[:-1] * level[1:] < 0)
    share = level[at] / (level[at] - level[at + 1])
    return [each[at] + share * (each[at + 1] - each[at]) for each in values]


def margins(loop: LinearLoop, axes: Array, hold: float) -> Margins:
    """The least of those `axes` (m,), with the loop cut at the reading of one, and all the others closed.

    With its gain L, `closed` is L / (1 + L). A factor k on L is unstable where that is 1 / (1 − k), and |L| is 1 where
    its real part is a half.
    """
    size = _FINER * len(loop.readings)
    frequency = 2 * np.pi * np.fft.rfftfreq(size, hold)
    early = loop.readings.diagonal(axis1=1, axis2=2)[: len(loop.readings) // 2, axes]  # the rest is mostly scatter
    gains, phases, delays = [], [], []
    for closed in 1 - np.fft.rfft(early, size, axis=0).T:
        (real,) = _crossings(closed.imag, closed.real)
        gains += [*(1 - 1 / real[real < 0])]
        unity, at = _crossings(closed.real - 0.5, closed, frequency)
        lag = np.angle(unity / (unity - 1))
        phases += [*np.abs(lag)]
        delays += [*(lag % (2 * np.pi) / at)]
    return Margins(gain=min(gains, default=None), phase=min(phases, default=None), delay=min(delays, default=None))
