"""The coupling matrix G between the coils of two bodies."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from magswarm_env.base.checks import Array, InputError, choose, finite_array, flat_batch
from magswarm_env.kernels.formula import formula
from magswarm_env.kernels.jit import inline, kernel, routine, stack
from magswarm_env.kernels.threads import share
from magswarm_env.kernels.vectors import Vector, add, apply, column, cross, dot, norm, put_row, scale, sub, vector
from magswarm_env.physics.coil import MU0_OVER_4PI as MU0_OVER_4PI
from magswarm_env.physics.coil import Coil, checked_coil, windings
from magswarm_env.physics.loops import (
    WORK,
    dipole_wrench,
    loop_wrench,
    outer_radius,
    place_loops,
    sum_loops,
    thick_wrench,
)
from magswarm_env.physics.series import series_coupling, series_radius, series_terms

MODELS = ("exact", "dipole")
_TOLERANCE = 3e-7  # on an estimate that the true error exceeds by half at worst


@formula
def _offsets(offsets: tuple[Array, ...]) -> tuple[tuple[Vector, ...], float]:
    """Those of a coil's windings, and a sum that is zero if they all are."""
    vectors = tuple(vector(offset) for offset in offsets)
    return vectors, sum(dot(offset, offset) for offset in vectors)


@formula
def _arms(rotation: Array, offsets: tuple[Vector, ...]) -> tuple[Vector, ...]:
    return tuple(apply(rotation, offset) for offset in offsets)


@formula
def _centred_dipoles(columns: Array, r: Vector, rot_j: Array, rot_k: Array) -> None:
    """All nine columns at once. With one distance between them, most of their work is shared."""
    wrenches = [dipole_wrench(r, column(rot_k, w), column(rot_j, v)) for w in range(3) for v in range(3)]
    for c, (force, torque) in enumerate(wrenches):
        put_row(columns, c, force + torque)


@formula
def _put_column(columns: Array, c: int, wrench: tuple[Vector, Vector], arm: Vector) -> None:
    """Write the `wrench` on a winding as one about its body's centre, from which it is `arm` away."""
    force, torque = wrench
    put_row(columns, c, force + add(torque, cross(arm, force)))


@inline
def _axes(coil: Array) -> int:
    """How many of its `WINDING` records are wound."""
    return 3 if coil[2].radius > 0.0 else 2 if coil[1].radius > 0.0 else 1


@inline
def _plane(rotation: Array, winding: int) -> tuple[Vector, Vector]:
    """Two axes in a winding's plane, whose cross product is its own. Where it can be, the second is the body's z."""
    if winding == 1:
        return scale(column(rotation, 0), -1.0), column(rotation, 2)
    return (column(rotation, 1), column(rotation, 2)) if winding == 0 else (column(rotation, 0), column(rotation, 1))


