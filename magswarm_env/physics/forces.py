"""The wrenches on the bodies at one stage of a substep, gathered as packs of the integrals in `moments`."""

import math
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula, load, spread, store
from magswarm_env.kernels.jit import inline, leading_zeros, trailing_zeros
from magswarm_env.kernels.vectors import (
    Vector,
    add,
    add_scaled,
    apply,
    cross,
    dot,
    row,
    scale,
    sub,
    vector,
)
from magswarm_env.physics.coupling_matrix import MU0_OVER_4PI
from magswarm_env.physics.loops import dipole_wrench

# A body at one stage of a substep.
STAGE = np.dtype(
    [
        ("position", "f8", 3),
        ("rotation", "f8", (3, 3)),
        ("wheel_torque", "f8", 3),
        ("momentum", "f8", 3),  # angular, at the substep's start
        ("dipole", "f8"),  # summed over the carriers
        ("driven", "i8"),  # a bit for each carrier in use, modulo 64
        ("nutation", "f8"),  # the most rate at which its wheels make its spin turn [rad/s]
    ]
)


class End(NamedTuple):
    """One body of a pair."""

    stage: np.record  # `STAGE`
    waves: Array  # (2 · carriers, 3)
    gathered: Array  # (6, 8) the force and torque packs so far


@formula
def _gather(gathered: Array, force: Vector, torque: Vector, factor: float) -> None:
    for i, pack in enumerate(force + torque):
        store(gathered, i, load(gathered, i) + pack * factor)


@formula
def later(sine: Pack, cosine: Pack, sin: Pack, cos: Pack) -> tuple[Pack, Pack]:
    """The same two amplitudes of a wave, with time zero later by the angle that has this `sin` and `cos`."""
    return sine * cos - cosine * sin, sine * sin + cosine * cos


@inline
def shift_waves(amplitudes: Array, driven: int, drawn: np.record, carriers: Array, time: float, waves: Array) -> None:
    """One body's true amplitudes, for waves that start at `time`."""
    for c in range(len(carriers)):
        sin = cos = 0.0
        if driven >> (c & 63) & 1:
            phase = carriers[c] * (time + drawn.clock)
            sin, cos = math.sin(phase), math.cos(phase)
        for axis in range(3):
            a = amplitudes[c, 0, axis] * drawn.gain[axis]
            b = amplitudes[c, 1, axis] * drawn.gain[axis]
            waves[2 * c, axis], waves[2 * c + 1, axis] = later(a, b, sin, cos)


@inline
def advance_waves(waves: Array, turns: Array) -> None:
    """Make `waves` start later, by each carrier's angle in `turns` (carriers, sin|cos)."""
    for c in range(len(turns)):
        sin, cos = turns[c, 0], turns[c, 1]
        for axis in range(3):
            a, b = waves[2 * c, axis], waves[2 * c + 1, axis]
            waves[2 * c, axis], waves[2 * c + 1, axis] = later(a, b, sin, cos)


