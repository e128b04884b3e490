"""The two models that are fitted, both run by the resolved simulator: the gliders, and the bearings."""

import functools
import math
from typing import NamedTuple

import numpy as np

from hardware_env.calibration.fit import filled
from hardware_env.calibration.read import Log
from hardware_env.layout import Layout, about_z, bare, heading
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.simulator.plant import Simulator

_FROZEN = 1e9  # times its mass or inertia: a body that follows the log instead of the model
_BUMP_WIDTH = 0.07  # [m]
_LONGER = 0.27  # radii
RULER_ERROR = 5e-4  # [m]
_TABLE_STRETCH = 0.005  # what that leaves of a sensor's growth, over a tenth of a metre
_ANY_CLOCK = 0.02  # [s] a computer's time stamps are late by some such time
_ANY_SKEW = 3e-4  # [s] by which one coil's current lags another's
_ANY_TRIM = 0.012  # the share by which a winding or a phase differs from its body's first
_ANY_STRENGTH = 0.1  # the share by which a body's coil differs from its nominal strength
_ANY_BIAS = 0.03  # [m]
_ANY_GROWTH = 0.03  # [m/m]


class _Lanes(NamedTuple):
    """(lanes, n) `STATE` and `DRAWN` of a simulator, to be written to."""

    states: Array
    drawn: Array


class _Prior(NamedTuple):
    """Of one kind of parameter: the means (count,), and their standard deviation."""

    mean: Array
    spread: float


class RangePrior(NamedTuple):
    """What is known of the range sensors' `bias` at the target, and of its `growth` with distance.

    The growth is `weakly_known` if it is to be zero unless the data show otherwise.
    """

    bias: _Prior
    growth: _Prior
    weakly_known: bool

    @classmethod
    def of(cls, sensors: int, bias: Array | None, by_table: bool) -> "RangePrior":
        """With a ruler's `bias` (sensors,) [m], or for ranges that are corrected `by_table`, or neither."""
        zeros = np.zeros(sensors)
        if by_table:
            return cls(_Prior(zeros, RULER_ERROR), _Prior(zeros, _TABLE_STRETCH), weakly_known=False)
        known = _Prior(zeros, _ANY_BIAS) if bias is None else _Prior(bias, RULER_ERROR)
        return cls(known, _Prior(zeros, _ANY_GROWTH), weakly_known=True)


class Places(NamedTuple):
    """The indices of each kind of the gliders' parameters."""

    gain: Array
    bias: Array
    growth: Array
    latency: Array
    drag: Array
    slope: Array
    shape: Array
    trim: Array
    strength: Array
    clock: Array
    skew: Array
    bumps: Array


class _Replay:
    """The log's currents in the simulator, with nothing drawn at random.

    Windings are never quite the task's, and near by that changes the force as a range bias would. So each hold is run
    twice, once with longer windings, and a lane's `shape` says how much of the difference it takes. To second order
    a radial thickness is a negative `shape`.
    """

    def __init__(self, task: Task, log: Log, inertia: float) -> None:
        task = bare(task)
        sensors = task.sensors.model_copy(update={"range_period": log.hold})
        tasks = []
        for longer in (0.0, _LONGER):
            bodies = []
            for body in task.bodies:
                height = np.hypot(body.coil.height, longer * np.asarray(body.coil.radius))
                coil = body.coil.model_copy(update={"height": tuple(np.broadcast_to(height, body.coil.axes).tolist())})
                change = {"coil": coil, "drag": 0.0, "inertia": tuple(inertia * each for each in body.inertia)}
                bodies.append(body.model_copy(update=change | {"start": None, "start_spread": 0.0, "keep_out": None}))
            quiet = {"hold": log.hold, "horizon": 99.0, "mismatch": 0, "disturbance": 0}
            tasks.append(task.replace(bodies=tuple(bodies), sensors=sensors, **quiet))
        self._log = log
        self._make = functools.lru_cache(1)(lambda lanes: [Simulator(each, lanes) for each in tasks])

    def start(self, lanes: int) -> _Lanes:
        """Fresh lanes, to be filled in."""
        self._plain, self._longer = self._make(lanes)
        self._lanes = np.arange(lanes)
        self._plain.restart(self._lanes)
        return _Lanes(self._plain.path[:, 1], self._plain.drawn)

    def hold(self, rows: Array, shape: Array, clock: Array, scale: Array | float = 1.0) -> None:
        """Run the hold of each lane's row, with its amplitudes times `scale`.

        `shape` is (lanes, 1). `clock` is the carriers' lead over the log [s], for all bodies or (lanes, n).
        """
        log = self._log
        plain = self._plain
        longer = self._longer
        plain.drawn["clock"] = log.time[rows, None] - log.hold + clock  # puts the carriers at the row's phase
        for source, copy in ((plain.drawn, longer.drawn), (plain.path, longer.path)):
            copy.view(np.uint8)[...] = source.view(np.uint8)  # far quicker than copying records
        for simulator in (plain, longer):
            simulator.advance(self._lanes, np.ones_like(rows), scale * log.amplitudes[rows])
        first, second = (simulator.path.view(float)[:, 1] for simulator in (plain, longer))
        first += shape * (second - first)