@routine
def pair_coupling(
    r: Vector,
    rot_j: Array,
    rot_k: Array,
    coil_j: Array,
    coil_k: Array,
    exact: bool,
    tolerance: float,
    columns: Array,
) -> None:
    """Write Gᵀ into `columns` (9, 8), leaving missing axes alone. Coils are `WINDING` (3,)."""
    offsets_j, off_j = _offsets((coil_j[0].offset, coil_j[1].offset, coil_j[2].offset))
    offsets_k, off_k = _offsets((coil_k[0].offset, coil_k[1].offset, coil_k[2].offset))
    if not exact and off_j + off_k == 0.0 and coil_j[2].radius * coil_k[2].radius > 0.0:
        _centred_dipoles(columns, r, rot_j, rot_k)
        return
    if exact and off_j + off_k == 0.0:
        radius_j, radius_k = series_radius(coil_j), series_radius(coil_k)
        terms = series_terms(dot(r, r), radius_k, radius_j, tolerance)
        if terms > 0:
            series_coupling(r, rot_j, rot_k, radius_j, radius_k, terms, columns)
            return
    arms_j, arms_k = _arms(rot_j, offsets_j), _arms(rot_k, offsets_k)
    work = stack((9, WORK))
    thin = 0
    count = 0
    for v in range(_axes(coil_j)):
        target = coil_j[v]
        arm = arms_j[v]
        first, second = _plane(rot_j, v)
        for w in range(_axes(coil_k)):
            source = coil_k[w]
            c = 3 * w + v
            apart = sub(add(r, arm), arms_k[w])
            axis = column(rot_k, w)
            if not exact:
                _put_column(columns, c, dipole_wrench(apart, axis, column(rot_j, v)), arm)
            elif source.thickness + source.height + target.thickness + target.height > 0.0:
                _put_column(columns, c, thick_wrench(apart, axis, source, first, second, target, tolerance), arm)
            else:
                place_loops(work[count], apart, axis, first, second, source.radius, target.radius, tolerance)
                thin |= 1 << c
                count += 1
    if thin:
        sum_loops(work[:count], tolerance)
        count = 0
        for v in range(3):
            first, second = _plane(rot_j, v)
            for c in (v, v + 3, v + 6):
                if thin >> c & 1:
                    _put_column(columns, c, loop_wrench(work[count], first, second), arms_j[v])
                    count += 1


@kernel
def _couplings(
    r: Array,
    rot_j: Array,
    rot_k: Array,
    coil_j: Array,
    coil_k: Array,
    exact: bool,
    tolerance: float,
    columns: Array,
    g: Array,
) -> None:
    for i in range(len(r)):
        pair_coupling(vector(r[i]), rot_j[i], rot_k[i], coil_j, coil_k, exact, tolerance, columns)
        for component in range(6):
            for c in range(9):
                g[i, component, c] = columns[c, component]


def couplings(
    r: Array, rot_j: Array, rot_k: Array, coil_j: Array, coil_k: Array, exact: bool, tolerance: float
) -> Array:
    """(N, 6, 9) for poses that are known to be good, flat and in C order, and `WINDING` records."""
    g = np.empty((len(r), 6, 9))

    def work(part: slice) -> None:
        _couplings(r[part], rot_j[part], rot_k[part], coil_j, coil_k, exact, tolerance, np.zeros((9, 8)), g[part])

    share(work, len(r))
    return g


@kernel
def first_within(r: Array, rot_j: Array, rot_k: Array, coil_j: Array, coil_k: Array, solid: bool, least: float) -> int:
    """The first pose at which two windings' centres are within `least`, or their spheres meet if `solid`; or −1."""
    for target in coil_j:
        for source in coil_k:
            if target.radius == 0.0 or source.radius == 0.0:
                continue
            contact = outer_radius(target) + outer_radius(source) if solid else least
            arm_j, arm_k = vector(target.offset), vector(source.offset)
            clear = (contact + norm(arm_j) + norm(arm_k)) ** 2
            for i in range(len(r)):
                centres = r[i, 0], r[i, 1], r[i, 2]
                if dot(centres, centres) <= clear:
                    apart = add(centres, sub(apply(rot_j[i], arm_j), apply(rot_k[i], arm_k)))
                    if norm(apart) <= contact:
                        return i
    return -1


@kernel
def _rotation_defect(matrices: Array) -> float:
    worst = 0.0
    for i in range(len(matrices)):
        m = matrices[i]
        x, y, z = column(m, 0), column(m, 1), column(m, 2)
        miss = sub(cross(x, y), z)
        worst = max(worst, (dot(x, x) - 1.0) ** 2 + (dot(y, y) - 1.0) ** 2 + dot(x, y) ** 2 + dot(miss, miss))
    return math.sqrt(worst)