@formula
def _lift(lifted: tuple[Pack, ...], k: Vector, j: Vector, weight: Pack) -> tuple[Pack, ...]:
    """Add one pair of waves to the first len(lifted) entries of `kron(k, j)`."""
    return tuple(before + (weight * k[c // 3]) * j[c % 3] for c, before in enumerate(lifted))


@formula
def _contract(g: Array, lifted: tuple[Pack, ...]) -> tuple[Vector, Vector]:
    wrench = [sum((g[c, i] * x for c, x in enumerate(lifted[1:], 1)), g[0, i] * lifted[0]) for i in range(6)]
    return (wrench[0], wrench[1], wrench[2]), (wrench[3], wrench[4], wrench[5])


@formula
def _plus(before: Pack, pack: Pack, factor: float) -> Pack:
    return before + pack * factor


@formula
def _gather_pair(on_j: Array, on_k: Array, r: Vector, force: Vector, torque: Vector) -> None:
    """Gather a wrench on j, and its reaction on k."""
    _gather(on_j, force, torque, MU0_OVER_4PI)
    _gather(on_k, force, add(torque, cross(r, force)), -MU0_OVER_4PI)


@inline
def pull_dipoles(j: End, k: End, weights: Array) -> None:
    """As `pull`, for the mean wrench between centred dipoles. On a few carriers, forming G would cost more."""
    r = sub(vector(j.stage.position), vector(k.stage.position))
    shared = j.stage.driven & k.stage.driven
    force = torque = spread(0.0), spread(0.0), spread(0.0)
    while shared:
        sin = 2 * trailing_zeros(shared)
        shared &= shared - 1
        f, t = dipole_wrench(r, apply(k.stage.rotation, row(k.waves, sin)), apply(j.stage.rotation, row(j.waves, sin)))
        g, u = dipole_wrench(
            r, apply(k.stage.rotation, row(k.waves, sin + 1)), apply(j.stage.rotation, row(j.waves, sin + 1))
        )
        weight = load(weights, sin)  # the cosine's is the same
        force = add_scaled(force, add(f, g), weight)
        torque = add_scaled(torque, add(t, u), weight)
    _gather_pair(j.gathered, k.gathered, r, force, torque)


@inline
def few(carriers: int) -> bool:
    """Whether at most three bits are set."""
    for _ in range(3):
        carriers &= carriers - 1
    return carriers == 0


@inline
def pull_along(j: End, k: End, looked_up: Array, terms: Array, weights: Array) -> None:
    """As `pull`, for the force along the track alone. `looked_up` is what `look_up` has written."""
    g = vector(looked_up[0]), vector(looked_up[0, 3:]), (looked_up[0, 6], looked_up[0, 7], looked_up[1, 0])
    force = spread(0.0)
    for term in range(len(terms)):
        a = row(k.waves, terms[term, 0])
        b = row(j.waves, terms[term, 1])
        force = _plus(force, load(weights, term), dot(a, (dot(g[0], b), dot(g[1], b), dot(g[2], b))))
    store(j.gathered, 0, _plus(load(j.gathered, 0), force, MU0_OVER_4PI))
    store(k.gathered, 0, _plus(load(k.gathered, 0), force, -MU0_OVER_4PI))


@inline
def pull_turning(j: End, k: End, on_turner: Array, g: Array, terms: Array, weights: Array) -> None:
    """As `pull_along`, with the torque, which is gathered `on_turner`. `g` is what `look_up_turning` has written."""
    force = torque = spread(0.0)
    for term in range(len(terms)):
        a = row(k.waves, terms[term, 0])
        b = row(j.waves, terms[term, 1])
        along = a[0] * (g[0, 0] * b[0] + g[0, 1] * b[1]) + a[1] * (g[0, 2] * b[0] + g[0, 3] * b[1])
        about = a[0] * (g[0, 4] * b[0] + g[0, 5] * b[1]) + a[1] * (g[0, 6] * b[0] + g[0, 7] * b[1])
        force = _plus(force, load(weights, term), along)
        torque = _plus(torque, load(weights, term), about)
    store(j.gathered, 0, _plus(load(j.gathered, 0), force, MU0_OVER_4PI))
    store(k.gathered, 0, _plus(load(k.gathered, 0), force, -MU0_OVER_4PI))
    store(on_turner, 5, _plus(load(on_turner, 5), torque, MU0_OVER_4PI))


@inline
def pull(j: End, k: End, axes: int, g: Array, terms: Array, weights: Array) -> None:
    """Gather one pair's wrench on j and its reaction on k, which has `axes` windings. `g` is Gᵀ."""
    none = spread(0.0), spread(0.0), spread(0.0)
    two = none + none
    third = none
    first = 0
    stop = len(terms)
    shared = j.stage.driven & k.stage.driven
    if stop == len(j.waves) <= 128:  # each wave meets only itself, so only shared carriers count
        first = 2 * trailing_zeros(shared)
        stop = 128 - 2 * leading_zeros(shared)
    for term in range(first, stop):
        a = terms[term, 0]
        b = terms[term, 1]
        if k.stage.driven >> (a >> 1 & 63) & j.stage.driven >> (b >> 1 & 63) & 1:
            two = _lift(two, row(k.waves, a), row(j.waves, b), load(weights, term))
            if axes == 3:
                third = add_scaled(third, scale(row(j.waves, b), k.waves[a, 2]), load(weights, term))
    force, torque = _contract(g, two + third) if axes == 3 else _contract(g, two)
    _gather_pair(j.gathered, k.gathered, sub(vector(j.stage.position), vector(k.stage.position)), force, torque)


@inline
def twist(body: End, field: Vector, weights: Array) -> None:
    """Gather the torque of a steady field."""
    dipole = (spread(0.0), spread(0.0), spread(0.0))
    for wave in range(len(body.waves)):
        dipole = add_scaled(dipole, row(body.waves, wave), load(weights, wave))
    _gather(body.gathered, (0.0, 0.0, 0.0), cross(apply(body.stage.rotation, dipole), field), 1.0)
