"""Linear algebra of any size inside kernels, on eight problems at a time.

A vector is (length, 8) and a matrix (rows, columns, 8), with a problem in each of the eight places. No place's result
depends on another's. Lengths, and the rows of a matrix, are multiples of three.
"""

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula, load, pick, spread, store
from magswarm_env.kernels.jit import inline, routine
from magswarm_env.kernels.vectors import Vector, add, add_scaled, mask, scale


@formula
def multiply(a: Pack, b: Pack) -> Pack:
    return a * b


@formula
def multiply_add(before: Pack, a: Pack, b: Pack) -> Pack:
    return before + a * b


@formula
def _multiply_subtract(before: Pack, a: Pack, b: Pack) -> Pack:
    return before - a * b


@formula
def _sum(a: Vector) -> Pack:
    return a[0] + a[1] + a[2]


@formula
def _inverse_above(pivot: Pack, floor: Pack) -> Pack:
    return pick(pivot - floor, 1.0 / pivot, 0.0)


@inline
def zeros() -> Vector:
    return spread(0.0), spread(0.0), spread(0.0)


@inline
def load_three(vector: Array, first: int) -> Vector:
    return load(vector, first), load(vector, first + 1), load(vector, first + 2)


@inline
def store_three(vector: Array, first: int, values: Vector) -> None:
    store(vector, first, values[0])
    store(vector, first + 1, values[1])
    store(vector, first + 2, values[2])


@inline
def inner_product(a: Array, b: Array) -> Pack:
    sums = zeros()
    for i in range(0, len(a), 3):
        sums = add(sums, mask(load_three(a, i), load_three(b, i)))
    return _sum(sums)


@inline
def accumulate(out: Array, vector: Array, weight: Pack) -> None:
    """`out += weight · vector`."""
    for i in range(len(out)):
        store(out, i, multiply_add(load(out, i), load(vector, i), weight))


@inline
def put_scaled(out: Array, vector: Array, weight: Pack) -> None:
    """`out = weight · vector`."""
    for i in range(len(out)):
        store(out, i, multiply(load(vector, i), weight))


@inline
def clear(out: Array) -> None:
    for i in range(len(out)):
        store(out, i, 0.0)


@routine
def gram(rows: Array, metric: Array, damping: Pack, out: Array) -> None:
    """Write the lower triangle of `rows · rowsᵀ + damping · metric`, in tiles of 3 × 3 that stay in registers."""
    for r in range(0, len(rows), 3):
        for c in range(0, r + 1, 3):
            first = scale(load_three(metric[r], c), damping)
            second = scale(load_three(metric[r + 1], c), damping)
            third = scale(load_three(metric[r + 2], c), damping)
            x, y, z = rows[r], rows[r + 1], rows[r + 2]
            u, v, w = rows[c], rows[c + 1], rows[c + 2]
            for i in range(rows.shape[1]):
                across = load(u, i), load(v, i), load(w, i)
                first = add_scaled(first, across, load(x, i))
                second = add_scaled(second, across, load(y, i))
                third = add_scaled(third, across, load(z, i))
            store_three(out[r], c, first)
            store_three(out[r + 1], c, second)
            store_three(out[r + 2], c, third)


@routine
def factor(matrix: Array, floors: Array) -> None:
    """Turn the lower triangle of a semidefinite `matrix` into L D Lᵀ: D⁻¹ on the diagonal, and D Lᵀ above it.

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
                store(row, c, _multiply_subtract(load(row, c), ratio, load(above, c)))


@routine
def solve(factored: Array, right: Array) -> Pack:
    """Replace `right` by the solution, for a matrix that `factor` has had. Returns the product of the two."""
    square = spread(0.0)
    for p in range(len(right)):
        value = load(right, p)
        for r in range(p + 1, len(right)):
            store(right, r, _multiply_subtract(load(right, r), load(factored[r], p), value))
        store(right, p, multiply(value, load(factored[p], p)))
        square = multiply_add(square, value, load(right, p))
    for p in range(len(right) - 1, 0, -1):
        row = factored[p]
        value = load(right, p)
        for r in range(p):
            store(right, r, _multiply_subtract(load(right, r), load(row, r), value))
    return square
