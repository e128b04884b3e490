"""An extended Kalman filter over the bodies' motion and the hidden parameters of their episode."""

import functools
import math
from typing import NamedTuple

import numpy as np

from baselines.control.estimators import covariance
from baselines.control.estimators.shared import estimate_of
from baselines.control.estimators.slopes import Slopes
from baselines.control.estimators.unknowns import Unknowns
from baselines.control.messages import Belief, Sensed
from magswarm_env import Estimate, Model, Readings
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Errors
from magswarm_env.dynamics.dynamics import to_conditions
from magswarm_env.dynamics.linear import free_motion
from magswarm_env.physics.rotations import to_quaternion, turns_between

_MODEL_ERROR = 0.003  # of what the coils and wheels do in a hold, taken as white noise
_FINEST_READING = 0.002  # in tolerances: no reading is trusted further
_WATCH = 0.1  # the share of each innovation that goes into the running `mean_innovation`
_ALARM = 5.0  # standard deviations of that, beyond which the model is taken to have changed
# What a unit of alarm adds to the deviations: in tolerances and the shared filter's time, and for a gain as it is.
_ALARMED_RATE = 0.03
_ALARMED_BIAS = 0.003
_ALARMED_GAIN = 0.003
_LOST = 6  # holds in a row with an outlier, after which the filter starts again
_LOST_RATE = 2.0  # the deviations that it then has, in the same units
_LOST_BIAS = 0.3


class Posterior(NamedTuple):
    """What the filter knows at the end of a hold. See `Unknowns` for the order of the N unknowns.

    Attributes:
        states: (lanes, n) `STATE`. Only the bodies' relative positions mean anything along a shared axis.
        parameters: (lanes, N) the estimates, with the coordinates and their rates as errors from their targets.
        covariance: (lanes, N, N).
        mean_innovation: (lanes, readings) a running mean of each reading's innovations, in standard deviations.
        outliers: (lanes,) how many holds in a row have had one.
    """

    states: Array
    parameters: Array
    covariance: Array
    mean_innovation: Array
    outliers: Array


