"""NODA's first guess: from a pair's problem to the network's inputs, and from its outputs to amplitudes.

The unknown is the lifted block `X = k_sin j_sinᵀ + k_cos j_cosᵀ`, which has no arbitrary sign or phase. The least
power is twice its least nuclear norm. The network starts from the X of least Frobenius norm that gives the command,
and says where to move among those that give it too. It sees that X in the frame of the line of sight, at unit size
and with one sign, so rotation and scale are gone from its inputs. Matrices are flat, k's axis first.
"""

import math
from typing import Any

from baselines.allocation._refine import ROWS
from magswarm_env._checks import Array
from magswarm_env._formula import formula
from magswarm_env._jit import inline
from magswarm_env.physics._vectors import Vector, add_scaled, apply, column, cross, dot, norm, put_row, scale, sub

INPUTS, OUTPUTS = 18, 9
Matrix = tuple[Any, ...]
_RANK_TOLERANCE = 1e-9


def _rows(x: Matrix) -> Any:
    return x[0:3], x[3:6], x[6:9]


@formula
def flat(rows: Array, r: int) -> Matrix:
    return tuple(rows[r, i] for i in range(9))


@formula
def inner(x: Matrix, y: Matrix) -> Any:
    return sum(a * b for a, b in zip(x, y, strict=True))


@formula
def combine(x: Matrix, p: Any, y: Matrix, q: Any) -> Matrix:
    return tuple(a * p + b * q for a, b in zip(x, y, strict=True))


@formula
def transpose(x: Matrix) -> Matrix:
    return x[0::3] + x[1::3] + x[2::3]


@formula
def product(x: Matrix, y: Matrix) -> Matrix:
    return tuple(dot(a, b) for a in _rows(x) for b in _rows(transpose(y)))


@formula
def _times(x: Matrix, v: Vector) -> Vector:
    first, second, third = (dot(a, v) for a in _rows(x))
    return first, second, third


@formula
def _in_body(rotation: Array, v: Vector) -> Vector:
    return dot(column(rotation, 0), v), dot(column(rotation, 1), v), dot(column(rotation, 2), v)


@formula
def _put(rows: Array, r: int, x: Matrix, last: Any) -> None:
    put_row(rows, r, (*x, last))


@inline
def orthonormalise(maps: Array, command: Array, scales: Array, lever: Array, basis: Array) -> Matrix:
    """Fill `basis` (ROWS, 10) with orthonormal rows and their commands; return the least X that gives them.

    `maps` is (rows, 9), and `scales` (1, 9) turns its unknowns into those of unit power. A row is divided by its
    `lever`, and left out if it adds nothing to those before it.
    """
    least, kept, size = combine(flat(scales, 0), 0.0, flat(scales, 0), 0.0), 0, 0.0
    for r in range(len(maps)):
        size = max(size, inner(flat(maps, r), flat(maps, r)) / lever[r] ** 2)
    floor = _RANK_TOLERANCE**2 * size * inner(flat(scales, 0), flat(scales, 0))
    for r in range(len(maps)):
        a, wanted = _weighted(flat(maps, r), flat(scales, 0)), command[r]
        for p in range(kept):
            overlap = inner(a, flat(basis, p))
            a, wanted = combine(a, 1.0, flat(basis, p), -overlap), wanted - overlap * basis[p, 9]
        if kept < ROWS and inner(a, a) > floor * lever[r] ** 2:
            factor = 1.0 / math.sqrt(inner(a, a))
            _put(basis, kept, combine(a, factor, a, 0.0), wanted * factor)
            least, kept = combine(least, 1.0, a, wanted * factor * factor), kept + 1
    for r in range(kept, ROWS):
        _put(basis, r, combine(least, 0.0, least, 0.0), 0.0)
    return least


@formula
def _weighted(x: Matrix, y: Matrix) -> Matrix:
    return tuple(a * b for a, b in zip(x, y, strict=True))


@inline
def free_part(x: Matrix, basis: Array) -> Matrix:
    """The part of x that changes no commanded row."""
    for r in range(ROWS):
        x = combine(x, 1.0, flat(basis, r), -inner(x, flat(basis, r)))
    return x


@inline
def frames(least: Matrix, r: Vector, rot_j: Array, rot_k: Array) -> tuple[Matrix, Matrix]:
    """`left` and `right` such that `left · X · rightᵀ` is X as the network sees it.

    The first axis is the line of sight, and the second is that of X's sideways force.
    """
    e = scale(r, 1.0 / norm(r))
    e_j, e_k = _in_body(rot_j, e), _in_body(rot_k, e)
    sign = math.copysign(1.0, dot(e_k, _times(least, e_j)))
    pull = add_scaled(apply(rot_k, _times(least, e_j)), apply(rot_j, _times(transpose(least), e_k)), 1.0)
    z = scale(cross(e, pull), sign)
    if norm(z) < 1e-9:
        z = cross(e, (0.0, 1.0, 0.0) if abs(e[0]) > 0.7 else (1.0, 0.0, 0.0))
    z = scale(z, 1.0 / norm(z))
    y = cross(z, e)
    left = e_k + _in_body(rot_k, y) + _in_body(rot_k, z)
    return combine(left, sign, left, 0.0), e_j + _in_body(rot_j, y) + _in_body(rot_j, z)


@inline
def network_inputs(least: Matrix, basis: Array, left: Matrix, right: Matrix) -> Matrix:
    """X, and the free part of X Xᵀ X, which tells how the coils' shape and the free rows let X move."""
    cubed = free_part(product(product(least, transpose(least)), least), basis)
    cubed = combine(cubed, 4.0, cubed, 0.0)
    return product(product(left, least), transpose(right)) + product(product(left, cubed), transpose(right))


@inline
def _orthogonalise(a: Vector, b: Vector, p: Vector, q: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Turn a and b in their plane until they are orthogonal, the longer first, and turn p and q alike."""
    twice, gap = 2.0 * dot(a, b), dot(a, a) - dot(b, b)
    reach = math.sqrt(twice * twice + gap * gap) + abs(gap) + 1e-150
    cos, sin = (reach, twice) if gap >= 0.0 else (twice, reach)
    factor = 1.0 / math.sqrt(cos * cos + sin * sin)
    cos, sin = cos * factor, sin * factor
    return (
        add_scaled(scale(a, cos), b, sin),
        sub(scale(b, cos), scale(a, sin)),
        add_scaled(scale(p, cos), q, sin),
        sub(scale(q, cos), scale(p, sin)),
    )


@inline
def factorise(x: Matrix) -> Matrix:
    """(12,) j's sin and cos, then k's, for the best X of rank two, by Jacobi's one-sided SVD."""
    a, b, c = x[0:3], x[3:6], x[6:9]
    p, q, s = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    for _ in range(3):
        a, b, p, q = _orthogonalise(a, b, p, q)
        a, c, p, s = _orthogonalise(a, c, p, s)
        b, c, q, s = _orthogonalise(b, c, q, s)
    # k keeps some of the second wave even where X has rank one, or no step could ever bring it in.
    first, second = math.sqrt(max(norm(a), 1e-3)), math.sqrt(max(norm(b), 1e-3))
    return scale(a, 1.0 / first) + scale(b, 1.0 / second) + scale(p, first) + scale(q, second)
