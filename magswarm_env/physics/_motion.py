"""The integrator: n rigid bodies under their coils, for a batch of lanes.

A substep is Nyström's fourth-order method with the weights of `_moments` in place of constants.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from magswarm_env._checks import Array
from magswarm_env._formula import Pack, aligned, formula, load, spread, store
from magswarm_env._jit import inline, kernel, prefetch
from magswarm_env._threads import per_thread
from magswarm_env.physics._coupling import MU0_OVER_4PI, pair_coupling
from magswarm_env.physics._loops import dipole_wrench
from magswarm_env.physics._regime import COUPLING_TOLERANCE, plan
from magswarm_env.physics._rigid import copy_state, touching, turn
from magswarm_env.physics._table import look_up, place_in_table
from magswarm_env.physics._vectors import (
    Vector,
    add,
    add_scaled,
    apply,
    column,
    cross,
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

# A body at one stage of a substep.
_STAGE = np.dtype(
    [
        ("gathered", "f8", (6, 8)),  # the force and torque packs so far
        ("position", "f8", 3),
        ("rotation", "f8", (3, 3)),
        ("wheel_torque", "f8", 3),
        ("dipole", "f8"),  # summed over the carriers
        ("driven", "i8"),  # a bit for each carrier in use, modulo 64
        ("", "f8", 7),  # keeps the packs on cache lines
    ]
)


@formula
def _gather(gathered: Array, force: Vector, torque: Vector, factor: float) -> None:
    for i, pack in enumerate(force + torque):
        store(gathered, i, load(gathered, i) + pack * factor)


@inline
def _shift_waves(amplitudes: Array, driven: int, drawn: Any, carriers: Array, time: float, waves: Array) -> None:
    """One body's true amplitudes, for waves that start at `time`."""
    for c in range(len(carriers)):
        sin = cos = 0.0
        if driven >> (c & 63) & 1:
            phase = carriers[c] * (time + drawn.clock)
            sin, cos = math.sin(phase), math.cos(phase)
        for axis in range(3):
            a, b = amplitudes[c, 0, axis] * drawn.gain[axis], amplitudes[c, 1, axis] * drawn.gain[axis]
            waves[2 * c, axis], waves[2 * c + 1, axis] = a * cos - b * sin, a * sin + b * cos