class KalmanFilter:
    """See `Estimator`. Its mean moves by the task's own `Model`, with the estimates in place of the hidden draws.

    `forgetting` is the bandwidth that it settles to, as a fraction of the shared estimator's. In a true orbit it
    also estimates so many `harmonics` of the accelerations that come again in each orbit.

    Attributes:
        coordinates: The bodies' own, which it estimates.
        unknowns: All that it estimates.
        slopes: Its linearisation of a hold.
    """

    observe = "raw"

    def __init__(self, model: Model, forgetting: float, harmonics: int = 0) -> None:
        self._task = task = model.task
        self._dynamics = model.dynamics
        self._edges = model.coordinates
        self.coordinates = coordinates = model.dynamics.coordinates
        self.unknowns = unknowns = Unknowns(task, coordinates, harmonics)
        self.slopes = Slopes(model, unknowns)
        self._free = free_motion(task, coordinates)[1][: 2 * coordinates.size] @ np.eye(
            3 * coordinates.size, unknowns.size
        )
        self._edge = self._edges.item[: self._edges.positions]
        self._marked = coordinates.item[coordinates.positions :]
        self._sensed = coordinates.map_to(self._edges)
        self._from_readings = np.linalg.pinv(self._sensed)
        self._watched_by = np.abs(self._sensed).T.copy()
        self._range_noise = np.array(task.sensors.range_noise).T
        # A bias that walks like this gives the filter that bandwidth, if the noise is a third of a tolerance.
        self._walk = np.zeros(unknowns.size)
        self._walk[unknowns.bias] = (
            coordinates.tolerance / 3 * task.hold * (forgetting * coordinates.bandwidth) ** 3
        ) ** 2

    def estimate(self, sensed: Sensed, memory: Posterior | None) -> tuple[Belief, Posterior]:
        """It predicts through the actions that wait."""
        posterior, _ = self.update(self.first(sensed) if memory is None else Posterior(*memory), sensed)
        return self.belief(posterior, sensed), posterior

    def first(self, sensed: Sensed) -> Posterior:
        """What stands for the last posterior in the first call."""
        return self._start(sensed.estimate, sensed.time, ~sensed.fresh)

    def belief(self, posterior: Posterior, sensed: Sensed) -> Belief:
        """For the time at which the next action takes effect."""
        hold = self._task.hold
        states = posterior.states
        for ahead in range(self._task.delay):
            waves = self._dynamics.waves(sensed.actions[:, 1 + ahead], sensed.phase, ahead)
            states = self.advance(
                states, self.unknowns.at(posterior.parameters, sensed.time + (ahead + 0.5) * hold), waves
            )
        time = sensed.time + self._task.delay * hold
        parameters = self.unknowns.at(posterior.parameters, time + hold / 2)
        return Belief(
            estimate=estimate_of(states, time, self._edges, sensed.estimate),
            disturbance=np.matvec(self._sensed, parameters[:, self.unknowns.bias]),
            parameters=to_conditions(self.unknowns.drawn(parameters)),
            covariance=functools.partial(self._covariance_of_edges, posterior),
            time=time,
            states=states,
        )

    def _covariance_of_edges(self, posterior: Posterior) -> Array:
        """At the end of the last hold: a delay adds nothing to it."""
        size = 2 * self.coordinates.size
        both = np.kron(np.eye(2), self._sensed)
        return both @ posterior.covariance[:, :size, :size] @ both.T

    def update(self, last: Posterior, sensed: Sensed, stale: Array | bool = False) -> tuple[Posterior, Array]:
        """One hold on, with the readings that are not `stale` taken in; and (lanes,) their log-likelihood."""
        assert sensed.readings is not None
        rate = self.unknowns.rate
        posterior = self._predict(last, self._dynamics.waves(sensed.actions[:, 0], sensed.phase, -1), sensed.time)
        acceleration = (posterior.parameters[:, rate] - last.parameters[:, rate]) / self._task.hold
        lost = (posterior.outliers >= _LOST) | ~np.isfinite(posterior.parameters).all(axis=1)
        if (anew := sensed.fresh | lost).any():
            seen = Estimate._make(part[anew] for part in sensed.estimate)
            for array, values in zip(posterior, self._start(seen, sensed.time[anew], ~sensed.fresh[anew]), strict=True):
                array[anew] = values
            acceleration[anew] = 0.0
        posterior.states["wheel"] = sensed.estimate.wheel_momentum
        return posterior, self._correct(posterior, sensed.readings, acceleration, stale)

    def _start(self, estimate: Estimate, time: Array, under_way: Array) -> Posterior:
        """Before the first readings, with the bodies where `estimate` puts them at `time` (lanes,).

        They move with their targets, unless the episode is `under_way` (lanes,): then its rates are taken too.
        """
        coordinates = self.coordinates
        lanes = len(time)
        error = np.matvec(self._from_readings, self._edges.flat(estimate.position_error, estimate.attitude_error))
        rate = np.matvec(self._from_readings, self._edges.flat(estimate.velocity, estimate.angular_velocity))
        rate *= under_way[:, None]
        states = coordinates.states(Errors(error, rate), coordinates.targets(time), estimate.wheel_momentum)

        deviation = np.zeros(self.unknowns.size)
        deviation[self.unknowns.rate] = _LOST_RATE * coordinates.tolerance * coordinates.bandwidth
        deviation[self.unknowns.bias] = _LOST_BIAS * coordinates.tolerance * coordinates.bandwidth**2
        parameters = np.tile(self.unknowns.mean, (lanes, 1))
        parameters[:, self.unknowns.value] = error
        parameters[:, self.unknowns.rate] = rate
        return Posterior(
            states=states,
            parameters=parameters,
            covariance=self.unknowns.covariance + under_way[:, None, None] * np.diag(deviation**2),
            mean_innovation=np.zeros((lanes, len(self._sensed))),
            outliers=np.zeros(lanes, int),
        )

    def advance(self, states: Array, parameters: Array, amplitudes: Array) -> Array:
        """`states` one hold later."""
        after = self._dynamics.advance(states, amplitudes, self.unknowns.drawn(parameters))
        if len(self._marked):
            gained = parameters[:, self.unknowns.bias] * ~self.coordinates.is_position * self._task.hold
            self.coordinates.shift(after, gained * self._task.hold / 2, gained)
        return after

    def _predict(self, posterior: Posterior, amplitudes: Array, time: Array) -> Posterior:
        """`posterior` at `time` (lanes,), one hold later, in new arrays."""
        unknowns = self.unknowns
        hold = self._task.hold
        states = self.advance(posterior.states, unknowns.at(posterior.parameters, time - hold / 2), amplitudes)
        errors = self.coordinates.errors(states, self.coordinates.targets(time))
        parameters = posterior.parameters.copy()
        parameters[:, unknowns.value] = errors.value
        parameters[:, unknowns.rate] = errors.rate
        moved, gained = self.slopes(posterior.states, unknowns.drawn(parameters), amplitudes)
        for slopes in (moved, gained):  # from the logarithm
            slopes[:, unknowns.lightness] /= parameters[:, unknowns.lightness, None]
        if unknowns.swings.start < unknowns.size:
            gained[:, unknowns.swings] = hold * unknowns.by_swings(time - hold / 2)
            moved[:, unknowns.swings] = hold / 2 * gained[:, unknowns.swings]
        noise = self._noise(posterior, errors, gained)
        after = covariance.propagate(posterior.covariance, self._free, moved, gained, noise)
        return Posterior(states, parameters, after, posterior.mean_innovation.copy(), posterior.outliers.copy())

    def _noise(self, posterior: Posterior, after: Errors, gained: Array) -> Array:
        """(lanes, N) the variance that a hold adds. It is inflated while the innovations are biased."""
        unknowns = self.unknowns
        coordinates = self.coordinates
        noise = np.tile(self._walk, (len(gained), 1))
        by_coils = sum(gained[:, gain] ** 2 for gain in range(unknowns.gain.start, unknowns.gain.stop))
        by_wheels = (after.rate - posterior.parameters[:, unknowns.rate]) ** 2 * ~coordinates.is_position
        noise[:, unknowns.rate] = (
            _MODEL_ERROR**2 + unknowns.phase_deviation**2
        ) * by_coils + _MODEL_ERROR**2 * by_wheels
        excess = np.maximum(posterior.mean_innovation**2 * (2 - _WATCH) / _WATCH - _ALARM**2, 0.0)
        alarm = np.matvec(self._watched_by, excess)
        speed = coordinates.tolerance * coordinates.bandwidth
        noise[:, unknowns.rate] += alarm * (_ALARMED_RATE * speed) ** 2
        noise[:, unknowns.bias] += alarm * (_ALARMED_BIAS * speed * coordinates.bandwidth) ** 2
        noise[:, unknowns.gain] += alarm.max(axis=1, keepdims=True).clip(0, 10) * _ALARMED_GAIN**2
        return noise

    def _variance(self, readings: Readings) -> Array:
        """(lanes, readings), infinite where one is missing."""
        task = self._task
        sensors = task.sensors
        single = np.interp(np.linalg.norm(readings.separation, axis=-1), *self._range_noise) ** 2
        ranges = task.noise**2 * (single + sensors.range_step**2 / 12) * sensors.range_period / task.hold
        ranges = np.where(readings.range_seen, ranges.clip((_FINEST_READING * task.position_tolerance) ** 2), math.inf)
        marker = max(task.noise * sensors.marker_noise, _FINEST_READING * task.attitude_tolerance) ** 2
        markers = np.where(readings.marker_seen, marker, math.inf)
        return np.hstack([ranges.take(self._edge, axis=1), markers.take(self._marked, axis=1)])

    def _correct(self, posterior: Posterior, readings: Readings, acceleration: Array, stale: Array | bool) -> Array:
        """Take `readings` into `posterior`, in place. `acceleration` (lanes, m) is the errors' in their hold.

        Returns (lanes,) the logarithm of their likelihood.
        """
        unknowns = self.unknowns
        coordinates = self.coordinates
        states = posterior.states
        parameters = posterior.parameters
        ranges = len(self._edge)
        turn = readings.attitude_error
        if len(self._marked):
            turn = turns_between(states["attitude"], to_quaternion(turn, coordinates.attitudes))
        innovation = self._edges.flat(readings.position_error, turn)
        age = np.zeros(innovation.shape)
        age[:, :ranges] = back = readings.range_age[:, self._edge]
        value, rate, bend = (
            np.matvec(self._sensed[:ranges], each)
            for each in (parameters[:, unknowns.value], parameters[:, unknowns.rate], acceleration)
        )
        # A range reading is a mean over the hold, and so sees the bend of the path as well.
        innovation[:, :ranges] -= value - rate * back + bend / 2 * (back**2 + self._task.hold**2 / 12)
        change = np.zeros(parameters.shape)
        link = np.empty(unknowns.size)
        fit = np.zeros(len(parameters))
        variance = np.where(stale, math.inf, self._variance(readings))
        covariance.correct(posterior.covariance, self._sensed, age, variance, innovation, link, change, fit)
        parameters += change
        unknowns.keep_physical(parameters)
        coordinates.shift(states, change[:, unknowns.value], change[:, unknowns.rate])
        posterior.mean_innovation[:] += _WATCH * (innovation - posterior.mean_innovation)
        posterior.outliers[:] = (posterior.outliers + 1) * (np.abs(innovation) >= covariance.OUTLIER).any(axis=1)
        return fit
