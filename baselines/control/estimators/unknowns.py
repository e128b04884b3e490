"""What the filter estimates, in which order, and what the task says of it beforehand."""

import math

import numpy as np

from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.physics.orbit import J2
from magswarm_env.physics.rigid import DRAWN
from magswarm_env.tasks.disturbances.clock_error import ClockError
from magswarm_env.tasks.disturbances.earth_field import EarthField
from magswarm_env.tasks.disturbances.gain_error import GainError
from magswarm_env.tasks.disturbances.mass_error import MassError
from magswarm_env.tasks.disturbances.slope import Slope

_UNIFORM = 1 / math.sqrt(3)  # the standard deviation of a draw from [−1, 1]
_LEAST_RATIO_DEVIATION = 0.005
_RATIOS = (0.05, 5.0)  # the estimates of gains and of inverse masses stay within these
# A start is never quite at rest, nor a track quite level. These are in tolerances and the shared filter's time.
_LEAST_RATE_DEVIATION = 0.03
_LEAST_BIAS_DEVIATION = 1e-3
_PRESSED = 0.3  # about how much two bodies' accelerations differ in a true orbit, beside the most that either has
_FALLING = 0.3  # each harmonic of that, beside the one below it
_UNREAD = 100.0  # the deviation of a coordinate before its first reading, in tolerances


def _spread(task: Task, kind: type[Slope | GainError | MassError | ClockError]) -> float:
    """Of all the task's disturbances of one `kind` together."""
    return math.hypot(*(each.spread for each in task.all_disturbances if isinstance(each, kind)))


def _gravity_left_out(task: Task) -> float:
    """About the most by which true gravity differs from the linear model across the formation [m/s²]."""
    assert task.orbit is not None
    assert task.true_orbit is not None
    return (
        10 * (J2 + task.true_orbit.eccentricity) * task.orbit.rates.mean_motion**2 * np.ptp(task.target, axis=0).max()
    )


