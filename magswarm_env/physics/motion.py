"""The integrator: n rigid bodies under their coils, for a batch of lanes.

A substep is Nyström's fourth-order method with the weights of `moments` in place of constants.
"""

import math
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import aligned, formula, store
from magswarm_env.kernels.jit import Fields, inline, kernel, prefetch
from magswarm_env.kernels.threads import per_thread
from magswarm_env.kernels.vectors import (
    Vector,
    add,
    add_scaled,
    column,
    dot,
    put,
    put_matrix,
    put_quaternion,
    quaternion,
    row,
    scale,
    sub,
    vector,
)
from magswarm_env.physics.coupling_matrix import pair_coupling
from magswarm_env.physics.forces import STAGE, few, pull, pull_along, pull_dipoles, shift_waves, twist
from magswarm_env.physics.regime import COUPLING_TOLERANCE, plan
from magswarm_env.physics.rigid import copy_state, momentum_of, spin_of, touching, turn
from magswarm_env.physics.series import series_coupling, series_terms
from magswarm_env.physics.table import look_up, place_in_table


class MotionModel(NamedTuple):
    """The bodies and their coils, for one length of time between two samples.

    `propagate` takes the first three with one more axis in front, which has a row for each lane or one for all.
    """

    pairs: Array  # the `PAIR`s that interact
    bodies: Array  # (n,) `BODY`
    coils: Array  # (n, 3) `WINDING`
    series_radii: Array  # (n,) `series_radius`, or zeros where the task does without the series
    tables: Array  # the nodes of all pairs that have a table
    carriers: Array  # [rad/s]
    regime: Array  # (1,), from `regime`
    terms: Array  # this and the two below are the `Moments`
    pair_weights: Array
    single_weights: Array


class _Scratch(NamedTuple):
    stages: Array  # (n,) `STAGE`
    waves: Array  # (n, 2 · carriers, 3)
    coupling: Array  # (9, 8) Gᵀ of one pair


@formula
def _flow(
    flow: Array, x: Vector, v: Vector, moved: Vector, gained: Vector, coriolis: float, time: float
) -> tuple[Vector, Vector]:
    """Free motion in orbit, plus what forces `moved` and `gained`, bent by the Coriolis term over `time`."""
    free = [sum(flow[i, c] * value for c, value in enumerate(x + v)) for i in range(6)]
    position = free[0], free[1], free[2]
    velocity = free[3], free[4], free[5]
    bent = coriolis * moved[1], -coriolis * moved[0], 0.0
    return add_scaled(add(position, moved), bent, time / 3.0), add(add(velocity, gained), bent)


@inline
def _slide(
    state: np.record, stage: np.record, body: np.record, drawn: np.record, place: int, last: bool, time: float
) -> None:
    """Put `stage` where the body is after `time`. The `last` place also becomes its state."""
    sums = stage.gathered
    impulse = 2 * place
    swept = 2 * place + 1
    for axis in range(3):
        if body.slides[axis] > 0.0:
            pushed = sums[axis, swept] / drawn.mass
            steady = drawn.slope[axis] - body.drag * state.velocity[axis]
            if body.drag > 0.0:
                steady -= body.drag * (0.5 * steady * time + pushed / time)  # its mean over `time`
            stage.position[axis] = state.position[axis] + ((state.velocity[axis] + 0.5 * steady * time) * time + pushed)
            if last:
                state.position[axis] = stage.position[axis]
                state.velocity[axis] += steady * time + sums[axis, impulse] / drawn.mass


@inline
def _orbit(
    state: np.record,
    stage: np.record,
    drawn: np.record,
    flow: Array,
    coriolis: float,
    place: int,
    last: bool,
    time: float,
) -> None:
    """As `_slide`, in the frame of an orbit."""
    moved = add_scaled(
        scale(vector(drawn.slope), 0.5 * time * time), column(stage.gathered, 2 * place + 1), 1 / drawn.mass
    )
    gained = add_scaled(scale(vector(drawn.slope), time), column(stage.gathered, 2 * place), 1 / drawn.mass)
    position, velocity = _flow(flow, vector(state.position), vector(state.velocity), moved, gained, coriolis, time)
    put(stage.position, position)
    if last:
        put(state.position, position)
        put(state.velocity, velocity)


@inline
def _turn(
    state: np.record, stage: np.record, body: np.record, drawn: np.record, place: int, last: bool, time: float
) -> None:
    """As `_slide`, for the attitude."""
    torques = stage.gathered[3:]
    spun = scale(vector(stage.wheel_torque), time)
    impulse = add_scaled(column(torques, 2 * place), vector(drawn.torque), time)
    swept = add_scaled(column(torques, 2 * place + 1), vector(drawn.torque), 0.5 * time * time)
    if place == 0:
        put(
            stage.momentum,
            momentum_of(body.inertia, quaternion(state.attitude), vector(state.spin), vector(state.wheel)),
        )
    q = turn(body, state, vector(stage.momentum), impulse, swept, spun, time)
    put_matrix(stage.rotation, q)
    if last:
        put_quaternion(state.attitude, q)
        put(state.wheel, add(vector(state.wheel), spun))
        put(state.spin, spin_of(body.mobility, q, add(vector(stage.momentum), impulse), vector(state.wheel)))


@inline
def _begin(state: np.record, stage: np.record, body: np.record, amplitudes: Array, carriers: int, time: float) -> None:
    """Set up a body's `stage` for a stretch of `time`."""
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
        if body.wheel > 0.0:  # a wheel takes no more torque than brings it to its limit
            reached = state.wheel[axis] + amplitudes[carriers, 0, axis] * time
            stage.wheel_torque[axis] = (min(max(reached, -body.wheel), body.wheel) - state.wheel[axis]) / time


