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
_SOFT_WEIGHT = 3.0  # and of one that has used up its soft margin all the time
_SOFT_MARGIN = 0.8  # of the least gap at the target
_PLENTY = 3.0  # the soft zones are given up by a manoeuvre that the batteries hold only so many times
_WHEEL_SHARE = 0.6  # of the wheels' momentum that the bodies' motion may take
_OVERFLOW = 5.0  # how many times that is a unit residual
_STRAYING = 0.2  # without wheels, a unit moves the bodies by a tolerance in this share of the horizon
_AT_KNOTS = 0.05  # the weight of the momentum at a knot, beside that of its mean
_STOPPING = 0.25  # a rate that is left counts as the error that it brings in this share of the horizon
_STEP = 1e-3  # of a finite difference, in tolerances


class Breach(NamedTuple):
    """`residuals` (rows,), and their `jacobian` (rows, segments × p) by the accelerations, if it is asked for."""

    residuals: Array
    jacobian: Array


def _subdivided(knots: Array, parts: int) -> Array:
    return np.interp(np.arange(parts * (len(knots) - 1) + 1) / parts, np.arange(len(knots)), knots)


def _breach(path: Path, residuals: Array, jacobian: Array | None = None) -> Breach:
    rows = np.zeros(0) if jacobian is None else jacobian
    return Breach(residuals.ravel(), rows.reshape(-1, path.acceleration.size))


class Limits:
    """A path must end at rest on the target, keep the bodies apart, and leave its angular momentum to the wheels.

    Attributes:
        is_nonholonomic: Whether there are no wheels to take any, so that every path is bound by it.
    """

    def __init__(self, actuators: Actuators, bodies: Bodies) -> None:
        task = actuators.model.task
        self._bodies = bodies
        self._tolerance = actuators.coordinates.tolerance[bodies.planned]
        self._stopping = _STOPPING * task.horizon
        pairs = actuators.model.dynamics.coils.pairs
        self._j, self._k = pairs["j"], pairs["k"]
        self._contact = pairs["contact"]
        gaps = actuators.target_gaps
        self._margins = np.array([actuators.margins, np.full(len(gaps), _SOFT_MARGIN * gaps.min())]).clip(1e-9)
        self._batteries = task.batteries.sum()
        self._horizon = task.horizon
        self._parting = (bodies.moved[:, self._j] - bodies.moved[:, self._k]).swapaxes(0, 1)
        self._floating = actuators.wheels.floating
        self.is_nonholonomic = self._floating and not actuators.wheels.count
        self._capacity = _WHEEL_SHARE * task.wheel_limits[:, 1].sum()
        arms = np.linalg.norm(task.target - task.target.mean(axis=0), axis=1)
        straying = task.mass @ arms * task.position_tolerance / (_STRAYING * task.horizon)
        self._momentum_unit = straying if self.is_nonholonomic else _OVERFLOW * self._capacity

    def breaches(self, path: Path, episode: Episode, firmness: float, joules: float, slopes: bool) -> list[Breach]:
        """Of the ending, the zones and the momentum. The last two are held with a `firmness` of up to 1."""
        zones = self._zones(path, firmness, joules, slopes)
        return [self._ending(path), zones, self.momentum(path, episode, firmness, slopes)]

    def _ending(self, path: Path) -> Breach:
        value, rate = path.at(path.knots[-1:])
        weights = weights_at(path.knots, path.knots[-1:])
        by_segment = np.vstack([weights.value, weights.rate * self._stopping])
        jacobian = by_segment[:, None, :, None] * np.diag(1 / self._tolerance)[:, None]
        return _breach(path, np.vstack([value, rate * self._stopping]) / self._tolerance, jacobian)

    def _zones(self, path: Path, firmness: float, joules: float, slopes: bool) -> Breach:
        """Each pair has a firm zone, and round that a soft one, which a manoeuvre of so many `joules` may afford.

        Close by, forces are cheap, but a small error of tracking grows fast.
        """
        times = _subdivided(path.knots, _CHECKS)
        position = self._bodies.positions(path.at(times[1:])[0])
        apart = position[:, self._j] - position[:, self._k]
        distance = np.sqrt(np.vecdot(apart, apart)).clip(1e-12)
        plenty = max(1 - _PLENTY * joules / self._batteries, 0.0)
        firm = np.full(len(distance), _ZONE_WEIGHT * firmness)
        soft = _SOFT_WEIGHT * np.sqrt(plenty * np.diff(times) / self._horizon)
        weights = np.array([firm, soft])[..., None] / self._margins[:, None]
        depth = distance - self._contact - self._margins[:, None]
        _, when, pair = inside = np.nonzero(depth * weights < 0)
        residuals = weights[inside] * depth[inside]
        if not slopes:
            return _breach(path, residuals)
        outward = apart[when, pair] * (weights[inside] / distance[when, pair])[:, None]
        by_value = np.matvec(self._parting[pair], outward)
        return _breach(path, residuals, weights_at(path.knots, times[1 + when]).value[..., None] * by_value[:, None])

    def momentum(self, path: Path, episode: Episode, firmness: float, slopes: bool) -> Breach:
        """Mainly of its mean over each segment, by Simpson's rule, since that is what turns the formation."""
        if not self._floating:
            return _breach(path, np.zeros(0))
        times = _subdivided(path.knots, 2)
        mass = episode.drawn["mass"].copy()
        value, rate = path.at(times)
        momentum = self._bodies.momentum(value, rate, mass)
        stored = momentum - episode.momentum
        if not (over := np.abs(stored) >= self._capacity).any():
            return _breach(path, np.zeros(0))
        each = np.eye(len(times)) * firmness / self._momentum_unit
        mixing = np.vstack([(each[:-1:2] + 4 * each[1::2] + each[2::2]) / 6, _AT_KNOTS * each[2::2]])
        residuals = mixing @ (stored - stored.clip(-self._capacity, self._capacity))
        if not slopes:
            return _breach(path, residuals)
        steps = _STEP * np.tile(self._tolerance, 2)
        nudged = (np.hstack([value, rate])[:, None] + np.diag(steps)).reshape(-1, 2, len(self._tolerance))
        changed = self._bodies.momentum(nudged[:, 0], nudged[:, 1], mass).reshape(len(times), -1, 3)
        by_value, by_rate = np.split(
            ((changed - momentum[:, None]).mT / steps * over[..., None])[:, :, None], 2, axis=3
        )
        weights = weights_at(path.knots, times)
        jacobian = by_value * weights.value[:, None, :, None] + by_rate * weights.rate[:, None, :, None]
        return _breach(path, residuals, mixing @ jacobian.reshape(len(times), -1))
