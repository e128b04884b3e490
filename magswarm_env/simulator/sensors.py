"""The range sensors and the attitude markers."""

import math
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula
from magswarm_env.kernels.jit import Fields, inline, kernel, prefetch
from magswarm_env.kernels.vectors import mask, norm, put, put_quaternion, quaternion, row, scale, sub, turned, vector
from magswarm_env.loop.plant import edge_records
from magswarm_env.simulator.figures import Figures, nominal_figures
from magswarm_env.simulator.streams import normal
from magswarm_env.tasks import Task

_FINEST_STEP = 1e-100  # [m] rounding to less changes no reading, and dividing by it could overflow


_SETTINGS = np.dtype(
    [
        ("period", "f8"),  # between range readings [s]
        ("rounding", "f8"),  # of a range reading [m]; 0 for none
        ("marker_noise", "f8"),  # [rad]
    ]
)


class SensorModel(NamedTuple):
    """`settings` and `range_noise` have a row for each lane, or one for all."""

    edges: Array  # (edges,) `EDGE`
    turns: Array  # (n, 3) 1 for each axis that a body turns about
    hold: float  # [s]
    settings: Array  # (lanes,) `_SETTINGS`
    range_noise: Array  # (lanes, rows, 2) distance and standard deviation [m]


def sensor_rows(figures: Figures, lanes: int) -> tuple[Array, Array]:
    """The `settings` and the `range_noise` of a `SensorModel`, with the noise scale applied."""
    noise = figures["noise"]
    settings = np.zeros(lanes, _SETTINGS)
    rounding = figures["sensors.range_step"] * noise
    settings["period"] = figures["sensors.range_period"]
    settings["rounding"] = rounding * (rounding >= _FINEST_STEP)
    settings["marker_noise"] = figures["sensors.marker_noise"] * noise
    table = np.empty((lanes, *figures["sensors.range_noise"].shape[1:]))
    table[...] = figures["sensors.range_noise"]
    table[..., 1] *= noise[:, None]
    return settings, table


def sensor_model(task: Task, lanes: int = 1) -> SensorModel:
    """The task's own sensors as `sense` reads them, in so many rows."""
    rows = sensor_rows(nominal_figures(task), lanes)
    return SensorModel(edge_records(task), task.turns.astype(float), task.hold, *rows)


@inline
def _deviation(table: Array, distance: float) -> float:
    """`np.interp`, which would allocate."""
    value = table[0, 1]
    for i in range(1, len(table)):
        if distance > table[i - 1, 0]:
            part = min((distance - table[i - 1, 0]) / (table[i, 0] - table[i - 1, 0]), 1.0)
            value = table[i - 1, 1] + part * (table[i, 1] - table[i - 1, 1])
    return value


@inline
def beat(step: int, hold: float, period: float) -> tuple[float, int, float]:
    """The share of hold number `step` at which its first reading falls, their count, and their mean age [s]."""
    start = (step - 1) * hold
    # The small term keeps a reading that falls on the boundary from going to both holds, or neither.
    first = math.floor(start / period + 1e-9) + 1
    count = math.floor(step * hold / period + 1e-9) + 1 - first
    return (first * period - start) / hold, count, step * hold - (first + 0.5 * (count - 1)) * period


@formula
def hermite(begin: Pack, end: Pack, first_rate: Pack, last_rate: Pack, x: Pack) -> Pack:
    """The cubic through both ends of a hold, at its fraction `x`. The rates are for a whole hold."""
    change = end - begin
    square = 3.0 * change - 2.0 * first_rate - last_rate
    cube = first_rate + last_rate - 2.0 * change
    return begin + x * (first_rate + x * (square + x * cube))


@inline
def _read_edge(
    before: Array,
    after: Array,
    edge: np.record,
    step: int,
    model: SensorModel,
    own: int,
    streams: Array,
    out: np.record,
) -> None:
    """Average the readings that fall in hold number `step`. The sensor keeps its own beat. `own` is the lane's row."""
    hold = model.hold
    period = model.settings[own].period
    rounding = model.settings[own].rounding
    j, k = edge.second, edge.first
    end = sub(vector(after[j].position), vector(after[k].position))
    begin = sub(vector(before[j].position), vector(before[k].position))
    deviation = _deviation(model.range_noise[own], norm(end))
    first, count, out.age = beat(step, hold, period)
    put(out.offset, end)
    for axis in range(3):
        if edge.slides[axis] == 0.0:
            continue
        origin, first_rate, last_rate = end[axis], 0.0, 0.0  # before hold 1 nothing moves
        if step > 0:
            origin = begin[axis]
            first_rate = (before[j].velocity[axis] - before[k].velocity[axis]) * hold
            last_rate = (after[j].velocity[axis] - after[k].velocity[axis]) * hold
        total = 0.0
        x = first
        stride = period / hold
        per_step = 1.0 / rounding
        for _ in range(count):
            reading = hermite(origin, end[axis], first_rate, last_rate, x) + deviation * normal(streams)
            total += np.rint(reading * per_step) * rounding if rounding > 0.0 else reading
            x += stride
        out.offset[axis] = total / count


@kernel
def sense(
    lanes: Array, steps: Array, path: Array, fields: Fields, streams: Array, ranges: Array, markers: Array
) -> None:
    """Write the `ranges` and `markers` of each of `lanes` for the hold that `path` spans."""
    model = SensorModel(*fields)
    edges = model.edges
    turns = model.turns
    for lane in lanes:
        prefetch((path,), lane)
        own = min(lane, len(model.settings) - 1)
        for e in range(len(edges)):
            _read_edge(path[lane, 0], path[lane, 1], edges[e], steps[lane], model, own, streams[lane], ranges[lane, e])
        for i in range(len(turns)):
            if turns[i, 0] + turns[i, 1] + turns[i, 2] > 0.0:
                noise = normal(streams[lane]), normal(streams[lane]), normal(streams[lane])
                error = scale(mask(noise, row(turns, i)), model.settings[own].marker_noise)
                put_quaternion(markers[lane, i], turned(quaternion(path[lane, 1, i].attitude), error))
