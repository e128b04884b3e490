"""The range sensors and the attitude markers."""

import math
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import Fields, inline, kernel, prefetch
from magswarm_env.kernels.vectors import mask, norm, put, put_quaternion, quaternion, row, scale, sub, turned, vector
from magswarm_env.loop.plant import edge_records
from magswarm_env.simulator.streams import normal
from magswarm_env.tasks import Task

_FINEST_STEP = 1e-100  # [m] rounding to less changes no reading, and dividing by it could overflow


class SensorModel(NamedTuple):
    edges: Array  # (edges,) `EDGE`
    range_noise: Array  # (rows, 2) distance and standard deviation [m]
    turns: Array  # (n, 3) 1 for each axis that a body turns about
    hold: float  # [s]
    period: float  # between range readings [s]
    rounding: float  # of a range reading [m]; 0 for none
    marker_noise: float  # [rad]


def sensor_model(task: Task) -> SensorModel:
    """The sensors as `sense` reads them, with the noise scale applied."""
    sensors = task.sensors
    rounding = sensors.range_step * task.noise
    if rounding < _FINEST_STEP:
        rounding = 0.0
    return SensorModel(
        edges=edge_records(task),
        range_noise=np.array(sensors.range_noise) * (1.0, task.noise),
        turns=task.turns.astype(float),
        hold=task.hold,
        period=sensors.range_period,
        rounding=rounding,
        marker_noise=sensors.marker_noise * task.noise,
    )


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
def _read_edge(
    before: Array, after: Array, edge: np.record, step: int, model: SensorModel, streams: Array, out: np.record
) -> None:
    """Average the readings that fall in hold number `step`. The sensor keeps its own beat."""
    hold = model.hold
    period = model.period
    rounding = model.rounding
    j, k = edge.second, edge.first
    end = sub(vector(after[j].position), vector(after[k].position))
    begin = sub(vector(before[j].position), vector(before[k].position))
    start = (step - 1) * hold
    deviation = _deviation(model.range_noise, norm(end))
    # The small term keeps a reading that falls on the boundary from going to both holds, or neither.
    first = math.floor(start / period + 1e-9) + 1
    count = math.floor(step * hold / period + 1e-9) + 1 - first
    put(out.offset, end)
    out.age = step * hold - (first + 0.5 * (count - 1)) * period
    for axis in range(3):
        if edge.slides[axis] == 0.0:
            continue
        # Hermite's cubic through both ends of the hold, in its fraction x. Before hold 1 nothing moves.
        origin = end[axis]
        linear = 0.0
        square = 0.0
        cube = 0.0
        if step > 0:
            origin = begin[axis]
            change = end[axis] - begin[axis]
            linear = (before[j].velocity[axis] - before[k].velocity[axis]) * hold
            last = (after[j].velocity[axis] - after[k].velocity[axis]) * hold
            square = 3.0 * change - 2.0 * linear - last
            cube = linear + last - 2.0 * change
        total = 0.0
        x = (first * period - start) / hold
        stride = period / hold
        per_step = 1.0 / rounding
        for _ in range(count):
            reading = origin + x * (linear + x * (square + x * cube)) + deviation * normal(streams)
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
        for e in range(len(edges)):
            _read_edge(path[lane, 0], path[lane, 1], edges[e], steps[lane], model, streams[lane], ranges[lane, e])
        for i in range(len(turns)):
            if turns[i, 0] + turns[i, 1] + turns[i, 2] > 0.0:
                noise = normal(streams[lane]), normal(streams[lane]), normal(streams[lane])
                error = scale(mask(noise, row(turns, i)), model.marker_noise)
                put_quaternion(markers[lane, i], turned(quaternion(path[lane, 1, i].attitude), error))