@formula
def _lift(lifted: tuple[Pack, ...], k: Vector, j: Vector, weight: Pack) -> tuple[Pack, ...]:
    """Add one pair of waves to the first len(lifted) entries of `kron(k, j)`."""
    return tuple(before + (weight * k[c // 3]) * j[c % 3] for c, before in enumerate(lifted))


@formula
def _contract(g: Array, lifted: tuple[Pack, ...]) -> tuple[Vector, Vector]:
    wrench: Any = tuple(sum((g[c, i] * x for c, x in enumerate(lifted[1:], 1)), g[0, i] * lifted[0]) for i in range(6))
    return wrench[:3], wrench[3:]


@formula
def _plus(before: Pack, pack: Pack, factor: float) -> Pack:
    return before + pack * factor


@formula
def _gather_pair(on_j: Array, on_k: Array, r: Vector, force: Vector, torque: Vector) -> None:
    """Gather a wrench on j, and its reaction on k."""
    _gather(on_j, force, torque, MU0_OVER_4PI)
    _gather(on_k, force, add(torque, cross(r, force)), -MU0_OVER_4PI)


@inline
def _pull_dipoles(j: Any, k: Any, waves_j: Array, waves_k: Array, weights: Array) -> None:
    """As `_pull`, for the mean wrench between centred dipoles. On a few carriers, forming G would cost more."""
    r, shared = sub(vector(j.position), vector(k.position)), j.driven & k.driven
    force = torque = spread(0.0), spread(0.0), spread(0.0)
    while shared:
        sin, shared = 2 * trailing_zeros(shared), shared & (shared - 1)
        f, t = dipole_wrench(r, apply(k.rotation, row(waves_k, sin)), apply(j.rotation, row(waves_j, sin)))
        g, u = dipole_wrench(r, apply(k.rotation, row(waves_k, sin + 1)), apply(j.rotation, row(waves_j, sin + 1)))
        weight = load(weights, sin)  # the cosine's is the same
        force, torque = add_scaled(force, add(f, g), weight), add_scaled(torque, add(t, u), weight)
    _gather_pair(j.gathered, k.gathered, r, force, torque)


@inline
def _few(carriers: int) -> bool:
    """Whether at most three bits are set."""
    for _ in range(3):
        carriers &= carriers - 1
    return carriers == 0


@inline
def _pull_along(j: Any, k: Any, waves_j: Array, waves_k: Array, g: Any, terms: Array, weights: Array) -> None:
    """As `_pull`, for the force along the track alone. `g` is what `look_up` gives."""
    force = spread(0.0)
    for term in range(len(terms)):
        a, b = row(waves_k, terms[term, 0]), row(waves_j, terms[term, 1])
        force = _plus(force, load(weights, term), dot(a, (dot(g[0], b), dot(g[1], b), dot(g[2], b))))
    store(j.gathered, 0, _plus(load(j.gathered, 0), force, MU0_OVER_4PI))
    store(k.gathered, 0, _plus(load(k.gathered, 0), force, -MU0_OVER_4PI))


@inline
def _pull(j: Any, k: Any, waves_j: Array, waves_k: Array, axes: int, g: Array, terms: Array, weights: Array) -> None:
    """Gather one pair's wrench on j and its reaction on k, which has `axes` windings. `g` is Gᵀ."""
    none = spread(0.0), spread(0.0), spread(0.0)
    two, third = none + none, none
    first, stop, shared = 0, len(terms), j.driven & k.driven
    if stop == len(waves_j) <= 128:  # each wave meets only itself, so only shared carriers count
        first, stop = 2 * trailing_zeros(shared), 128 - 2 * leading_zeros(shared)
    for term in range(first, stop):
        a, b = terms[term, 0], terms[term, 1]
        if k.driven >> (a >> 1 & 63) & j.driven >> (b >> 1 & 63) & 1:
            two = _lift(two, row(waves_k, a), row(waves_j, b), load(weights, term))
            if axes == 3:
                third = add_scaled(third, scale(row(waves_j, b), waves_k[a, 2]), load(weights, term))
    force, torque = _contract(g, two + third) if axes == 3 else _contract(g, two)
    _gather_pair(j.gathered, k.gathered, sub(vector(j.position), vector(k.position)), force, torque)


@inline
def _twist(stage: Any, waves: Array, field: Vector, weights: Array) -> None:
    """Gather the torque of a steady field."""
    dipole = (spread(0.0), spread(0.0), spread(0.0))
    for wave in range(len(waves)):
        dipole = add_scaled(dipole, row(waves, wave), load(weights, wave))
    _gather(stage.gathered, (0.0, 0.0, 0.0), cross(apply(stage.rotation, dipole), field), 1.0)


@formula
def _flow(flow: Array, x: Vector, v: Vector, moved: Vector, gained: Vector, turning: Any) -> tuple[Vector, Vector]:
    """Free motion in orbit, plus what forces `moved` and `gained`, bent by the Coriolis term over `turning`."""
    coriolis, time = turning
    free: Any = tuple(sum(flow[i, c] * value for c, value in enumerate(x + v)) for i in range(6))
    bent = coriolis * moved[1], -coriolis * moved[0], 0.0
    return add_scaled(add(free[:3], moved), bent, time / 3.0), add(add(free[3:], gained), bent)


@inline
def _slide(state: Any, stage: Any, body: Any, drawn: Any, place: int, last: bool, time: float) -> None:
    """Put `stage` where the body is after `time`. The `last` place also becomes its state."""
    sums, impulse, swept = stage.gathered, 2 * place, 2 * place + 1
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
    state: Any, stage: Any, drawn: Any, flow: Array, coriolis: float, place: int, last: bool, time: float
) -> None:
    """As `_slide`, in the frame of an orbit."""
    moved = add_scaled(
        scale(vector(drawn.slope), 0.5 * time * time), column(stage.gathered, 2 * place + 1), 1 / drawn.mass
    )
    gained = add_scaled(scale(vector(drawn.slope), time), column(stage.gathered, 2 * place), 1 / drawn.mass)
    position, velocity = _flow(flow, vector(state.position), vector(state.velocity), moved, gained, (coriolis, time))
    put(stage.position, position)
    if last:
        put(state.position, position)
        put(state.velocity, velocity)


@inline
def _turn(state: Any, stage: Any, body: Any, place: int, last: bool, time: float) -> None:
    """As `_slide`, for the attitude."""
    torques, spun = stage.gathered[3:], scale(vector(stage.wheel_torque), time)
    q, spin = turn(body, state, column(torques, 2 * place), column(torques, 2 * place + 1), spun, time)
    put_matrix(stage.rotation, q)
    if last:
        put_quaternion(state.attitude, q)
        put(state.spin, spin)
        put(state.wheel, add(vector(state.wheel), spun))


@inline
def _begin(state: Any, stage: Any, body: Any, amplitudes: Array, carriers: int, time: float) -> None:
    """Set up a body's `stage` for a stretch of `time`."""
    put(stage.position, vector(state.position))
    put_matrix(stage.rotation, quaternion(state.attitude))
    stage.dipole, stage.driven = 0.0, 0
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
def _advance(
    states: Array, amplitudes: Array, drawn: Array, start: float, time: float, model: Any, scratch: Any
) -> None:
    """Move one lane's `states` on by `time`, or until two bodies touch."""
    pairs, bodies, coils, tables, carriers, regime, terms, pair_weights, single_weights = model
    (stages, waves, g), rule, beats = scratch, regime[0], len(terms) > 2 * len(carriers)
    plain = not beats and len(carriers) <= 64  # each wave meets only itself, and each carrier has a bit of its own
    for i in range(len(states)):
        _begin(states[i], stages[i], bodies[i], amplitudes[i], len(carriers), time)
    level, places = plan(states, stages, bodies, drawn, pairs, rule, time)
    span = time / (1 << level)
    for substep in range(1 << level):
        if touching(states, pairs):
            return
        for i in range(len(states)):
            _shift_waves(amplitudes[i], stages[i].driven, drawn[i], carriers, start + substep * span, waves[i])
            for component in range(6):
                store(stages[i].gathered, component, 0.0)
        for place in range(places):
            weights = pair_weights[level, place]
            for pair in pairs:
                j, k = stages[pair.j], stages[pair.k]
                r, shared = sub(vector(j.position), vector(k.position)), j.driven & k.driven
                if (shared or (beats and j.driven and k.driven)) and dot(r, r) < rule.cutoff:
                    waves_j, waves_k, node = waves[pair.j], waves[pair.k], place_in_table(pair, r)
                    exact = dot(r, r) < rule.exact
                    if node > 0.0:
                        _pull_along(j, k, waves_j, waves_k, look_up(pair, node, tables), terms, weights)
                    elif not exact and plain and bodies[pair.j].centred and bodies[pair.k].centred and _few(shared):
                        _pull_dipoles(j, k, waves_j, waves_k, weights)
                    else:
                        coil_j, coil_k = coils[pair.j], coils[pair.k]
                        pair_coupling(r, j.rotation, k.rotation, coil_j, coil_k, exact, COUPLING_TOLERANCE, g)
                        _pull(j, k, waves_j, waves_k, bodies[pair.k].axes, g, terms, weights)
            ahead, last = span if place else 0.5 * span, place == places - 1
            for i in range(len(states)):
                if rule.coriolis > 0.0:
                    _orbit(
                        states[i],
                        stages[i],
                        drawn[i],
                        rule.flow[level + (place == 0)],
                        rule.coriolis,
                        place,
                        last,
                        ahead,
                    )
                else:
                    _slide(states[i], stages[i], bodies[i], drawn[i], place, last, ahead)
                if bodies[i].agility > 0.0:
                    _twist(stages[i], waves[i], vector(drawn[i].field), single_weights[level, place])
                    _turn(states[i], stages[i], bodies[i], place, last, ahead)


@kernel
def _propagate(
    lanes: Array, path: Array, steps: Array, amplitudes: Array, drawn: Array, hold: float, model: Any, scratch: Any
) -> None:
    _, samples, n = path.shape
    time = hold / (samples - 1)
    for lane in lanes:
        prefetch((path, amplitudes, drawn), lane)
        if steps[lane] == 0:
            continue
        for sample in range(samples):
            for i in range(n):
                copy_state(path[lane, sample - 1, i], path[lane, sample, i])
            if sample > 0:
                start = (steps[lane] - 1) * hold + (sample - 1) * time
                _advance(path[lane, sample], amplitudes[lane], drawn[lane], start, time, model, scratch)


@per_thread
def _scratch(n: int, carriers: int) -> tuple[Array, Array, Array]:
    return aligned(np.zeros(n, _STAGE)), np.zeros((n, 2 * carriers, 3)), aligned(np.zeros((9, 8)))


def propagate(
    lanes: Array, path: Array, steps: Array, amplitudes: Array, drawn: Array, hold: float, model: Any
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
        model: The `PAIR`s that interact, (n,) `BODY`, (n, 3) `WINDING`, the pairs' tables, carriers [rad/s], and the
            `regime` and `Moments` for the time between two samples.
    """
    _propagate(lanes, path, steps, amplitudes, drawn, hold, model, _scratch(*amplitudes.shape[1:3]))
