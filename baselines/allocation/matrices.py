"""3 × 3 matrices inside kernels, as flat tuples of floats or of packs."""

from collections.abc import Sequence

import numpy as np

from baselines.allocation.cholesky import factor, solve
from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula, pick
from magswarm_env.kernels.vectors import Vector, add_scaled, dot, norm, scale, sub

Matrix = tuple[Pack, ...]


def rows_of(x: Matrix) -> tuple[Vector, Vector, Vector]:
    return (x[0], x[1], x[2]), (x[3], x[4], x[5]), (x[6], x[7], x[8])


@formula
def flat(rows: Array, r: int) -> Matrix:
    return tuple(rows[r, i] for i in range(9))


@formula
def inner(x: Sequence[Pack], y: Sequence[Pack]) -> Pack:
    terms = [a * b for a, b in zip(x, y, strict=True)]
    return sum(terms[1:], terms[0])


@formula
def combine(x: Matrix, p: Pack, y: Matrix, q: Pack) -> Matrix:
    return tuple(a * p + b * q for a, b in zip(x, y, strict=True))


@formula
def transpose(x: Matrix) -> Matrix:
    return x[0::3] + x[1::3] + x[2::3]


@formula
def product(x: Matrix, y: Matrix) -> Matrix:
    return tuple(dot(a, b) for a in rows_of(x) for b in rows_of(transpose(y)))


@formula
def times(x: Matrix, v: Vector) -> Vector:
    first, second, third = (dot(a, v) for a in rows_of(x))
    return first, second, third


def solve_normal(rows: Sequence[Sequence[Pack]], right: Sequence[Pack], damping: Pack) -> list[Pack]:
    """(J Jᵀ + damping)⁻¹ right for J's `rows`. It is for formulas alone."""
    size = len(rows)
    normal = [[inner(rows[r], rows[c]) if c <= r else 0.0 for c in range(size)] for r in range(size)]
    for r in range(size):
        normal[r][r] += damping
    solution = list(right)
    factor(normal, [-np.inf] * size)
    solve(normal, solution)
    return solution


@formula
def sorting_turn(first_square: Pack, second_square: Pack, overlap: Pack) -> tuple[Pack, Pack]:
    """The cosine and sine of the turn in their plane that makes two vectors orthogonal, the longer first."""
    twice = 2.0 * overlap
    gap = first_square - second_square
    reach = np.sqrt(twice * twice + gap * gap) + abs(gap) + 1e-150
    cos, sin = pick(-gap, twice, reach), pick(-gap, reach, twice)
    unit = 1.0 / np.sqrt(cos * cos + sin * sin)
    return cos * unit, sin * unit


def _orthogonalise(a: Vector, b: Vector, p: Vector, q: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Turn a and b in their plane until they are orthogonal, the longer first, and turn p and q alike."""
    cos, sin = sorting_turn(dot(a, a), dot(b, b), dot(a, b))
    return (
        add_scaled(scale(a, cos), b, sin),
        sub(scale(b, cos), scale(a, sin)),
        add_scaled(scale(p, cos), q, sin),
        sub(scale(q, cos), scale(p, sin)),
    )


@formula
def factorise(x: Matrix, least: float) -> Matrix:
    """(12,) j's sin and cos, then k's, for the best X of rank two, by Jacobi's one-sided SVD.

    k's share of each wave is as if its singular value were `least` or more.
    """
    a, b, c = rows_of(x)
    p, q, s = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    for _ in range(3):
        a, b, p, q = _orthogonalise(a, b, p, q)
        a, c, p, s = _orthogonalise(a, c, p, s)
        b, c, q, s = _orthogonalise(b, c, q, s)
    first, second = (np.sqrt(pick(value - least, value, least)) for value in (norm(a), norm(b)))
    return scale(a, 1.0 / first) + scale(b, 1.0 / second) + scale(p, first) + scale(q, second)
