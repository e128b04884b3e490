"""An extended Kalman filter over the bodies' motion and the hidden parameters of their episode."""

import math
from typing import NamedTuple

import numpy as np

from baselines.control.kalman import covariance
from baselines.control.kalman.coordinates import Coordinates, Errors, turns_between
from baselines.control.kalman.response import Response
from baselines.control.kalman.unknowns import Unknowns
from magswarm_env import Estimate, Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.drive import ActionMap
from magswarm_env.loop.readings import Readings
from magswarm_env.physics.rigid import STATE
from magswarm_env.physics.rotations import to_quaternion
from magswarm_env.simulator.integrator import Integrator, rig_of

_MODEL_ERROR = 0.003  # of what the coils and wheels do in a hold, taken as white noise
_FINEST_READING = 0.002  # in tolerances: no reading is trusted further
_WATCH = 0.1  # the share of each surprise that goes into the running `lean`
_ALARM = 5.0  # standard deviations of that, beyond which the model is taken to have changed
# What a unit of alarm adds to the doubts: in tolerances and the shared filter's time, and for a gain as it is.
_ALARMED_RATE = 0.03
_ALARMED_BIAS = 0.003
_ALARMED_GAIN = 0.003
_LOST = 6  # holds in a row with an outlier, after which the filter starts again
_LOST_RATE = 2.0  # the doubts that it then has, in the same units
_LOST_BIAS = 0.3


class Belief(NamedTuple):
    """What the filter knows at the end of a hold. See `Unknowns` for the order of the N unknowns.

    Attributes:
        states: (lanes, n) `STATE`. Only the bodies' relative positions mean anything along a shared axis.
        parameters: (lanes, N) the estimates, with the coordinates and their rates as errors from their targets.
        covariance: (lanes, N, N).
        lean: (lanes, readings) a running mean of each reading's surprises, in standard deviations.
        outliers: (lanes,) how many holds in a row have had one.
    """

    states: Array
    parameters: Array
    covariance: Array
    lean: Array
    outliers: Array


