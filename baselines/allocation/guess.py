"""NODA's first guess: from a pair's problem to the network's inputs, and from its outputs to amplitudes.

The network starts from the lifted block X of least Frobenius norm that gives the command, and says where to move among
those that give it too. It sees that X in the frame of the line of sight, at unit size and with one sign, so rotation
and scale are gone from its inputs.
"""

import math

from baselines.allocation.matrices import Matrix, combine, factorise, inner, product, times, transpose
from baselines.allocation.problem import maps_of
from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula, load_all
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import Vector, add_scaled, apply, apply_transposed, cross, dot, norm, scale

INPUTS = 18
OUTPUTS = 9
VIEW = 27  # rows of a pack of views: the least X, then both `frames`


@inline
def frames(least: Matrix, r: Vector, rot_j: Array, rot_k: Array) -> tuple[Matrix, Matrix]:
    """`left` and `right` such that `left · X · rightᵀ` is X as the network sees it.

    The first axis is the line of sight, and the second is that of X's sideways force.
    """
    e = scale(r, 1.0 / norm(r))
    e_j = apply_transposed(rot_j, e)
    e_k = apply_transposed(rot_k, e)
    sign = math.copysign(1.0, dot(e_k, times(least, e_j)))
    pull = add_scaled(apply(rot_k, times(least, e_j)), apply(rot_j, times(transpose(least), e_k)), 1.0)
    z = scale(cross(e, pull), sign)
    if norm(z) < 1e-9:
        z = cross(e, (0.0, 1.0, 0.0) if abs(e[0]) > 0.7 else (1.0, 0.0, 0.0))
    z = scale(z, 1.0 / norm(z))
    y = cross(z, e)
    left = e_k + apply_transposed(rot_k, y) + apply_transposed(rot_k, z)
    return combine(left, sign, left, 0.0), e_j + apply_transposed(rot_j, y) + apply_transposed(rot_j, z)


def _free_part(x: Matrix, problem: Array) -> Matrix:
    """The part of x that changes no commanded component."""
    for a in maps_of(problem):
        x = combine(x, 1.0, a, -inner(x, a))
    return x


def _as_seen(x: Matrix, view: Array) -> Matrix:
    return product(product(load_all(view, 9, 9), x), transpose(load_all(view, 18, 9)))


@formula
def network_inputs(problem: Array, view: Array) -> tuple[Pack, ...]:
    """X, and the free part of X Xᵀ X, which tells how the coils' shape and the free components let X move."""
    least = load_all(view, 0, 9)
    cubed = _free_part(product(product(least, transpose(least)), least), problem)
    return _as_seen(least, view) + _as_seen(tuple(4.0 * x for x in cubed), view)


@formula
def rows_as_seen(problem: Array, view: Array) -> tuple[Pack, ...]:
    """(54,) the orthonormal rows in the network's frame."""
    return tuple(x for a in maps_of(problem) for x in _as_seen(a, view))


@formula
def guess(problem: Array, view: Array, outputs: Array) -> tuple[Pack, ...]:
    """The unknowns that the network's `outputs` stand for."""
    least, left, right = (load_all(view, first, 9) for first in (0, 9, 18))
    move = _free_part(product(product(transpose(left), load_all(outputs, 0, OUTPUTS)), right), problem)
    # k keeps some of the second wave even where X has rank one, or no step could ever bring it in.
    return factorise(combine(least, 1.0, move, 1.0), 1e-3)
