"""Where a body is, some time into a substep, given the integrals of the wrench on it."""

import math
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula, within
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import (
    Vector,
    add,
    add_scaled,
    column,
    cross,
    dot,
    mask,
    norm,
    put,
    put_matrix,
    put_quaternion,
    quaternion,
    row,
    scale,
    sub,
    turned,
    vector,
)
from magswarm_env.physics.rigid import momentum_of, spin_of, turn

MOST_NUTATION = 0.3  # in one step of the attitude [rad]
_MOST_STEPS = 64


class Moment(NamedTuple):
    """A time in a substep to which the bodies are moved."""

    time: float  # since the substep's start [s]
    place: int  # which pair of the gathered packs has the integrals up to it
    flow: Array  # (6, 6) an orbit's transition over that time
    is_state: bool  # whether the whole state is written, and not the stage's pose alone
    goes_on: bool  # whether the next substep starts from it


@formula
def taken_torque(asked: Pack, momentum: Pack, most: Pack, time: float) -> Pack:
    """A wheel takes no more torque than brings its `momentum` to its limit in that `time`."""
    return within(asked, (-most - momentum) / time, (most - momentum) / time)


@formula
def nutation_rate(agility: Pack, wheel: Vector, torque: Vector, time: float) -> Pack:
    """The most at which a body's wheels make its spin turn within that `time` [rad/s]."""
    return agility * (norm(wheel) + norm(torque) * time)


@inline
def begin(state: np.record, stage: np.record, body: np.record, amplitudes: Array, carriers: int, time: float) -> None:
    """Set up a body's `stage` for a hold of `time`."""
    put(stage.position, vector(state.position))
    put_matrix(stage.rotation, quaternion(state.attitude))
    stage.dipole = 0.0
    stage.driven = 0
    for c in range(carriers):
        sin, cos = row(amplitudes[c], 0), row(amplitudes[c], 1)
        square = dot(sin, sin) + dot(cos, cos)
        if square > 0.0:
            stage.dipole += math.sqrt(square)
            stage.driven |= 1 << (c & 63)
    for axis in range(3):
        stage.wheel_torque[axis] = 0.0
        if body.wheel > 0.0:
            stage.wheel_torque[axis] = taken_torque(amplitudes[carriers, 0, axis], state.wheel[axis], body.wheel, time)
    if body.agility > 0.0:
        attitude = quaternion(state.attitude)
        put(stage.momentum, momentum_of(body.inertia, attitude, vector(state.spin), vector(state.wheel)))
        stage.nutation = nutation_rate(body.agility, vector(state.wheel), vector(stage.wheel_torque), time)


@formula
def with_steady(steady: Vector, impulse: Vector, swept: Vector, time: float) -> tuple[Vector, Vector]:
    """An `impulse` and its integral `swept`, with those of a `steady` load over `time`."""
    return add_scaled(impulse, steady, time), add_scaled(swept, steady, 0.5 * time * time)


@formula
def coasted(
    flow: Array, x: Vector, v: Vector, gained: Vector, moved: Vector, coriolis: float, time: float
) -> tuple[Vector, Vector]:
    """Free motion in orbit, plus what forces `gained` and `moved`, bent by the Coriolis term over `time`."""
    free = [sum(flow[i, c] * value for c, value in enumerate(x + v)) for i in range(6)]
    position = free[0], free[1], free[2]
    velocity = free[3], free[4], free[5]
    bent = coriolis * moved[1], -coriolis * moved[0], 0.0
    return add_scaled(add(position, moved), bent, time / 3.0), add(add(velocity, gained), bent)


@formula
def slid(x: Pack, v: Pack, gained: Pack, moved: Pack, slope: Pack, drag: Pack, time: float) -> tuple[Pack, Pack]:
    """The position and the velocity along one axis after `time`, in which the coils `gained` and `moved` that much."""
    steady = slope - drag * v
    steady = steady - drag * (0.5 * steady * time + moved * (1.0 / time))  # its mean over `time`
    return x + ((v + 0.5 * steady * time) * time + moved), v + (steady * time + gained)


