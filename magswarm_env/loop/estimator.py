"""The shared estimator: a constant-velocity (α–β) filter on each edge and on each attitude.

It knows no coil model and no action, so it favours no controller's model. A controller that wants a
disturbance estimate keeps its own.
"""

import math
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import (
    Vector,
    add_scaled,
    mask,
    put,
    put_quaternion,
    quaternion,
    scale,
    turn_between,
    turned,
    vector,
)

LIMIT = 20.0  # an observation's entries are clipped to this
EDGE_ESTIMATE = np.dtype([("offset", "f8", 3), ("velocity", "f8", 3)])
BODY_ESTIMATE = np.dtype([("attitude", "f8", 4), ("spin", "f8", 3)])


class FilterGains(NamedTuple):
    """How much of an innovation goes into each part of an estimate."""

    value: float  # [1]
    rate: float  # [1/s]


GAINS = np.dtype([(name, "f8") for name in FilterGains._fields])


def filter_gains(bandwidth: float, hold: float) -> FilterGains:
    """The gains that give Butterworth poles at `bandwidth` [rad/s]."""
    angle = bandwidth * hold / math.sqrt(2)
    radius = math.exp(-angle)
    return FilterGains(value=1 - radius**2, rate=(1 + radius**2 - 2 * radius * math.cos(angle)) / hold)


@formula
def corrected(
    before: tuple[Pack, Pack], reading: Pack, age: Pack, gains: tuple[float, float], hold: float
) -> tuple[Pack, Pack]:
    """An offset and its rate after one more hold, whose `reading` is for a time `age` before its end."""
    offset, velocity = before
    expected = offset + velocity * (hold - age)
    innovation = reading - expected
    velocity = velocity + gains[1] * innovation
    return expected + gains[0] * innovation + velocity * age, velocity


@inline
def track_edge(
    estimate: np.record, reading: np.record, swing: Vector, gains: np.record, hold: float, fresh: bool
) -> None:
    """Correct at the time that the reading is for, then predict to the end of the hold.

    The target's `swing` at that time is taken out, so that what is left moves slowly.
    """
    for axis in range(3):
        if fresh:
            estimate.offset[axis] = reading.offset[axis] - swing[axis]
            estimate.velocity[axis] = 0.0
        elif math.isnan(reading.offset[axis]):
            estimate.offset[axis] += estimate.velocity[axis] * hold
        else:
            before = estimate.offset[axis], estimate.velocity[axis]
            after = corrected(before, reading.offset[axis] - swing[axis], reading.age, (gains.value, gains.rate), hold)
            estimate.offset[axis], estimate.velocity[axis] = after


@inline
def track_attitude(
    estimate: np.record, marker: Array, turns: Array, gains: np.record, hold: float, fresh: bool
) -> None:
    """The same filter on rotations, so that it has no trouble at a half turn."""
    if fresh:
        put_quaternion(estimate.attitude, quaternion(marker))
        put(estimate.spin, (0.0, 0.0, 0.0))
    else:
        expected = turned(quaternion(estimate.attitude), scale(vector(estimate.spin), hold))
        innovation = (0.0, 0.0, 0.0)
        if not math.isnan(marker[0]):
            innovation = mask(turn_between(expected, quaternion(marker)), vector(turns))
        put_quaternion(estimate.attitude, turned(expected, scale(innovation, gains.value)))
        put(estimate.spin, add_scaled(vector(estimate.spin), innovation, gains.rate))
