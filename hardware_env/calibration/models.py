"""The two models that are fitted, both run by the resolved simulator: the gliders, and the bearings."""

import functools
import math
from typing import NamedTuple

import numpy as np

from hardware_env.calibration.fit import filled
from hardware_env.calibration.read import Log
from hardware_env.layout import Layout, about_z, heading
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.simulator.plant import Simulator

_FROZEN = 1e9  # times its mass or inertia: a body that follows the log instead of the model
_BUMP_WIDTH = 0.07  # [m]
_LONGER = 0.27  # radii


class _Lanes(NamedTuple):
    """(lanes, n) `STATE` and `DRAWN` of a simulator, to be written to."""

    states: Array
    drawn: Array


class _Prior(NamedTuple):
    """Of one kind of parameter: the means (count,), and their standard deviation."""

    mean: Array
    spread: float


class Places(NamedTuple):
    """The indices of each kind of the gliders' parameters."""

    gain: Array
    bias: Array
    latency: Array
    drag: Array
    slope: Array
    shape: Array
    across: Array
    bumps: Array


class _Replay:
    """The log's currents in the simulator, with nothing drawn at random.

    Windings are never quite the task's, and near by that changes the force as a range bias would. So each hold is run
    twice, once with longer windings, and a lane's `shape` says how much of the difference it takes. To second order
    a radial thickness is a negative `shape`.
    """

    def __init__(self, task: Task, log: Log, inertia: float) -> None:
        sensors = task.sensors.model_copy(update={"range_period": log.hold})
        tasks = []
        for longer in (0.0, _LONGER):
            bodies = []
            for body in task.bodies:
                height = np.hypot(body.coil.height, longer * np.asarray(body.coil.radius))
                coil = body.coil.model_copy(update={"height": tuple(np.broadcast_to(height, body.coil.axes).tolist())})
                change = {"coil": coil, "drag": 0.0, "inertia": tuple(inertia * each for each in body.inertia)}
                bodies.append(body.model_copy(update=change | {"start": None, "start_spread": 0.0}))
            quiet = {"hold": log.hold, "horizon": 99.0, "mismatch": 0, "disturbance": 0, "normalisation": None}
            tasks.append(task.replace(bodies=tuple(bodies), sensors=sensors, **quiet))
        self._log = log
        self._make = functools.lru_cache(1)(lambda lanes: [Simulator(each, lanes) for each in tasks])

    def start(self, lanes: int) -> _Lanes:
        """Fresh lanes, to be filled in."""
        self._plain, self._longer = self._make(lanes)
        self._lanes = np.arange(lanes)
        self._plain.restart(self._lanes)
        return _Lanes(self._plain.path[:, 1], self._plain.drawn)

    def hold(self, rows: Array, shape: Array) -> None:
        """Run the hold of each lane's row. `shape` is (lanes,)."""
        log = self._log
        plain = self._plain
        longer = self._longer
        plain.drawn["clock"] = log.time[rows, None] - log.hold  # puts the carriers at the row's phase
        for source, copy in ((plain.drawn, longer.drawn), (plain.path, longer.path)):
            copy.view(np.uint8)[...] = source.view(np.uint8)  # far quicker than copying records
        for simulator in (plain, longer):
            simulator.advance(self._lanes, np.ones_like(rows), log.amplitudes[rows])
        first, second = (simulator.path.view(float)[:, 1] for simulator in (plain, longer))
        first += shape[:, None] * (second - first)


def _readings(starts: Array, path: Array, lag: Array, hold: float) -> Array:
    """What was true `lag` [s] before each state of `path` (lanes, holds, value|rate, channels)."""
    value = path[:, :, 0]
    rate = path[:, :, 1]
    return value - lag * (rate - 0.5 * lag * np.diff(rate, axis=1, prepend=starts[:, None, 1]) / hold)


def _about_target(layout: Layout, log: Log) -> Array:
    """The log's angles within half a turn of their targets, whether it counts from 0 or from −180°."""
    return layout.angles + (log.angles - layout.angles + math.pi) % (2 * math.pi) - math.pi


