"""G between two coils of three thin, centred windings, as a multipole series.

A loop of radius a about the axis n acts like the derivatives `Σ A_i a^(2i) (n·∇)^(2i+1)` of a point at its centre.
So the wrench between two loops follows from the Taylor coefficients S[l, p] of `|e + s n + t m|⁻³` in s and t, where e
points from one centre to the other and m is the second axis. These obey a recurrence without roots or divisions, and a
pack holds eight pairs of windings at once.
"""

import math
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import WIDTH, Pack, formula, load, load_all, spread, store_all
from magswarm_env.kernels.jit import inline, routine, stack
from magswarm_env.kernels.vectors import Vector, add_scaled, cross, dot, norm, row, scale

_MOST_TERMS = 8  # beyond this the integral round the loops is quicker
_SIDE = _MOST_TERMS + 1  # of the table of blocks, which has a border of zeros
_FIRST_ERROR = 3.0  # the error after k terms is under this times (larger diameter / distance)^(2k)

_MOMENTS = np.array([(-0.25) ** i * (2 * i + 1) * math.comb(2 * i, i) / (i + 1) for i in range(_MOST_TERMS)])  # A_i

# The recurrence's two factors, for each degree l + p. Degree zero has none.
_FACTORS = np.array([(0.0, 0.0), *((-2 - 1 / n, -1 - 1 / n) for n in range(1, 2 * _MOST_TERMS + 1))])

# (2 packs, 3 axes, 8) 1 where a place in a pack belongs to that winding. Place c is column c of G.
_COLUMNS = np.arange(2 * WIDTH).reshape(2, 1, WIDTH)
_OF_SOURCE = (np.arange(3)[:, None] == _COLUMNS // 3).astype(float)
_OF_TARGET = (np.arange(3)[:, None] == _COLUMNS % 3).astype(float)


class _Block(NamedTuple):
    """S[2i, 2j] to S[2i + 1, 2j + 1], named by whether l and then p are even or odd."""

    ee: Pack
    eo: Pack
    oe: Pack
    oo: Pack


@inline
def series_radius(coil: Array) -> float:
    """The radius [m] of centred `WINDING` records (3,) that are thin and alike, and 0 for any others."""
    for winding in coil:
        if winding.radius != coil[0].radius or winding.thickness + winding.height > 0.0:
            return 0.0
    return coil[0].radius


@inline
def series_terms(square: float, source: float, target: float, tolerance: float) -> int:
    """How many reach `tolerance` at this squared distance, for two values of `series_radius`. 0 if it will not do."""
    if source * target == 0.0:
        return 0
    ratio = 4.0 * max(source, target) ** 2 / square
    error = _FIRST_ERROR
    for terms in range(1, _MOST_TERMS + 1):
        error *= ratio
        if error <= tolerance:
            return terms
    return 0


@formula
def _axes(rotation: Array, owners: Array) -> Vector:
    """For each place in a pack, the axis of its winding in the world frame."""
    own = load_all(owners, 0, 3)
    return dot(row(rotation, 0), own), dot(row(rotation, 1), own), dot(row(rotation, 2), own)


@formula
def _clear(block: Array) -> None:
    store_all(block, (0.0, 0.0, 0.0, 0.0))


@formula
def _add_block(
    sums: tuple[Pack, ...],
    blocks: tuple[Array, ...],
    cosines: Vector,
    factors: Array,
    seed: float,
    weight: float,
) -> tuple[Pack, ...]:
    """Write one block from those before it, and add `weight` times its entries to `sums`.

    `cosines` are e·n, e·m and n·m. `factors` are those of the block's three degrees, and `seed` is 1 for S[0, 0] alone.
    """
    here = blocks[0]
    up, left = (_Block(*load_all(block, 0, 4)) for block in blocks[1:3])
    corner = load(blocks[3], 3)
    along_source, along_target, between = cosines
    twice = between + between

    def entry(degree: int, less_l: Pack, less_p: Pack, less_both: Pack, less_two: Pack) -> Pack:
        first = along_source * less_l + along_target * less_p
        return factors[degree, 0] * first + factors[degree, 1] * (twice * less_both + less_two)

    ee = entry(0, up.oe, left.eo, corner, up.ee + left.ee) + seed
    eo = entry(1, up.oo, ee, up.oe, up.eo + left.eo)
    oe = entry(1, ee, left.oo, left.eo, up.oe + left.oe)
    oo = entry(2, eo, oe, ee, up.oo + left.oo)
    store_all(here, (ee, eo, oe, oo))
    return tuple(before + weight * value for before, value in zip(sums, (ee, eo, oe, oo), strict=True))


@formula
def _put_wrench(out: Array, sums: tuple[Pack, ...], e: Vector, source: Vector, target: Vector, near: float) -> None:
    total = _Block(*sums)
    force = add_scaled(add_scaled(scale(e, total.oo), source, total.eo), target, total.oe)
    torque = cross(target, add_scaled(scale(e, total.oe), source, total.ee))
    cube = -near * near * near
    store_all(out, scale(force, cube * near) + scale(torque, cube))


@routine
def series_coupling(
    r: Vector, rot_j: Array, rot_k: Array, radius_j: float, radius_k: float, terms: int, columns: Array
) -> None:
    """Write Gᵀ into `columns` (9, 8), as `pair_coupling` does. `terms` is from `series_terms`."""
    near = 1.0 / norm(r)
    e = scale(r, near)
    table = stack((_SIDE, _SIDE, 4))
    moments = stack(_MOST_TERMS)  # of the source, then of the target
    wrench = stack(6)
    power_k = power_j = 1.0
    for i in range(terms):
        moments[i, 0] = _MOMENTS[i] * power_k
        moments[i, 1] = _MOMENTS[i] * power_j
        power_k *= (radius_k * near) ** 2
        power_j *= (radius_j * near) ** 2
        _clear(table[0, i + 1])
        _clear(table[i + 1, 0])
    _clear(table[0, 0])
    for pack in range(2):
        source = _axes(rot_k, _OF_SOURCE[pack])
        target = _axes(rot_j, _OF_TARGET[pack])
        cosines = dot(e, source), dot(e, target), dot(source, target)
        sums = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
        for term in range(terms):
            factors = _FACTORS[2 * term :]
            seed = 0.0 if term else 1.0
            for i in range(term + 1):
                j = term - i
                blocks = table[i + 1, j + 1], table[i, j + 1], table[i + 1, j], table[i, j]
                sums = _add_block(sums, blocks, cosines, factors, seed, moments[i, 0] * moments[j, 1])
        _put_wrench(wrench, sums, e, source, target, near)
        for place in range(1 if pack else WIDTH):
            for component in range(6):
                columns[WIDTH * pack + place, component] = wrench[component, place]