@inline
def slide(state: np.record, stage: np.record, body: np.record, drawn: np.record, sums: Array, moment: Moment) -> None:
    """Put `stage` where the body is at that `moment`, from its gathered `sums` (6, 8)."""
    per_mass = 1 / drawn.mass
    for axis in range(3):
        if body.slides[axis] > 0.0:
            gained = sums[axis, 2 * moment.place] * per_mass
            moved = sums[axis, 2 * moment.place + 1] * per_mass
            x, v = state.position[axis], state.velocity[axis]
            stage.position[axis], velocity = slid(x, v, gained, moved, drawn.slope[axis], body.drag, moment.time)
            if moment.is_state:
                state.position[axis] = stage.position[axis]
                state.velocity[axis] = velocity


@inline
def coast(state: np.record, stage: np.record, drawn: np.record, coriolis: float, sums: Array, moment: Moment) -> None:
    """As `slide`, in the frame of an orbit."""
    time, place, flow, _, _ = moment
    gained = scale(column(sums, 2 * place), 1 / drawn.mass)
    moved = scale(column(sums, 2 * place + 1), 1 / drawn.mass)
    gained, moved = with_steady(vector(drawn.slope), gained, moved, time)
    position, velocity = coasted(flow, vector(state.position), vector(state.velocity), gained, moved, coriolis, time)
    put(stage.position, position)
    if moment.is_state:
        put(state.position, position)
        put(state.velocity, velocity)


@inline
def swing(state: np.record, stage: np.record, body: np.record, drawn: np.record, sums: Array, moment: Moment) -> None:
    """As `slide`, for the attitude."""
    time = moment.time
    start = vector(stage.momentum)
    spun = scale(vector(stage.wheel_torque), time)
    by_coils = column(sums[3:], 2 * moment.place), column(sums[3:], 2 * moment.place + 1)
    impulse, swept = with_steady(vector(drawn.torque), by_coils[0], by_coils[1], time)
    axis = vector(body.turns)
    if dot(axis, axis) == 1.0:  # on a bearing, the angle is the integral of the momentum
        q = turned(quaternion(state.attitude), scale(mask(add_scaled(swept, start, time), axis), body.agility))
    else:
        steps = int(min(1.0 + stage.nutation * time / MOST_NUTATION, _MOST_STEPS))
        q = turn(body.mobility, state, start, impulse, swept, spun, time, steps)
    put_matrix(stage.rotation, q)
    if moment.is_state:
        put_quaternion(state.attitude, q)
        put(state.wheel, add(vector(state.wheel), spun))
        put(state.spin, spin_of(body.mobility, q, add(start, impulse), vector(state.wheel)))
    if moment.goes_on:
        put(stage.momentum, add(start, impulse))


@inline
def balance(states: Array, drawn: Array, sums: Array, place: int, time: float) -> None:
    """Make the torques in `sums` (n, 6, 8) cancel the forces' moments exactly, along the paths that `slide` takes.

    The stages only approximate those paths, so a little angular momentum would leak. Each body takes a share of the
    difference in proportion to its own torque.
    """
    leak = (0.0, 0.0, 0.0)
    torques = 0.0
    for i in range(len(states)):
        impulse, swept = column(sums[i], 2 * place), column(sums[i], 2 * place + 1)
        velocity, slope = vector(states[i].velocity), vector(drawn[i].slope)
        start = sub(vector(states[i].position), vector(states[0].position))
        end = add_scaled(add_scaled(start, add_scaled(velocity, slope, 0.5 * time), time), swept, 1 / drawn[i].mass)
        by_slope = cross(slope, add_scaled(scale(swept, 0.5 * time), impulse, time * time / 12))
        torque = column(sums[i, 3:], 2 * place)
        leak = add(leak, sub(add(torque, cross(end, impulse)), add(cross(velocity, swept), by_slope)))
        torques += norm(torque)
    for i in range(len(states) if torques > 0.0 else 0):
        share = norm(column(sums[i, 3:], 2 * place)) / torques
        for axis in range(3):
            sums[i, 3 + axis, 2 * place] -= share * leak[axis]