class Gliders:
    """See `Model`. The channels are the ranges as read. `places` gives each kind of parameter's indices.

    Three kinds are fitted only so that the others allow for them: `bumps`, an uneven track; `shape`, of the windings;
    and `across`, by which the other windings' gain differs from that of the x windings.
    """

    def __init__(self, task: Task, layout: Layout, log: Log, bias: Array | None) -> None:
        self._layout = layout
        self._log = log
        self._replay = _Replay(task, log, _FROZEN)
        sensors = len(layout.edges)
        smooth = filled(log.ranges)
        each = np.interp(np.hypot(smooth, layout.beside), *np.transpose(task.sensors.range_noise))
        self.readings = log.ranges
        self.noise = np.maximum(each, 1e-4) / math.sqrt(max(log.hold / task.sensors.range_period, 1))
        self._angles = about_z(filled(_about_target(layout, log)))
        low = min(smooth.min(), layout.ranges.min())
        high = max(smooth.max(), layout.ranges.max())
        self._centres = np.linspace(low - _BUMP_WIDTH, high + _BUMP_WIDTH, min(int((high - low) / _BUMP_WIDTH) + 4, 30))
        kinds = {
            "gain": _Prior(np.ones(sensors), 0.5),
            "bias": _Prior(np.zeros(sensors), 0.03) if bias is None else _Prior(bias, 5e-4),
            "latency": _Prior(np.zeros(1), 0.1),
            "drag": _Prior(np.zeros(1), 0.05),
            "slope": _Prior(np.zeros(sensors), 5e-3),
            "shape": _Prior(np.zeros(1), 1.0),
            "across": _Prior(np.zeros(sensors), 0.02),
            "bumps": _Prior(np.zeros(sensors * len(self._centres)), max(0.3 * task.scenario.slope, 2e-5)),
        }
        self.prior = np.concatenate([kind.mean for kind in kinds.values()])
        self.spread = np.concatenate([np.full(len(kind.mean), kind.spread) for kind in kinds.values()])
        ends = np.cumsum([len(kind.mean) for kind in kinds.values()])
        self.places = Places(**dict(zip(kinds, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)))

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
        across = parameters[:, self.places.across]
        length = starts[:, 0] - bias
        rate = starts[:, 1]
        states["position"] = layout.positions(length)
        states["velocity"][..., 0] = rate @ layout.moves.T
        drawn["gain"][:, layout.sensor_bodies] = gain[..., None] * (1 + across[..., None] * (0, 1, 1))
        path = np.zeros((*rows.shape, *starts.shape[1:]))
        for hold, row in enumerate(rows.T):
            middle = length + 0.5 * log.hold * rate
            drawn["slope"][..., 0] = (self.slope(parameters, middle) - drag * rate) @ layout.moves.T
            states["attitude"][:, layout.turners] = self._angles[row]
            self._replay.hold(row, shape[:, 0])
            length = layout.lengths(states["position"][..., 0])
            rate = layout.lengths(states["velocity"][..., 0])
            path[:, hold, 0] = length + bias
            path[:, hold, 1] = rate
        return _readings(starts, path, log.ages[rows] + latency[:, None], log.hold), path


class Bearings:
    """See `Model`. The channels are the angles. The parameters are each one's gain, the windings' shape, the markers'
    lag [s], and the level parts of the Earth's field [T], which kicks a light body whenever its currents change."""

    def __init__(self, task: Task, layout: Layout, log: Log, bias: Array) -> None:
        self._layout = layout
        self._log = log
        self._replay = _Replay(task, log, 1.0)
        self.readings = _about_target(layout, log)
        self.noise = np.full(log.angles.shape, max(task.sensors.marker_noise, 1e-3))
        self._positions = layout.positions(filled(log.ranges) - bias)
        self.prior = np.array([1.0] * len(layout.turners) + [0.0] * 4)
        self.spread = np.array([0.5] * len(layout.turners) + [1.0, 0.1, 50e-6, 50e-6])

    def shoot(self, parameters: Array, starts: Array, rows: Array) -> tuple[Array, Array]:
        """See `Model`."""
        turners = self._layout.turners
        states, drawn = self._replay.start(len(rows))
        drawn["mass"] *= _FROZEN
        gain, shape, lag, earth_field = np.split(parameters, [-4, -3, -2], axis=1)
        drawn["gain"][:, turners] = gain[..., None]
        drawn["field"][..., :2] = earth_field[:, None]
        states["attitude"][:, turners] = about_z(starts[:, 0])
        states["spin"][:, turners, 2] = starts[:, 1]
        path = np.zeros((*rows.shape, *starts.shape[1:]))
        for hold, row in enumerate(rows.T):
            states["position"] = self._positions[row]
            self._replay.hold(row, shape[:, 0])
            path[:, hold, 0] = heading(states["attitude"][:, turners])
            path[:, hold, 1] = states["spin"][:, turners, 2]
        return _readings(starts, path, lag[..., None], self._log.hold), path