def _readings(starts: Array, path: Array, lag: Array, hold: float) -> Array:
    """What was true `lag` [s] before each state of `path` (lanes, holds, value|rate, channels)."""
    value = path[:, :, 0]
    rate = path[:, :, 1]
    return value - lag * (rate - 0.5 * lag * np.diff(rate, axis=1, prepend=starts[:, None, 1]) / hold)


def _about_target(layout: Layout, log: Log) -> Array:
    """The log's angles within half a turn of their targets, whether it counts from 0 or from −180°."""
    return layout.angles + (log.angles - layout.angles + math.pi) % (2 * math.pi) - math.pi


def _trimmed(amplitudes: Array) -> Array:
    """(n, carriers, 2, 3) which of them the log uses, but for each body's first on a carrier, which sets the gain."""
    used = np.swapaxes(amplitudes.any(axis=0), 2, 3)  # the x winding comes first
    count = used.reshape(*used.shape[:2], -1).cumsum(axis=2).reshape(used.shape)
    return (used & (count > 1)).swapaxes(2, 3)


def _joined(kinds: dict[str, _Prior]) -> tuple[Array, Array, dict[str, Array]]:
    """The means and the spreads of all parameters, and each kind's indices."""
    means = [kind.mean for kind in kinds.values()]
    counts = list(map(len, means))
    places = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    spreads = np.repeat([kind.spread for kind in kinds.values()], counts)
    return np.concatenate(means), spreads, dict(zip(kinds, places, strict=True))


class Gliders:
    """See `Model`. The channels are the ranges as read. `places` gives each kind of parameter's indices.

    Some kinds are fitted only so that the others allow for them, since a force that is 1% off passes for a millimetre
    of bias:

    - `bumps`, an uneven track, and the windings' `shape`;
    - `trim`, by which an amplitude's gain differs from its body's first, as one winding's does from another's;
    - each coil's `strength` at a given gain, which shows only in how the bodies of different edges jolt each other;
    - the carriers' `clock`, and each body's `skew` from it.
    """

    def __init__(self, task: Task, layout: Layout, log: Log, ranges: RangePrior) -> None:
        self._layout = layout
        self._log = log
        self._replay = _Replay(task, log, _FROZEN)
        sensors = len(layout.edges)
        smooth = filled(log.ranges)
        each = np.interp(np.hypot(smooth, layout.beside), *np.transpose(task.sensors.range_noise))
        self.hold = log.hold
        self.readings = log.ranges
        self.noise = np.maximum(each, 1e-4) / math.sqrt(max(log.hold / task.sensors.range_period, 1))
        self._angles = about_z(filled(_about_target(layout, log)))
        low = min(smooth.min(), layout.ranges.min())
        high = max(smooth.max(), layout.ranges.max())
        self._centres = np.linspace(low - _BUMP_WIDTH, high + _BUMP_WIDTH, min(int((high - low) / _BUMP_WIDTH) + 4, 30))
        self._trimmed = _trimmed(log.amplitudes)
        self._ends = task.ends[:, layout.edges]
        kinds = {
            "gain": _Prior(np.ones(sensors), 0.5),
            "bias": ranges.bias,
            "growth": ranges.growth,
            "latency": _Prior(np.zeros(1), 0.1),
            "drag": _Prior(np.zeros(1), 0.05),
            "slope": _Prior(np.zeros(sensors), 5e-3),
            "shape": _Prior(np.zeros(1), 1.0),
            "trim": _Prior(np.zeros(self._trimmed.sum()), _ANY_TRIM),
            "strength": _Prior(np.zeros(len(task.bodies) if sensors > 1 else 0), _ANY_STRENGTH),
            "clock": _Prior(np.zeros(1), _ANY_CLOCK),
            "skew": _Prior(np.zeros(len(task.bodies)), _ANY_SKEW),
            "bumps": _Prior(np.zeros(sensors * len(self._centres)), max(0.3 * task.scenario.slope, 2e-5)),
        }
        self.prior, self.spread, places = _joined(kinds)
        self.places = Places(**places)
        self.weakly_known = self.places.growth[: sensors * ranges.weakly_known]

    def slope(self, parameters: Array, ranges: Array) -> Array:
        """(lanes, sensors) the steady acceleration of each range [m/s²] at true `ranges`."""
        bumps = parameters[:, self.places.bumps].reshape(len(parameters), -1, len(self._centres))
        shapes = np.exp(-0.5 * ((ranges[..., None] - self._centres) / _BUMP_WIDTH) ** 2)
        return parameters[:, self.places.slope] + (bumps * shapes).sum(axis=2)

    def shoot(self, parameters: Array, starts: Array, rows: Array) -> tuple[Array, Array]:
        """See `Model`."""
        layout = self._layout
        log = self._log
        states, drawn = self._replay.start(len(rows))
        gain = parameters[:, self.places.gain]
        bias = parameters[:, self.places.bias]
        latency = parameters[:, self.places.latency]
        drag = parameters[:, self.places.drag]
        shape = parameters[:, self.places.shape]
        clock = parameters[:, self.places.clock] + parameters[:, self.places.skew]
        trims = np.ones((len(rows), *self._trimmed.shape))
        trims[:, self._trimmed] += parameters[:, self.places.trim]
        scale = 1 + parameters[:, self.places.growth]
        length = layout.ranges + (starts[:, 0] - bias - layout.ranges) / scale
        rate = starts[:, 1] / scale
        states["position"] = layout.positions(length)
        states["velocity"][..., 0] = rate @ layout.moves.T
        drawn["gain"][:, layout.sensor_bodies] = gain[..., None]
        if len(self.places.strength):
            strength = 1 + parameters[:, self.places.strength]
            drawn["gain"] *= strength[..., None]
            drawn["mass"][:, layout.sensor_bodies] *= strength[:, self._ends].prod(axis=1)
        path = np.zeros((*rows.shape, *starts.shape[1:]))
        for hold, row in enumerate(rows.T):
            middle = length + 0.5 * log.hold * rate
            drawn["slope"][..., 0] = (self.slope(parameters, middle) - drag * rate) @ layout.moves.T
            states["attitude"][:, layout.turners] = self._angles[row]
            self._replay.hold(row, shape, clock, trims)
            length = layout.lengths(states["position"][..., 0])
            rate = layout.lengths(states["velocity"][..., 0])
            path[:, hold, 0] = layout.ranges + bias + scale * (length - layout.ranges)
            path[:, hold, 1] = scale * rate
        return _readings(starts, path, log.ages[rows] + latency[:, None], log.hold), path


