"""Linear algebra of any size inside kernels, on eight problems at a time.

A vector is (length, 8) and a matrix (rows, columns, 8), with a problem in each of the eight places. No place's result
depends on another's. Lengths, and the rows of a matrix, are multiples of three.
"""

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula, load, spread, store
from magswarm_env.kernels.jit import inline, routine
from magswarm_env.kernels.vectors import Vector, add, add_scaled, mask, scale


@formula
def multiply(a: Pack, b: Pack) -> Pack:
    return a * b


@formula
def multiply_add(before: Pack, a: Pack, b: Pack) -> Pack:
    return before + a * b


@formula
def _sum(a: Vector) -> Pack:
    return a[0] + a[1] + a[2]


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
