"""The Cholesky factorisation, in the form L D Lᵀ, that every allocator solves its normal equations with.

An entry is a float or a pack of eight. A kernel passes arrays, and a formula lists, which unrolls the loops.
"""

from typing import Any

from baselines.allocation.packed import multiply, multiply_add
from magswarm_env.kernels.formula import Pack, formula, load, pick, store
from magswarm_env.kernels.jit import routine


@formula
def _less(before: Pack, a: Pack, b: Pack) -> Pack:
    return before - a * b


@formula
def _inverse_above(pivot: Pack, floor: Pack) -> Pack:
    return pick(pivot - floor, 1.0 / pivot, 0.0)


@routine
def factor(matrix: Any, floors: Any) -> None:
    """Turn the lower triangle of a semidefinite `matrix` into L, with D⁻¹ on the diagonal and D Lᵀ above it.

    A row whose pivot is not above its entry of `floors` adds nothing to those before it. It is left out, by a zero
    in D⁻¹.
    """
    for p in range(len(matrix)):
        above = matrix[p]
        inverse = _inverse_above(load(above, p), load(floors, p))
        store(above, p, inverse)
        for r in range(p + 1, len(matrix)):
            row = matrix[r]
            store(above, r, load(row, p))
            ratio = multiply(load(row, p), inverse)
            store(row, p, ratio)
            for c in range(p + 1, r + 1):
                store(row, c, _less(load(row, c), ratio, load(above, c)))


@routine
def solve(factored: Any, right: Any) -> Pack:
    """Replace `right` by the solution, for a matrix that `factor` has had. Returns the product of the two."""
    square = multiply(load(right, 0), 0.0)
    for p in range(len(right)):
        value = load(right, p)
        for r in range(p + 1, len(right)):
            store(right, r, _less(load(right, r), load(factored[r], p), value))
        store(right, p, multiply(value, load(factored[p], p)))
        square = multiply_add(square, value, load(right, p))
    for p in range(len(right) - 1, 0, -1):
        row = factored[p]
        value = load(right, p)
        for r in range(p):
            store(right, r, _less(load(right, r), load(row, r), value))
    return square
