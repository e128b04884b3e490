"""Small products over vectors (lanes, items, 3).

numpy is slow on an axis of three, and its `matmul` sums in an order that depends on the layout. These sum in one order,
so that no lane depends on its batch. JAX's arrays go by way of `matvec`.
"""

import numpy as np

from magswarm_env.base.arrays import AnyArray, is_numpy, matvec
from magswarm_env.base.checks import Array
from magswarm_env.kernels import vectors as vec
from magswarm_env.kernels.jit import kernel


@kernel
def _times(matrices: Array, vectors: Array, transposed: bool, out: Array) -> None:
    for lane in range(len(out)):
        own = matrices[lane if len(matrices) > 1 else 0]
        for i in range(len(own)):
            a = vec.row(vectors[lane], i)
            vec.put_row(out[lane], i, vec.apply_transposed(own[i], a) if transposed else vec.apply(own[i], a))


def times(matrices: Array, vectors: AnyArray, transposed: bool = False) -> AnyArray:
    """`matrices` (items, 3, 3), or those of each lane (lanes or 1, items, 3, 3), applied to `vectors`."""
    if not is_numpy(vectors):
        return matvec(matrices.mT if transposed else matrices, vectors)
    out = np.empty(vectors.shape)
    matrices = matrices.reshape(-1, vectors.shape[1], 3, 3)
    _times(np.ascontiguousarray(matrices), np.ascontiguousarray(vectors), transposed, out)
    return out


def times_transposed(matrices: Array, vectors: Array) -> Array:
    """As `times`, with each matrix transposed."""
    return times(matrices, vectors, True)


def of_state(matrix: Array, position: Array, velocity: Array) -> Array:
    """One `matrix` (3, 6) applied to every item's position and velocity."""
    of_position = times(matrix[:, :3], position.reshape(-1, 1, 3))
    of_velocity = times(matrix[:, 3:], velocity.reshape(-1, 1, 3))
    return (of_position + of_velocity).reshape(position.shape)


@kernel
def _mix(matrix: Array, vectors: Array, out: Array) -> None:
    for lane in range(len(out)):
        for a in range(out.shape[1]):
            for axis in range(3):
                own = matrix[axis if len(matrix) > 1 else 0]
                total = 0.0
                for b in range(vectors.shape[1]):
                    total += own[a, b] * vectors[lane, b, axis]
                out[lane, a, axis] = total


def mix(matrix: Array, vectors: AnyArray) -> AnyArray:
    """`matrix` (a, items), or one for each axis (3, a, items), applied across the items of `vectors`."""
    if not is_numpy(vectors):
        return matvec(matrix, vectors.mT).mT
    out = np.empty((len(vectors), matrix.shape[-2], 3))
    _mix(np.ascontiguousarray(matrix.reshape(-1, *matrix.shape[-2:])), np.ascontiguousarray(vectors), out)
    return out
