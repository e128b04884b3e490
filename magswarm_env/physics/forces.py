"""The wrenches on the bodies at one stage of a substep, gathered as packs of the integrals in `moments`."""

import math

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
        ("gathered", "f8", (6, 8)),  # the force and torque packs so far
        ("position", "f8", 3),
        ("rotation", "f8", (3, 3)),
        ("wheel_torque", "f8", 3),
        ("momentum", "f8", 3),  # angular, at the start of the substep
        ("dipole", "f8"),  # summed over the carriers
        ("driven", "i8"),  # a bit for each carrier in use, modulo 64
        ("", "f8", 4),  # keeps the packs on cache lines
    ]
)


@formula
def _gather(gathered: Array, force: Vector, torque: Vector, factor: float) -> None:
    for i, pack in enumerate(force + torque):
        store(gathered, i, load(gathered, i) + pack * factor)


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
            waves[2 * c, axis], waves[2 * c + 1, axis] = a * cos - b * sin, a * sin + b * cos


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
def pull_dipoles(j: np.record, k: np.record, waves_j: Array, waves_k: Array, weights: Array) -> None:
    """As `pull`, for the mean wrench between centred dipoles. On a few carriers, forming G would cost more."""
    r = sub(vector(j.position), vector(k.position))
    shared = j.driven & k.driven
    force = torque = spread(0.0), spread(0.0), spread(0.0)
    while shared:
        sin = 2 * trailing_zeros(shared)
        shared &= shared - 1
        f, t = dipole_wrench(r, apply(k.rotation, row(waves_k, sin)), apply(j.rotation, row(waves_j, sin)))
        g, u = dipole_wrench(r, apply(k.rotation, row(waves_k, sin + 1)), apply(j.rotation, row(waves_j, sin + 1)))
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
def pull_along(
    j: np.record, k: np.record, waves_j: Array, waves_k: Array, g: tuple[Vector, ...], terms: Array, weights: Array
) -> None:
    """As `pull`, for the force along the track alone. `g` is what `look_up` gives."""
    force = spread(0.0)
    for term in range(len(terms)):
        a = row(waves_k, terms[term, 0])
        b = row(waves_j, terms[term, 1])
        force = _plus(force, load(weights, term), dot(a, (dot(g[0], b), dot(g[1], b), dot(g[2], b))))
    store(j.gathered, 0, _plus(load(j.gathered, 0), force, MU0_OVER_4PI))
    store(k.gathered, 0, _plus(load(k.gathered, 0), force, -MU0_OVER_4PI))


@inline
def pull(
    j: np.record, k: np.record, waves_j: Array, waves_k: Array, axes: int, g: Array, terms: Array, weights: Array
) -> None:
    """Gather one pair's wrench on j and its reaction on k, which has `axes` windings. `g` is Gᵀ."""
    none = spread(0.0), spread(0.0), spread(0.0)
    two = none + none
    third = none
    first = 0
    stop = len(terms)
    shared = j.driven & k.driven
    if stop == len(waves_j) <= 128:  # each wave meets only itself, so only shared carriers count
        first = 2 * trailing_zeros(shared)
        stop = 128 - 2 * leading_zeros(shared)
    for term in range(first, stop):
        a = terms[term, 0]
        b = terms[term, 1]
        if k.driven >> (a >> 1 & 63) & j.driven >> (b >> 1 & 63) & 1:
            two = _lift(two, row(waves_k, a), row(waves_j, b), load(weights, term))
            if axes == 3:
                third = add_scaled(third, scale(row(waves_j, b), waves_k[a, 2]), load(weights, term))
    force, torque = _contract(g, two + third) if axes == 3 else _contract(g, two)
    _gather_pair(j.gathered, k.gathered, sub(vector(j.position), vector(k.position)), force, torque)


@inline
def twist(stage: np.record, waves: Array, field: Vector, weights: Array) -> None:
    """Gather the torque of a steady field."""
    dipole = (spread(0.0), spread(0.0), spread(0.0))
    for wave in range(len(waves)):
        dipole = add_scaled(dipole, row(waves, wave), load(weights, wave))
    _gather(stage.gathered, (0.0, 0.0, 0.0), cross(apply(stage.rotation, dipole), field), 1.0)
