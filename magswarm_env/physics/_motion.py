"""The integrator: n rigid bodies under their coils, for a batch of lanes.

A substep is Nyström's fourth-order method with the weights of `_moments` in place of constants.
"""

import functools
import math
import threading
from typing import Any

import numpy as np

from magswarm_env._checks import Array
from magswarm_env._formula import aligned, formula, load, spread, store
from magswarm_env._jit import inline, kernel, prefetch
from magswarm_env.physics._coupling import MU0_OVER_4PI, pair_coupling
from magswarm_env.physics._moments import LEVELS
from magswarm_env.physics._rigid import copy_state, touching, turn
from magswarm_env.physics._table import look_up
from magswarm_env.physics._vectors import (
    Vector,
    add,
    add_scaled,
    apply,
    cross,
    dot,
    norm,
    put,
    put_matrix,
    put_quaternion,
    quaternion,
    row,
    scale,
    sub,
    vector,
)

# These keep a step's error near 1e-4 of its motion.
_COUPLING_TOLERANCE = 5e-5
_MOST_DRIFT = 0.2  # relative change of G in a substep, through velocity
_MOST_PUSH = 0.007  # and through acceleration
_MOST_BEND = 0.003  # below this, G is as good as linear in time and the third stage is left out

# A body at one stage of a substep, and the force and torque packs that it has gathered so far.
# The padding keeps the packs on cache lines.
_STAGE = np.dtype(
    [("gathered", "f8", (6, 8)), ("position", "f8", 3), ("rotation", "f8", (3, 3)), ("dipole", "f8"), ("", "f8", 3)]
)


@formula
def _gather(gathered: Array, force: Vector, torque: Vector, factor: float) -> None:
    for i, pack in enumerate(force + torque):
        store(gathered, i, load(gathered, i) + pack * factor)


@inline
def _plan(states: Array, stages: Array, bodies: Array, drawn: Array, pairs: Array, time: float) -> tuple[int, int]:
    """How often to halve `time`, and how many stages to take, from an estimate of how fast G changes."""
    drift = push = 0.0
    for pair in pairs:
        j, k = pair.j, pair.k
        distance = norm(sub(vector(states[j].position), vector(states[k].position)))
        size = bodies[j].reach + bodies[k].reach
        per_metre = 3.0 / max(distance - 0.7 * size, 0.1 * size)
        per_radian = 1.0 + 0.4 * size * per_metre
        soft = 1.0 / (distance * distance + 0.45 * size * size)  # coils are weaker than dipoles near by
        force = 3.0 * MU0_OVER_4PI * stages[j].dipole * stages[k].dipole * soft * soft
        speed = per_metre * norm(sub(vector(states[j].velocity), vector(states[k].velocity)))
        shove = 0.0
        for i in (j, k):
            if dot(vector(bodies[i].slides), vector(bodies[i].slides)) > 0.0:
                shove += per_metre * (force / drawn[i].mass + norm(vector(drawn[i].slope)))
            if bodies[i].agility > 0.0:
                torque = 0.5 * force * distance + stages[i].dipole * norm(vector(drawn[i].field))
                speed += per_radian * norm(vector(states[i].spin))
                shove += per_radian * torque * bodies[i].agility
        drift, push = max(drift, (speed + 0.5 * shove * time) * time), max(push, shove * time * time)
    level = 0
    while (drift > _MOST_DRIFT or push > _MOST_PUSH) and level < LEVELS - 1:
        level, drift, push = level + 1, 0.5 * drift, 0.25 * push
    return level, 2 if level == 0 and drift * drift + push < _MOST_BEND else 3


@inline
def _shift_waves(amplitudes: Array, drawn: Any, carriers: Array, time: float, waves: Array) -> None:
    """One body's true amplitudes, for waves that start at `time`."""
    for c in range(len(carriers)):
        phase = carriers[c] * (time + drawn.clock)
        sin, cos = math.sin(phase), math.cos(phase)
        for axis in range(3):
            a, b = amplitudes[c, 0, axis] * drawn.gain[axis], amplitudes[c, 1, axis] * drawn.gain[axis]
            waves[2 * c, axis], waves[2 * c + 1, axis] = a * cos - b * sin, a * sin + b * cos


@inline
def _pull(j: Any, k: Any, waves_j: Array, waves_k: Array, axes: int, g: Array, terms: Array, weights: Array) -> None:
    """Gather one pair's wrench on j and its reaction on k, which has `axes` windings. `g` is Gᵀ."""
    force = torque = (spread(0.0), spread(0.0), spread(0.0))
    for w in range(axes):
        lifted = (spread(0.0), spread(0.0), spread(0.0))
        for term in range(len(terms)):
            product = scale(row(waves_j, terms[term, 1]), waves_k[terms[term, 0], w])
            lifted = add_scaled(lifted, product, load(weights, term))
        for v in range(3):
            c = 3 * w + v
            force = add_scaled(force, row(g, c), lifted[v])
            torque = add_scaled(torque, (g[c, 3], g[c, 4], g[c, 5]), lifted[v])
    r = sub(vector(j.position), vector(k.position))
    _gather(j.gathered, force, torque, MU0_OVER_4PI)
    _gather(k.gathered, force, add(torque, cross(r, force)), -MU0_OVER_4PI)


