"""What a path must keep to, as residuals that are zero where it does."""

from typing import NamedTuple

import numpy as np

from baselines.control.actuators import Actuators
from baselines.control.planning.bodies import Bodies
from baselines.control.planning.energy import Episode
from baselines.control.planning.path import Path, weights_at
from magswarm_env.base.checks import Array

_CHECKS = 4  # of the keep-out zones in each segment
_ZONE_WEIGHT = 2.0  # the residual of a body that has used up its margin
_WHEEL_SHARE = 0.6  # of the wheels' momentum that the bodies' motion may take
_AT_KNOTS = 0.05  # the weight of the momentum at a knot, beside that of its mean
_STOPPING = 0.05  # a rate that is left counts as the error that it brings in this share of the horizon
_STEP = 1e-3  # of a finite difference, in tolerances


class Breach(NamedTuple):
    """`residuals` (rows,), and if it was asked for, their `jacobian` (rows, segments, p) by the accelerations."""

    residuals: Array
    jacobian: Array | None


def _subdivided(knots: Array, parts: int) -> Array:
    return np.interp(np.arange(parts * (len(knots) - 1) + 1) / parts, np.arange(len(knots)), knots)


class Limits:
    """A path must end at rest on the target, keep the bodies apart, and leave its angular momentum to the wheels."""

    def __init__(self, actuators: Actuators, bodies: Bodies) -> None:
        task = actuators.model.task
        self._bodies = bodies
        self._tolerance = actuators.coordinates.tolerance[bodies.planned]
        self._stopping = _STOPPING * task.horizon
        pairs = actuators.model.dynamics.coils.pairs
        self._j, self._k = pairs["j"], pairs["k"]
        self._margin = actuators.margins
        self._nearest = pairs["contact"] + self._margin
        self._parting = (bodies.moved[:, self._j] - bodies.moved[:, self._k]).swapaxes(0, 1)
        self._floating = actuators.wheels.floating
        self._capacity = _WHEEL_SHARE * task.wheel_limits[:, 1].sum()
        # Without wheels, a miss of this much moves the bodies by a tolerance in a fiftieth of the horizon.
        arms = np.linalg.norm(task.target - task.target.mean(axis=0), axis=1)
        self._momentum_unit = 0.5 * self._capacity or task.mass @ arms * task.position_tolerance / (task.horizon / 50)

    def breaches(self, path: Path, episode: Episode, slopes: bool, firmness: float) -> list[Breach]:
        found = [self._ending(path), self._zones(path, slopes)]
        if self._floating:
            residuals, jacobian = self._momentum(path, episode, slopes)
            found.append(Breach(residuals * firmness, None if jacobian is None else jacobian * firmness))
        return found

    def _ending(self, path: Path) -> Breach:
        value, rate = path.at(path.knots[-1:])
        weights = weights_at(path.knots, path.knots[-1:])
        by_segment = np.vstack([weights.value, weights.rate * self._stopping])
        jacobian = by_segment[:, None, :, None] * np.diag(1 / self._tolerance)[:, None]
        residuals = np.vstack([value, rate * self._stopping]) / self._tolerance
        return Breach(residuals.ravel(), jacobian.reshape(-1, *path.acceleration.shape))

    def _zones(self, path: Path, slopes: bool) -> Breach:
        times = _subdivided(path.knots, _CHECKS)[1:]
        position = self._bodies.positions(path.at(times)[0])
        apart = position[:, self._j] - position[:, self._k]
        distance = np.linalg.norm(apart, axis=2).clip(1e-12)
        when, pair = np.nonzero(distance < self._nearest)
        weight = _ZONE_WEIGHT / self._margin[pair]
        residuals = weight * (distance[when, pair] - self._nearest[pair])
        if not slopes:
            return Breach(residuals, None)
        by_value = np.matvec(self._parting[pair], apart[when, pair] * (weight / distance[when, pair])[:, None])
        return Breach(residuals, weights_at(path.knots, times[when]).value[..., None] * by_value[:, None])

    def _momentum(self, path: Path, episode: Episode, slopes: bool) -> Breach:
        """Mainly of its mean over each segment, by Simpson's rule, since that is what turns the formation."""
        segments = len(path.acceleration)
        times = _subdivided(path.knots, 2)
        start, middle, end = (np.eye(len(times))[at:][::2][:segments] for at in range(3))
        mixing = np.vstack([(start + 4 * middle + end) / 6, _AT_KNOTS * end])
        mass = episode.drawn["mass"].copy()
        value, rate = path.at(times)
        momentum = self._bodies.momentum(value, rate, mass)
        stored = momentum - episode.momentum
        residuals = mixing @ (stored - stored.clip(-self._capacity, self._capacity)) / self._momentum_unit
        over = np.abs(stored) >= self._capacity
        if not over.any():
            return Breach(np.zeros(0), np.zeros((0, *path.acceleration.shape)))
        if not slopes:
            return Breach(residuals.ravel(), None)
        steps = _STEP * np.tile(self._tolerance, 2)
        nudged = np.hstack([value, rate])[:, None] + np.diag(steps)
        changed = self._bodies.momentum(*np.hsplit(nudged.reshape(-1, len(steps)), 2), mass)
        by_state = (changed.reshape(len(times), -1, 3) - momentum[:, None]).mT / steps * over[..., None]
        by_value, by_rate = np.split(by_state[:, :, None], 2, axis=3)
        weights = weights_at(path.knots, times)
        jacobian = by_value * weights.value[:, None, :, None] + by_rate * weights.rate[:, None, :, None]
        return Breach(residuals.ravel(), np.tensordot(mixing, jacobian, 1) / self._momentum_unit)
