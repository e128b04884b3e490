"""The kernels' rotation formulas over arrays of NumPy, JAX or torch.

scipy's `Rotation` does the same, but importing it would take a third of the time to the first step.
"""

import numpy as np

from magswarm_env.base.arrays import AnyArray, dot, is_numpy, join, like, namespace, parts, stack
from magswarm_env.base.checks import Array
from magswarm_env.kernels import vectors
from magswarm_env.kernels.jit import kernel
from magswarm_env.kernels.vectors import compose, inverse, rotate, small_angle, small_turn


def cross(a: AnyArray, b: AnyArray) -> AnyArray:
    """`np.cross` of vectors (..., 3), without its overhead."""
    product = vectors.cross((a[..., 0], a[..., 1], a[..., 2]), (b[..., 0], b[..., 1], b[..., 2]))
    return namespace(product[0]).stack(product, axis=-1)


def to_quaternion(turn: AnyArray, start: AnyArray = None) -> AnyArray:
    """(..., 4) the attitude reached from `start` (..., 4) by the world-frame rotation vector `turn` (..., 3)."""
    xp = namespace(turn)
    square = dot(turn, turn)[..., None]
    # Near zero, derivatives need the series. NumPy has none to take.
    is_small = square == 0 if xp is np else square < 1
    angle = xp.sqrt(xp.where(is_small, 1.0, square))
    small = (0.0, 0.0, 0.0, 1.0) if xp is np else stack(small_turn(parts(xp.where(is_small, turn, 0.0))))
    q = xp.where(is_small, small, join([turn * (xp.sin(angle / 2) / angle), xp.cos(angle / 2)]))
    return q if start is None else xp.stack(compose(parts(q), parts(like(start, q))), axis=-1)


def to_turn(q: AnyArray) -> AnyArray:
    """(..., 3) the shortest rotation vectors of quaternions (..., 4) of any length."""
    xp = namespace(q)
    axis, scalar = q[..., :3], q[..., 3:]
    square = dot(axis, axis)[..., None]
    is_small = 100 * square < scalar**2
    sine = xp.sqrt(xp.where(is_small, 1.0, square))
    sign = xp.where(scalar < 0, -1.0, xp.ones_like(scalar))
    small = stack(small_angle(parts(join([axis, xp.where(is_small, scalar, 1.0)]))))
    return xp.where(is_small, small, axis * (2 * sign * xp.atan2(sine, sign * scalar) / sine))


def to_matrix(q: AnyArray) -> AnyArray:
    """(..., 3, 3) from quaternions (..., 4)."""
    xp = namespace(q)
    if xp is np:  # in the fewest calls
        x, y, z = np.eye(3)
        return np.stack(rotate(parts(q[..., None, :]), (x, y, z)), axis=-2)
    columns = [rotate(parts(q), axis) for axis in ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))]
    return xp.stack([column[row] for row in range(3) for column in columns], axis=-1).reshape(*q.shape[:-1], 3, 3)


def from_matrix(matrix: AnyArray) -> AnyArray:
    """(..., 4) multiples of the quaternions of (..., 3, 3) that are nearly rotations, by Shepperd's method."""
    xp = namespace(matrix)
    identity = like(np.eye(3), matrix)
    # One Newton step to the nearest rotation, so that the result is a smooth function of all nine entries.
    gram = dot(matrix.mT[..., None, :], matrix.mT[..., None, :, :])
    m = dot(matrix[..., None, :], (1.5 * identity - 0.5 * gram)[..., None, :, :])
    trace = (m * identity).sum(axis=(-2, -1))[..., None, None]
    skew = (m - m.mT)[..., [2, 0, 1], [1, 2, 0]]
    upper = join([m + m.mT + (1 - trace) * identity, skew[..., None]])
    products = join([upper, join([skew[..., None, :], 1 + trace])], axis=-2)  # 4 q qᵀ, whose longest row is the best
    q = products[..., 3, :]
    longest = q[..., 3:]
    for row in range(3):
        size = products[..., row, row, None]
        q, longest = xp.where(size > longest, products[..., row, :], q), xp.maximum(size, longest)
    return q


@kernel
def _turns_between(start: Array, end: Array, out: Array) -> None:
    for i in range(len(out)):
        vectors.put(out[i], vectors.turn_between(vectors.quaternion(start[i]), vectors.quaternion(end[i])))


def turns_between(start: AnyArray, end: AnyArray) -> AnyArray:
    """(..., 3) the shortest world-frame rotation vectors from the quaternions `start` to `end` (..., 4)."""
    if not is_numpy(end):
        return to_turn(stack(compose(parts(end), inverse(parts(like(start, end))))))
    out = np.empty((*end.shape[:-1], 3))
    starts = np.empty(end.shape)
    starts[...] = start
    _turns_between(starts.reshape(-1, 4), np.array(end, order="C").reshape(-1, 4), out.reshape(-1, 3))
    return out