class Unknowns:
    """The filter's N unknowns. The slices below index them.

    Attributes:
        size: N.
        value: The m coordinates [m, rad].
        rate: Their rates.
        bias: Their steady accelerations: for a position the slope, less that of body 0 on a shared axis.
        gain: Each winding's true dipole over the commanded one.
        lightness: The nominal mass over the true one, of each body that slides.
        field: The Earth's field [T]; empty if it moves nothing.
        swings: For the sine and the cosine of each of the orbit's `harmonics`, the positions' accelerations.
        gain_slots: (n, 3) the index of each winding's gain, or −1.
        lightness_slots: (n,) likewise.
        mean: (N,) before any reading; zero for the coordinates and their rates.
        covariance: (N, N) likewise.
        phase_deviation: The standard deviation of the phase between two bodies' carriers [rad].
    """

    def __init__(self, task: Task, coordinates: Coordinates, harmonics: int = 0) -> None:
        self._coordinates = coordinates
        orders = np.arange(1, 1 + (harmonics if task.true_orbit else 0))
        self._rates = orders * (task.orbit.rates.mean_motion if task.orbit else 0.0)
        self._mass = task.mass
        self._wound = np.array([body.coil.peak_dipole > 0 for body in task.bodies])
        self._sliding = task.slides.any(axis=1)
        fields = [(each.horizontal, each.upward) for each in task.all_disturbances if isinstance(each, EarthField)]
        horizontal, upward = task.disturbance * np.array(fields).T
        felt = task.fidelity == "resolved" and task.turns.any() and (horizontal.any() or upward.any())
        m = coordinates.size
        swings = 2 * len(orders) * coordinates.positions
        ends = np.cumsum([0, m, m, m, self._wound.sum(), self._sliding.sum(), 3 * felt, swings]).tolist()
        self.value, self.rate, self.bias, self.gain, self.lightness, self.field, self.swings = map(
            slice, ends, ends[1:]
        )
        self.size: int = ends[-1]
        index = np.arange(self.size)
        self.gain_slots = np.full(self._wound.shape, -1)
        self.gain_slots[self._wound] = index[self.gain]
        self.lightness_slots = np.full(len(task.bodies), -1)
        self.lightness_slots[self._sliding] = index[self.lightness]

        mismatch = task.mismatch * _UNIFORM
        self.phase_deviation = max(task.carriers) * mismatch * _spread(task, ClockError)
        self.mean = np.zeros(self.size)
        known_slope = task.disturbance * task.slides * [body.slope for body in task.bodies]
        self.mean[self.bias] = coordinates.gather(known_slope[None])[0]
        self.mean[self.gain] = self.mean[self.lightness] = 1.0
        deviation = np.zeros(self.size)
        deviation[self.value] = _UNREAD * coordinates.tolerance
        deviation[self.rate] = _LEAST_RATE_DEVIATION * coordinates.tolerance * coordinates.bandwidth
        deviation[self.bias] = _LEAST_BIAS_DEVIATION * coordinates.tolerance * coordinates.bandwidth**2
        deviation[self.gain] = max(mismatch * _spread(task, GainError), _LEAST_RATIO_DEVIATION)
        deviation[self.lightness] = max(mismatch * _spread(task, MassError), _LEAST_RATIO_DEVIATION)
        if felt:  # any heading
            level = math.hypot(*horizontal) / math.sqrt(2)
            self.mean[self.field] = 0.0, 0.0, upward.sum()
            deviation[self.field] = level, level, 0.3 * abs(upward.sum())
        if swings:
            pressed = np.abs(task.extremes().slope).max() + _gravity_left_out(task)
            deviation[self.bias][: coordinates.positions] += _PRESSED * pressed
            deviation[self.swings] = np.repeat(_PRESSED * pressed * _FALLING**orders, 2 * coordinates.positions)
        self.covariance = np.diag(deviation**2)
        speeds = np.array([[body.speed_spread] for body in task.bodies])
        self.covariance[self.rate, self.rate] += self._of_draws(speeds)
        self.covariance[self.bias, self.bias] += self._of_draws(task.disturbance * _spread(task, Slope))

    def _of_draws(self, spread: Array | float) -> Array:
        """(m, m) the covariance of the coordinates when each body draws uniformly along each axis."""
        n = len(self._mass)
        effects = self._coordinates.gather(np.eye(3 * n).reshape(-1, n, 3) * _UNIFORM * spread)
        return effects.T @ effects

    def keep_physical(self, parameters: Array) -> None:
        """Clip the ratios in `parameters` (lanes, N) in place."""
        ratios = parameters[:, self.gain.start : self.lightness.stop]
        ratios.clip(*_RATIOS, out=ratios)

    def by_swings(self, time: Array) -> Array:
        """(lanes, swings, m) the coordinates' accelerations at `time` (lanes,), for a unit of each of the `swings`."""
        angles = np.outer(time, self._rates)
        waves = np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(time), -1, 1, 1)
        each = waves * np.eye(self._coordinates.positions, self._coordinates.size)
        return each.reshape(len(time), -1, self._coordinates.size)

    def at(self, parameters: Array, time: Array) -> Array:
        """`parameters` (lanes, N), with what swings round the orbit added to the bias, as it is at `time` (lanes,)."""
        if not len(self._rates):
            return parameters
        parameters = parameters.copy()
        parameters[:, self.bias] += np.vecmat(parameters[:, self.swings], self.by_swings(time))
        return parameters

    def drawn(self, parameters: Array) -> Array:
        """(lanes, n) `DRAWN`: `parameters` (lanes, N) as the simulator reads them. It has no bias on an attitude."""
        drawn = np.zeros((len(parameters), len(self._mass)), DRAWN)
        drawn["slope"] = self._coordinates.linear(parameters[:, self.bias])
        drawn["gain"] = 1.0
        drawn["gain"][:, self._wound] = parameters[:, self.gain]
        drawn["mass"] = self._mass
        drawn["mass"][:, self._sliding] /= parameters[:, self.lightness]
        if self.field.start < self.field.stop:
            drawn["field"] = parameters[:, None, self.field]
        return drawn
