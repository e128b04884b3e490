"""The kernels' rotation formulas over numpy arrays.

scipy's `Rotation` does the same, but importing it would take a third of the time to the first step.
"""

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels import vectors
from magswarm_env.kernels.jit import kernel
from magswarm_env.kernels.vectors import compose, rotate


def _parts(array: Array) -> tuple[Array, Array, Array, Array]:
    return array[..., 0], array[..., 1], array[..., 2], array[..., 3]


def cross(a: Array, b: Array) -> Array:
    """`np.cross` of vectors (..., 3), without its overhead."""
    return np.stack(vectors.cross((a[..., 0], a[..., 1], a[..., 2]), (b[..., 0], b[..., 1], b[..., 2])), axis=-1)


def to_quaternion(turn: Array, start: Array | None = None) -> Array:
    """(..., 4) the attitude reached from `start` (..., 4) by the world-frame rotation vector `turn` (..., 3)."""
    angle = np.linalg.norm(turn, axis=-1, keepdims=True)
    q = np.concatenate([turn * (0.5 * np.sinc(angle / (2 * np.pi))), np.cos(0.5 * angle)], axis=-1)
    return q if start is None else np.stack(compose(_parts(q), _parts(start)), axis=-1)


def to_matrix(q: Array) -> Array:
    """(..., 3, 3) from quaternions (..., 4)."""
    x, y, z = np.eye(3)
    return np.stack(rotate(_parts(q[..., None, :]), (x, y, z)), axis=-2)


@kernel
def _turns_between(start: Array, end: Array, out: Array) -> None:
    for i in range(len(out)):
        vectors.put(out[i], vectors.turn_between(vectors.quaternion(start[i]), vectors.quaternion(end[i])))


def turns_between(start: Array, end: Array) -> Array:
    """(..., 3) the shortest world-frame rotation vectors from the quaternions `start` to `end` (..., 4)."""
    out = np.empty((*end.shape[:-1], 3))
    starts = np.empty(end.shape)
    starts[...] = start
    _turns_between(starts.reshape(-1, 4), np.array(end, order="C").reshape(-1, 4), out.reshape(-1, 3))
    return out
