"""Vectors and rotations inside kernels.

Vectors are tuples, which live in registers; their components may be floats or packs. Quaternions
are `(x, y, z, w)`, as in scipy, and turn the body frame into the world frame.
"""

import math

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula, polynomial, sqrt
from magswarm_env.kernels.jit import inline

Vector = tuple[Pack, Pack, Pack]
Quaternion = tuple[Pack, Pack, Pack, Pack]


@formula
def vector(array: Array) -> Vector:
    return array[0], array[1], array[2]


@formula
def put(array: Array, a: Vector) -> None:
    array[0], array[1], array[2] = a


@formula
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@formula
def sub(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@formula
def scale(a: Vector, s: Pack) -> Vector:
    return a[0] * s, a[1] * s, a[2] * s


@formula
def mask(a: Vector, b: Vector) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@formula
def add_scaled(a: Vector, b: Vector, s: Pack) -> Vector:
    return a[0] + b[0] * s, a[1] + b[1] * s, a[2] + b[2] * s


@formula
def dot(a: Vector, b: Vector) -> Pack:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@formula
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@formula
def reacting_torque(r: Vector, force: Vector, torque: Vector) -> Vector:
    """The torque on a body k, about its centre, that exerts `force` and `torque` on a body at `r` from it."""
    return sub(cross(force, r), torque)


@formula
def norm(a: Vector) -> float:
    return sqrt(dot(a, a))


@formula
def row(matrix: Array, i: int) -> Vector:
    return matrix[i, 0], matrix[i, 1], matrix[i, 2]


@formula
def put_row(matrix: Array, i: int, values: tuple[Pack, ...]) -> None:
    for k, value in enumerate(values):
        matrix[i, k] = value


@formula
def column(matrix: Array, i: int) -> Vector:
    return matrix[0, i], matrix[1, i], matrix[2, i]


@formula
def apply(matrix: Array, a: Vector) -> Vector:
    return dot(row(matrix, 0), a), dot(row(matrix, 1), a), dot(row(matrix, 2), a)


@formula
def apply_transposed(matrix: Array, a: Vector) -> Vector:
    return dot(column(matrix, 0), a), dot(column(matrix, 1), a), dot(column(matrix, 2), a)


@formula
def quaternion(array: Array) -> Quaternion:
    return array[0], array[1], array[2], array[3]


@formula
def put_quaternion(array: Array, q: Quaternion) -> None:
    array[0], array[1], array[2], array[3] = q


@formula
def unit(q: Quaternion) -> Quaternion:
    s = 1.0 / sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * s, q[1] * s, q[2] * s, q[3] * s


@formula
def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@formula
def compose(p: Quaternion, q: Quaternion) -> Quaternion:
    """The rotation `q`, then `p`."""
    u, v = (p[0], p[1], p[2]), (q[0], q[1], q[2])
    x, y, z = add_scaled(add_scaled(cross(u, v), v, p[3]), u, q[3])
    return x, y, z, p[3] * q[3] - dot(u, v)


@formula
def rotate(q: Quaternion, a: Vector) -> Vector:
    u = q[0], q[1], q[2]
    t = scale(cross(u, a), 2.0)
    return add(add_scaled(a, t, q[3]), cross(u, t))


@formula
def put_matrix(matrix: Array, q: Quaternion) -> None:
    matrix[0, 0], matrix[1, 0], matrix[2, 0] = rotate(q, (1.0, 0.0, 0.0))
    matrix[0, 1], matrix[1, 1], matrix[2, 1] = rotate(q, (0.0, 1.0, 0.0))
    matrix[0, 2], matrix[1, 2], matrix[2, 2] = rotate(q, (0.0, 0.0, 1.0))


@formula
def small_turn(a: Vector) -> Quaternion:
    """Taylor's series, which to the last digit serves up to a radian, and is quicker than a root and a sine."""
    half = 0.25 * dot(a, a)
    x, y, z = scale(a, polynomial([0.5 * (-1) ** n / math.factorial(2 * n + 1) for n in range(7)], half))
    return x, y, z, polynomial([(-1) ** n / math.factorial(2 * n) for n in range(8)], half)


@formula
def _renewed(q: Quaternion) -> Quaternion:
    """`unit`, for one that only rounding has moved."""
    s = 1.5 - 0.5 * (q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * s, q[1] * s, q[2] * s, q[3] * s


@inline
def turned(q: Quaternion, a: Vector) -> Quaternion:
    """The unit quaternion `q`, then a turn by the world-frame rotation vector `a` [rad]."""
    if dot(a, a) <= 1.0:
        return _renewed(compose(small_turn(a), q))
    angle = norm(a)
    s = math.sin(0.5 * angle) / angle
    return _renewed(compose((a[0] * s, a[1] * s, a[2] * s, math.cos(0.5 * angle)), q))


@formula
def small_angle(q: Quaternion) -> Vector:
    """The rotation vector by Taylor's series, which serves while the vector part is under a tenth of the scalar."""
    over = 1.0 / q[3]
    square = dot((q[0], q[1], q[2]), (q[0], q[1], q[2])) * over * over
    return scale((q[0], q[1], q[2]), 2.0 * over * polynomial([(-1) ** n / (2 * n + 1) for n in range(8)], square))


@inline
def turn_between(start: Quaternion, end: Quaternion) -> Vector:
    """The shortest world-frame rotation vector [rad] that takes `start` to `end`."""
    x, y, z, w = compose(end, inverse(start))
    square = dot((x, y, z), (x, y, z))
    if 100.0 * square < w * w:
        return small_angle((x, y, z, w))
    sine = math.sqrt(square)
    s = 2.0 * math.atan2(sine, abs(w)) / sine if sine > 0.0 else 2.0
    return scale((x, y, z), math.copysign(s, w))