def rotation_array(name: str, value: ArrayLike, shape: tuple[object, ...] = (..., 3, 3)) -> Array:
    """`value` as rotation matrices: right-handed and orthonormal, to single precision."""
    array = finite_array(name, value, shape)
    if not _rotation_defect(array.reshape(-1, 3, 3)) < 1e-5:
        raise InputError(f"{name} must be rotation matrices: orthonormal, with determinant 1")
    return array


def checked_poses(r: ArrayLike, rot_j: ArrayLike, rot_k: ArrayLike) -> tuple[Any, ...]:
    """Validate and broadcast poses: their batch shape, then (N, 3), (N, 3, 3) and (N, 3, 3)."""
    r = finite_array("r", r, (..., 3))
    rot_j = rotation_array("rot_j", rot_j)
    rot_k = rotation_array("rot_k", rot_k)
    return flat_batch(r=(r, 1), rot_j=(rot_j, 2), rot_k=(rot_k, 2))


def flat_coupling(r: Array, rot_j: Array, rot_k: Array, coil_j: Coil, coil_k: Coil, exact: bool) -> Array:
    """`coupling` for what `checked_poses` gives."""
    coils = windings(coil_j), windings(coil_k)
    if (i := first_within(r, rot_j, rot_k, *coils, exact, 0.0)) >= 0:
        raise InputError(f"the coils overlap: their bodies are {np.linalg.norm(r[i]):.4g} m apart")
    return couplings(r, rot_j, rot_k, *coils, exact, _TOLERANCE)


def coupling(
    r: ArrayLike,
    rot_j: ArrayLike,
    rot_k: ArrayLike,
    coil: Coil,
    model: str = "exact",
    *,
    coil_k: Coil | None = None,
) -> Array:
    """The matrix G in `[f; τ] = 1e-7 · G @ kron(μ_k, μ_j)`.

    `f` [N] and `τ` [N·m] act on body j, about its centre, in the world frame. The dipoles μ [A·m²]
    are in their own bodies' frames. The exact model is within 1e-6 of the converged integral, in the
    force rows and in the torque rows, while windings are 2.25 radii apart or more.

    Args:
        r: (..., 3) position of j less position of k [m], world frame.
        rot_j: (..., 3, 3) attitude of j, body to world.
        rot_k: (..., 3, 3) attitude of k. The batch axes of all three broadcast.
        coil: The coil of j, and of k unless `coil_k` is given.
        model: "exact" for the Biot–Savart integral, "dipole" for the far-field limit.
        coil_k: The coil of k.

    Returns:
        (..., 6, 9): force rows [1/m⁴], then torque rows [1/m³]. Column 3w + v pairs axis w of k with
        axis v of j, and is zero if either is missing.

    Raises:
        ValueError: The spheres round two windings overlap (exact), or two dipoles coincide.
    """
    exact = choose("model", model, MODELS) == "exact"
    batch, r, rot_j, rot_k = checked_poses(r, rot_j, rot_k)
    coils = checked_coil(coil), checked_coil(coil if coil_k is None else coil_k)
    return flat_coupling(r, rot_j, rot_k, *coils, exact).reshape(*batch, 6, 9)


def reacted(r: Array, wrenches: Array) -> Array:
    """The wrenches on k that answer `wrenches` (..., 6, columns) on j."""
    torque = wrenches[..., 3:, :] + np.cross(r[..., None], wrenches[..., :3, :], axis=-2)
    return -np.concatenate(np.broadcast_arrays(wrenches[..., :3, :], torque), axis=-2)


def reaction(r: ArrayLike, g: ArrayLike) -> Array:
    """(..., 6, 9) the coupling that gives the wrench on k, about its centre, for the same columns as `g`."""
    return reacted(finite_array("r", r, (..., 3)), finite_array("g", g, (..., 6, 9)))


def swapped(r: Array, g: Array) -> Array:
    """(N, 6, 9) G with the parts of j and k exchanged."""
    return reacted(r, g).reshape(-1, 6, 3, 3).mT.reshape(-1, 6, 9)