class Bearings:
    """See `Model`. The channels are the angles, and the first parameters their gains.

    The others are `shape` and `clock` as for `Gliders`, the markers' `lag` [s], and the level parts of the Earth's
    `field` [T], which kicks a light body whenever its currents change. The log's ranges must be without their bias.
    """

    def __init__(self, task: Task, layout: Layout, log: Log) -> None:
        self._layout = layout
        self._log = log
        self._replay = _Replay(task, log, 1.0)
        self.hold = log.hold
        self.readings = _about_target(layout, log)
        self.noise = np.full(log.angles.shape, max(task.sensors.marker_noise, 1e-3))
        self._positions = layout.positions(filled(log.ranges))
        self.weakly_known = np.zeros(0, int)
        kinds = {
            "gain": _Prior(np.ones(len(layout.turners)), 0.5),
            "shape": _Prior(np.zeros(1), 1.0),
            "clock": _Prior(np.zeros(1), _ANY_CLOCK),
            "lag": _Prior(np.zeros(1), 0.1),
            "field": _Prior(np.zeros(2), 50e-6),
        }
        self.prior, self.spread, self._places = _joined(kinds)
        self.lag = int(self._places["lag"][0])

    def shoot(self, parameters: Array, starts: Array, rows: Array) -> tuple[Array, Array]:
        """See `Model`."""
        turners = self._layout.turners
        states, drawn = self._replay.start(len(rows))
        drawn["mass"] *= _FROZEN
        own = {kind: parameters[:, places] for kind, places in self._places.items()}
        drawn["gain"][:, turners] = own["gain"][..., None]
        drawn["field"][..., :2] = own["field"][:, None]
        states["attitude"][:, turners] = about_z(starts[:, 0])
        states["spin"][:, turners, 2] = starts[:, 1]
        path = np.zeros((*rows.shape, *starts.shape[1:]))
        for hold, row in enumerate(rows.T):
            states["position"] = self._positions[row]
            self._replay.hold(row, own["shape"], own["clock"])
            path[:, hold, 0] = heading(states["attitude"][:, turners])
            path[:, hold, 1] = states["spin"][:, turners, 2]
        return _readings(starts, path, own["lag"][..., None], self._log.hold), path