@inline
def _twist(stage: Any, waves: Array, field: Vector, weights: Array) -> None:
    """Gather the torque of a steady field."""
    dipole = (spread(0.0), spread(0.0), spread(0.0))
    for wave in range(len(waves)):
        dipole = add_scaled(dipole, row(waves, wave), load(weights, wave))
    _gather(stage.gathered, (0.0, 0.0, 0.0), cross(apply(stage.rotation, dipole), field), 1.0)


@inline
def _move(state: Any, stage: Any, body: Any, drawn: Any, place: int, last: bool, time: float) -> None:
    """Put `stage` where the body is after `time`. The `last` place also becomes its state."""
    sums, impulse, swept = stage.gathered, 2 * place, 2 * place + 1
    for axis in range(3):
        if body.slides[axis] > 0.0:
            steady = drawn.slope[axis] - body.drag * state.velocity[axis]
            steady -= 0.5 * body.drag * (steady * time + 2.0 * sums[axis, swept] / (drawn.mass * time))  # its mean
            coast = (state.velocity[axis] + 0.5 * steady * time) * time
            stage.position[axis] = state.position[axis] + (coast + sums[axis, swept] / drawn.mass)
            if last:
                state.position[axis] = stage.position[axis]
                state.velocity[axis] += steady * time + sums[axis, impulse] / drawn.mass
    if body.agility > 0.0:
        kick = sums[3, impulse], sums[4, impulse], sums[5, impulse]
        q, spin = turn(body, state, kick, (sums[3, swept], sums[4, swept], sums[5, swept]), time)
        put_matrix(stage.rotation, q)
        if last:
            put_quaternion(state.attitude, q)
            put(state.spin, spin)


@inline
def _advance(
    states: Array, amplitudes: Array, drawn: Array, start: float, time: float, model: Any, scratch: Any
) -> None:
    """Move one lane's `states` on by `time`, or until two bodies touch."""
    bodies, coils, pairs, tables, carriers, exact, terms, pair_weights, single_weights = model
    stages, waves, g = scratch
    for i in range(len(states)):
        put(stages[i].position, vector(states[i].position))
        put_matrix(stages[i].rotation, quaternion(states[i].attitude))
        stages[i].dipole = 0.0
        for c in range(len(carriers)):
            sin, cos = row(amplitudes[i, c], 0), row(amplitudes[i, c], 1)
            stages[i].dipole += math.sqrt(dot(sin, sin) + dot(cos, cos))
    level, places = _plan(states, stages, bodies, drawn, pairs, time)
    span = time / (1 << level)
    for substep in range(1 << level):
        if touching(states, pairs):
            return
        for i in range(len(states)):
            _shift_waves(amplitudes[i], drawn[i], carriers, start + substep * span, waves[i])
            for component in range(6):
                store(stages[i].gathered, component, 0.0)
        for place in range(places):
            for pair in pairs:
                j, k = pair.j, pair.k
                if stages[j].dipole > 0.0 and stages[k].dipole > 0.0:
                    r = sub(vector(stages[j].position), vector(stages[k].position))
                    if not look_up(pair, r, tables, bodies[j].axes, bodies[k].axes, g):
                        rot_j, rot_k = stages[j].rotation, stages[k].rotation
                        pair_coupling(r, rot_j, rot_k, coils[j], coils[k], exact, _COUPLING_TOLERANCE, g)
                    _pull(
                        stages[j], stages[k], waves[j], waves[k], bodies[k].axes, g, terms, pair_weights[level, place]
                    )
            for i in range(len(states)):
                if bodies[i].agility > 0.0:
                    _twist(stages[i], waves[i], vector(drawn[i].field), single_weights[level, place])
                ahead = span if place else 0.5 * span
                _move(states[i], stages[i], bodies[i], drawn[i], place, place == places - 1, ahead)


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


@functools.lru_cache(maxsize=256)
def _scratch(thread: int, size: tuple[int, int]) -> tuple[Array, Array, Array]:
    n, carriers = size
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
        amplitudes: (lanes, n, carriers, 2, 3) commanded [A·m²], body frame; zero for a missing axis.
        drawn: (lanes, n) `DRAWN`.
        hold: [s].
        model: (n,) `BODY`, (n, 3) `WINDING`, the `PAIR`s that interact and their tables, carriers [rad/s], whether
            the field is exact, and the `Moments` for the time between two samples.
    """
    scratch = _scratch(threading.get_ident(), amplitudes.shape[1:3])
    _propagate(lanes, path, steps, amplitudes, drawn, hold, model, scratch)
