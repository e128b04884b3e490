"""A pair's problem as the compiled allocators take it: at unit size, in orthonormal rows, eight to a pack.

The unknown is the lifted block `X = k_sin j_sinᵀ + k_cos j_cosᵀ`, k's axis first, which has no arbitrary sign or phase.
Amplitudes are scaled so that power is their squared length, which is at least twice X's nuclear norm. The rows A_r are
orthonormal, with zeros for any beyond the rank. So the problem is: least power with `⟨A_r, X⟩ = u_r`, for six rows and
|u| = 1.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from baselines.allocation.matrices import Matrix, combine, flat, inner
from baselines.allocation.pair import Pairs, unit_power
from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import WIDTH, Pack, aligned, formula, load_all, store_lane
from magswarm_env.kernels.jit import inline, routine
from magswarm_env.kernels.threads import per_thread
from magswarm_env.kernels.vectors import put_row
from magswarm_env.physics.coil import Coil

ROWS = 6
# Rows of a pack of problems: the A_r, u, and the size that was divided out.
COMMAND = 9 * ROWS
SIZE = 10 * ROWS
UNKNOWNS = 12  # j's sin and cos, then k's
TOLERANCE = 1e-8  # of the wrench, relative, in orthonormal rows
_RANK_TOLERANCE = 1e-9


class Problems(NamedTuple):
    """A batch of pairs with their commands, as kernels take it.

    Attributes:
        maps: (N, components, 9), those of `Pairs`.
        command: (N, components) [N, N·m].
        levers: (N, components), those of `Pairs`.
        block_scales: (1, 9) turns a lifted block of unit power into (A·m²)².
        amplitude_scales: (12,) turns unknowns of unit power into A·m².
    """

    maps: Array
    command: Array
    levers: Array
    block_scales: Array
    amplitude_scales: Array


class Workspace(NamedTuple):
    """Room for `pose`: a pack of problems, and the `basis` of one, which is its rows with their commands."""

    problem: Array
    basis: Array


@functools.lru_cache(maxsize=64)
def _scales(coils: tuple[Coil, Coil]) -> tuple[Array, Array]:
    """The last two fields of `Problems`."""
    j, k = unit_power(coils)
    return np.outer(k, j).reshape(1, 9), np.concatenate([j, j, k, k])


def problems_of(pairs: Pairs, command: Array) -> Problems:
    """For `pose` and `put_amplitudes`."""
    command = np.ascontiguousarray(command)
    return Problems(pairs.maps.reshape(*command.shape, 9), command, pairs.levers, *_scales(pairs.coils))


@per_thread
def workspace() -> Workspace:
    """This thread's own."""
    return Workspace(aligned(np.zeros((SIZE + 1, WIDTH))), np.empty((ROWS, 10)))


def maps_of(problem: Array) -> list[Matrix]:
    """The A_r, inside a formula."""
    return [load_all(problem, 9 * r, 9) for r in range(ROWS)]


@formula
def _put(rows: Array, r: int, x: Matrix, last: float) -> None:
    put_row(rows, r, (*x, last))


@formula
def _weighted(x: Matrix, y: Matrix) -> Matrix:
    return tuple(a * b for a, b in zip(x, y, strict=True))


@inline
def _orthonormalise(maps: Array, command: Array, scales: Array, lever: Array, basis: Array) -> Matrix:
    """Fill `basis` (ROWS, 10) with orthonormal rows and their commands; return the least X that gives them.

    `maps` is (rows, 9), and `scales` (1, 9) turns its unknowns into those of unit power. A row is divided by its
    `lever`, and left out if it adds nothing to those before it.
    """
    least = combine(flat(scales, 0), 0.0, flat(scales, 0), 0.0)
    kept = 0
    size = 0.0
    for r in range(len(maps)):
        size = max(size, inner(flat(maps, r), flat(maps, r)) / lever[r] ** 2)
    floor = _RANK_TOLERANCE**2 * size * inner(flat(scales, 0), flat(scales, 0))
    for r in range(len(maps)):
        a = _weighted(flat(maps, r), flat(scales, 0))
        wanted = command[r]
        for p in range(kept):
            overlap = inner(a, flat(basis, p))
            a = combine(a, 1.0, flat(basis, p), -overlap)
            wanted = wanted - overlap * basis[p, 9]
        if kept < ROWS and inner(a, a) > floor * lever[r] ** 2:
            factor = 1.0 / math.sqrt(inner(a, a))
            _put(basis, kept, combine(a, factor, a, 0.0), wanted * factor)
            least = combine(least, 1.0, a, wanted * factor * factor)
            kept += 1
    for r in range(kept, ROWS):
        _put(basis, r, combine(least, 0.0, least, 0.0), 0.0)
    return least


@routine
def pose(i: int, given: Problems, room: Workspace, slot: int) -> Matrix:
    """Put problem i in one `slot` of the pack, and return the X of least Frobenius norm that solves it."""
    problem = room.problem
    basis = room.basis
    least = _orthonormalise(given.maps[i], given.command[i], given.block_scales, given.levers[i], basis)
    size = problem[SIZE, slot] = math.sqrt(inner(least, least))
    for r in range(ROWS):
        store_lane(problem[9 * r :], slot, flat(basis, r))
        problem[COMMAND + r, slot] = basis[r, 9] / size if size > 0.0 else 0.0
    return combine(least, 1.0 / size if size > 0.0 else 0.0, least, 0.0)


@formula
def square_miss(problem: Array, unknowns: Array) -> Pack:
    """The squared distance between the wrench that `unknowns` give and the command."""
    x = load_all(unknowns, 0, UNKNOWNS)
    lifted = [x[6 + w] * x[v] + x[9 + w] * x[3 + v] for w in range(3) for v in range(3)]
    miss = [u - inner(a, lifted) for a, u in zip(maps_of(problem), load_all(problem, COMMAND, ROWS), strict=True)]
    return inner(miss, miss)


@inline
def put_amplitudes(out: Array, given: Problems, problem: Array, unknowns: Array, slot: int) -> None:
    """Write one `slot` of `unknowns` into `out` (12,) [A·m²]."""
    root = math.sqrt(problem[SIZE, slot])
    for i in range(UNKNOWNS):
        out[i] = unknowns[i, slot] * root * given.amplitude_scales[i]