def _free_motion(task: Task, coordinates: Coordinates, unknowns: Unknowns) -> Array:
    """(2m, N) how a hold without coils takes the unknowns to the coordinates and their rates."""
    from scipy.linalg import expm

    m = coordinates.size
    rates = np.eye(3 * m, k=m)
    drag = np.array([body.drag for body in task.bodies])
    rates[unknowns.rate, unknowns.rate] = -np.diag(drag[coordinates.body] * coordinates.is_position)
    if task.orbit:
        each = np.eye(m // 3)
        rates[unknowns.rate, unknowns.value] = np.kron(each, task.orbit.matrix[3:, :3])
        rates[unknowns.rate, unknowns.rate] = np.kron(each, task.orbit.matrix[3:, 3:])
    return expm(rates * task.hold)[: 2 * m] @ np.eye(3 * m, unknowns.size)


class KalmanFilter:
    """Its mean moves by the simulator's own kernels, with the estimates in place of the hidden draws.

    `forgetting` is the bandwidth that it settles to, as a fraction of the shared estimator's.

    Attributes:
        coordinates, unknowns, response: The task's.
    """

    def __init__(self, task: Task, forgetting: float) -> None:
        self.coordinates = coordinates = Coordinates(task)
        self.unknowns = unknowns = Unknowns(task, coordinates)
        self.response = Response(task, coordinates, unknowns)
        self._task = task
        self._integrator = Integrator(task, rig_of(task), task.hold)
        self._actions = ActionMap(task)
        self._carriers = np.array(task.carriers)
        self._free = _free_motion(task, coordinates, unknowns)
        self._ranged = task.edge_slides
        self._edge = np.nonzero(self._ranged)[0]
        self._marked = coordinates.body[coordinates.positions :]
        first, second = task.ends
        ranges = (coordinates.to_bodies[second] - coordinates.to_bodies[first])[self._ranged]
        self._sensed = np.vstack([ranges, np.eye(coordinates.size)[coordinates.positions :]])
        self._from_readings = np.linalg.pinv(self._sensed)
        self._watched_by = np.abs(self._sensed).T.copy()
        self._range_noise = np.array(task.sensors.range_noise).T
        # A bias that walks like this gives the filter that bandwidth, if the noise is a third of a tolerance.
        self._walk = np.zeros(unknowns.size)
        self._walk[unknowns.bias] = (
            coordinates.tolerance / 3 * task.hold * (forgetting * coordinates.bandwidth) ** 3
        ) ** 2

    def start(self, estimate: Estimate, time: Array, under_way: Array) -> Belief:
        """Before the first readings, with the bodies where `estimate` puts them at `time` (lanes,).

        They move with their targets, unless the episode is `under_way` (lanes,): then its rates are taken too.
        """
        coordinates = self.coordinates
        lanes = len(time)
        targets = coordinates.targets(time)
        states = np.zeros(targets.position.shape[:2], STATE)
        states["position"] = targets.position
        states["velocity"] = targets.velocity
        states["attitude"] = coordinates.attitudes
        states["wheel"] = estimate.wheel_momentum
        error = np.matvec(self._from_readings, self._stacked(estimate.position_error, estimate.attitude_error))
        rate = np.matvec(self._from_readings, self._stacked(estimate.velocity, estimate.angular_velocity))
        rate *= under_way[:, None]
        coordinates.shift(states, error, rate)
        doubt = np.zeros(self.unknowns.size)
        doubt[self.unknowns.rate] = _LOST_RATE * coordinates.tolerance * coordinates.bandwidth
        doubt[self.unknowns.bias] = _LOST_BIAS * coordinates.tolerance * coordinates.bandwidth**2
        parameters = np.tile(self.unknowns.mean, (lanes, 1))
        parameters[:, self.unknowns.value] = error
        parameters[:, self.unknowns.rate] = rate
        return Belief(
            states=states,
            parameters=parameters,
            covariance=self.unknowns.covariance + under_way[:, None, None] * np.diag(doubt**2),
            lean=np.zeros((lanes, len(self._sensed))),
            outliers=np.zeros(lanes, int),
        )

    def is_lost(self, belief: Belief) -> Array:
        """(lanes,) whether the readings have left `belief` so far behind that it should start again."""
        return (belief.outliers >= _LOST) | ~np.isfinite(belief.parameters).all(axis=1)

    def amplitudes(self, action: Array, phase: Array) -> Array:
        """(lanes, n, slots, 2, 3) in SI, for waves that start with a hold whose carriers start at `phase` [rad]."""
        amplitudes = self._actions.slots(action * self._actions.units)
        waves = amplitudes[:, :, : len(self._carriers)]
        sin = np.sin(phase)[:, None, :, None]
        cos = np.cos(phase)[:, None, :, None]
        sine = waves[..., 0, :].copy()
        cosine = waves[..., 1, :].copy()
        waves[..., 0, :] = sine * cos - cosine * sin
        waves[..., 1, :] = sine * sin + cosine * cos
        return amplitudes

    def advance(self, states: Array, parameters: Array, amplitudes: Array) -> Array:
        """`states` one hold later."""
        first = np.ones(len(states), np.int64)
        after = self._integrator.trace(states, first, amplitudes, self.unknowns.drawn(parameters), 1)[:, 1].copy()
        if len(self._marked):
            gained = parameters[:, self.unknowns.bias] * ~self.coordinates.is_position * self._task.hold
            self.coordinates.shift(after, gained * self._task.hold / 2, gained)
        return after

    def predict(self, belief: Belief, amplitudes: Array, time: Array) -> Belief:
        """`belief` at `time` (lanes,), one hold later, in new arrays."""
        unknowns = self.unknowns
        states = self.advance(belief.states, belief.parameters, amplitudes)
        errors = self.coordinates.errors(states, self.coordinates.targets(time))
        parameters = belief.parameters.copy()
        parameters[:, unknowns.value] = errors.value
        parameters[:, unknowns.rate] = errors.rate
        moved, gained = self.response.slopes(belief.states, unknowns.drawn(parameters), amplitudes)
        for slopes in (moved, gained):  # from the logarithm
            slopes[:, unknowns.lightness] /= parameters[:, unknowns.lightness, None]
        noise = self._noise(belief, errors, gained)
        after = covariance.propagate(belief.covariance, self._free, moved, gained, noise)
        return Belief(states, parameters, after, belief.lean.copy(), belief.outliers.copy())

    def _noise(self, belief: Belief, after: Errors, gained: Array) -> Array:
        """(lanes, N) the variance that a hold adds. While the surprises lean one way, the filter doubts itself more."""
        unknowns = self.unknowns
        coordinates = self.coordinates
        noise = np.tile(self._walk, (len(gained), 1))
        by_coils = sum(gained[:, gain] ** 2 for gain in range(unknowns.gain.start, unknowns.gain.stop))
        by_wheels = (after.rate - belief.parameters[:, unknowns.rate]) ** 2 * ~coordinates.is_position
        noise[:, unknowns.rate] = (_MODEL_ERROR**2 + unknowns.phase_doubt**2) * by_coils + _MODEL_ERROR**2 * by_wheels
        excess = np.maximum(belief.lean**2 * (2 - _WATCH) / _WATCH - _ALARM**2, 0.0)
        alarm = np.matvec(self._watched_by, excess)
        speed = coordinates.tolerance * coordinates.bandwidth
        noise[:, unknowns.rate] += alarm * (_ALARMED_RATE * speed) ** 2
        noise[:, unknowns.bias] += alarm * (_ALARMED_BIAS * speed * coordinates.bandwidth) ** 2
        noise[:, unknowns.gain] += alarm.max(axis=1, keepdims=True).clip(0, 10) * _ALARMED_GAIN**2
        return noise

    def _stacked(self, of_edges: Array, of_bodies: Array) -> Array:
        """(lanes, readings) from vectors of the edges and of the bodies."""
        attitudes = self.coordinates.gather(np.zeros_like(of_bodies), of_bodies)[:, self.coordinates.positions :]
        return np.ascontiguousarray(np.hstack([of_edges[:, self._ranged], attitudes]))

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

    def correct(self, belief: Belief, readings: Readings, acceleration: Array) -> None:
        """Take `readings` into `belief`, in place. `acceleration` (lanes, m) is that of the errors over their hold."""
        unknowns = self.unknowns
        coordinates = self.coordinates
        states = belief.states
        parameters = belief.parameters
        ranges = len(self._edge)
        turn = readings.attitude_error
        if len(self._marked):
            turn = turns_between(states["attitude"], to_quaternion(turn, coordinates.attitudes))
        surprise = self._stacked(readings.position_error, turn)
        age = np.zeros(surprise.shape)
        age[:, :ranges] = back = readings.range_age[:, self._edge]
        value, rate, bend = (
            np.matvec(self._sensed[:ranges], each)
            for each in (parameters[:, unknowns.value], parameters[:, unknowns.rate], acceleration)
        )
        # A range reading is a mean over the hold, and so sees the bend of the path as well.
        surprise[:, :ranges] -= value - rate * back + bend / 2 * (back**2 + self._task.hold**2 / 12)
        change = np.zeros(parameters.shape)
        link = np.empty(unknowns.size)
        covariance.correct(belief.covariance, self._sensed, age, self._variance(readings), surprise, link, change)
        parameters += change
        unknowns.keep_physical(parameters)
        coordinates.shift(states, change[:, unknowns.value], change[:, unknowns.rate])
        belief.lean[:] += _WATCH * (surprise - belief.lean)
        belief.outliers[:] = (belief.outliers + 1) * (np.abs(surprise) >= covariance.OUTLIER).any(axis=1)