@inline
def _couple(pair: np.record, r: Vector, rot_j: Array, rot_k: Array, exact: bool, model: MotionModel, g: Array) -> None:
    """Write the pair's Gᵀ into `g`: from the series where that meets the tolerance, and else from the integral."""
    radius_j = model.series_radii[pair.j]
    radius_k = model.series_radii[pair.k]
    terms = series_terms(dot(r, r), radius_k, radius_j, COUPLING_TOLERANCE) if exact else 0
    if terms:
        series_coupling(r, rot_j, rot_k, radius_j, radius_k, terms, g)
    else:
        pair_coupling(r, rot_j, rot_k, model.coils[pair.j], model.coils[pair.k], exact, COUPLING_TOLERANCE, g)


@inline
def _advance(
    states: Array, amplitudes: Array, drawn: Array, start: float, time: float, model: MotionModel, scratch: _Scratch
) -> None:
    """Move one lane's `states` on by `time`, or until two bodies touch."""
    pairs = model.pairs
    bodies = model.bodies
    carriers = model.carriers
    terms = model.terms
    rule = model.regime[0]
    stages = scratch.stages
    waves = scratch.waves
    g = scratch.coupling
    beats = len(terms) > 2 * len(carriers)
    plain = not beats and len(carriers) <= 64  # each wave meets only itself, and each carrier has a bit of its own
    for i in range(len(states)):
        _begin(states[i], stages[i], bodies[i], amplitudes[i], len(carriers), time)
    level, places = plan(states, stages, bodies, drawn, pairs, rule, time)
    span = time / (1 << level)
    for substep in range(1 << level):
        if touching(states, pairs):
            return
        for i in range(len(states)):
            shift_waves(amplitudes[i], stages[i].driven, drawn[i], carriers, start + substep * span, waves[i])
            for component in range(6):
                store(stages[i].gathered, component, 0.0)
        for place in range(places):
            weights = model.pair_weights[level, place]
            for pair in pairs:
                j, k = stages[pair.j], stages[pair.k]
                r = sub(vector(j.position), vector(k.position))
                shared = j.driven & k.driven
                if (shared or (beats and j.driven and k.driven)) and 0.0 < dot(r, r) < rule.cutoff:
                    waves_j = waves[pair.j]
                    waves_k = waves[pair.k]
                    node = place_in_table(pair, r)
                    exact = dot(r, r) < rule.exact
                    if node > 0.0:
                        pull_along(j, k, waves_j, waves_k, look_up(pair, node, model.tables), terms, weights)
                    elif not exact and plain and bodies[pair.j].centred and bodies[pair.k].centred and few(shared):
                        pull_dipoles(j, k, waves_j, waves_k, weights)
                    else:
                        _couple(pair, r, j.rotation, k.rotation, exact, model, g)
                        pull(j, k, waves_j, waves_k, bodies[pair.k].axes, g, terms, weights)
            ahead = span if place else 0.5 * span
            last = place == places - 1
            for i in range(len(states)):
                if rule.coriolis > 0.0:
                    flow = rule.flow[level + (place == 0)]
                    _orbit(states[i], stages[i], drawn[i], flow, rule.coriolis, place, last, ahead)
                else:
                    _slide(states[i], stages[i], bodies[i], drawn[i], place, last, ahead)
                if bodies[i].agility > 0.0:
                    if beats:  # an averaged drive feels no steady field
                        twist(stages[i], waves[i], vector(drawn[i].field), model.single_weights[level, place])
                    _turn(states[i], stages[i], bodies[i], drawn[i], place, last, ahead)


@kernel
def _propagate(
    lanes: Array, path: Array, steps: Array, amplitudes: Array, drawn: Array, hold: float, fields: Fields, room: Fields
) -> None:
    pairs, bodies, coils = fields[:3]
    scratch = _Scratch(*room)
    _, samples, n = path.shape
    time = hold / (samples - 1)
    for lane in lanes:
        prefetch((path, amplitudes, drawn), lane)
        if steps[lane] == 0:
            continue
        own = pairs[min(lane, len(pairs) - 1)], bodies[min(lane, len(bodies) - 1)], coils[min(lane, len(coils) - 1)]
        model = MotionModel(*(own + fields[3:]))
        for sample in range(samples):
            for i in range(n):
                copy_state(path[lane, sample - 1, i], path[lane, sample, i])
            if sample > 0:
                start = (steps[lane] - 1) * hold + (sample - 1) * time
                _advance(path[lane, sample], amplitudes[lane], drawn[lane], start, time, model, scratch)


@per_thread
def _scratch(n: int, carriers: int) -> Fields:
    stages = aligned(np.zeros(n, STAGE))
    waves = np.zeros((n, 2 * carriers, 3))
    return tuple(_Scratch(stages, waves, coupling=aligned(np.zeros((9, 8)))))


def propagate(
    lanes: Array, path: Array, steps: Array, amplitudes: Array, drawn: Array, hold: float, model: Fields
) -> None:
    """Run hold number `steps` (from 1; 0 does nothing) of each of `lanes`, recording it in `path`.

    Args:
        lanes: Indices into the first axis of the other arrays.
        path: (lanes, samples, n) `STATE`. The hold starts from the last sample, and is written over all
            of them at even spacing, both ends included.
        steps: (lanes,) integers.
        amplitudes: (lanes, n, carriers, 2, 3) commanded [A·m²], body frame; zero for a missing axis. If any body
            has wheels, a further carrier's sine holds their torque [N·m].
        drawn: (lanes, n) `DRAWN`.
        hold: [s].
        model: Those of a `MotionModel`.
    """
    _, n, carriers, _, _ = amplitudes.shape
    _propagate(lanes, path, steps, amplitudes, drawn, hold, model, _scratch(n, carriers))
