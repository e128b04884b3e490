"""Rigid bodies: their records, contact, and how one turns under a known impulse."""

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import formula
from magswarm_env.kernels.jit import inline, routine
from magswarm_env.kernels.vectors import (
    Quaternion,
    Vector,
    add,
    add_scaled,
    apply,
    compose,
    dot,
    inverse,
    put,
    put_quaternion,
    quaternion,
    rotate,
    scale,
    sub,
    turned,
    unit,
    vector,
)

_DIVERGED = 100.0  # the sum of a unit quaternion's magnitudes is 2 at most

# World frame and SI throughout, but for the wheels' momentum, which is in the body frame.
STATE = np.dtype(
    [("position", "f8", 3), ("velocity", "f8", 3), ("attitude", "f8", 4), ("spin", "f8", 3), ("wheel", "f8", 3)]
)

# What stays the same in every episode. A track, a bearing or a clamp is zeros in `slides` and `mobility`.
BODY = np.dtype(
    [
        ("slides", "f8", 3),  # 1 for each world axis that it may move along
        ("turns", "f8", 3),  # 1 for each world axis that it may turn about
        ("inertia", "f8", (3, 3)),  # body frame
        ("mobility", "f8", (3, 3)),  # the inverse of the inertia over the free axes
        ("agility", "f8"),  # the largest eigenvalue of that
        ("drag", "f8"),
        ("wheel", "f8"),  # the most momentum that each wheel holds; 0 without wheels
        ("reach", "f8"),  # of the coil
        ("axes", "i8"),  # of the coil
        ("centred", "i8"),  # whether no winding is offset
    ]
)

# What is drawn anew for each episode.
DRAWN = np.dtype(
    [
        ("mass", "f8"),
        ("gain", "f8", 3),  # true dipole over commanded dipole
        ("clock", "f8"),  # how far its clock is ahead
        ("slope", "f8", 3),  # steady acceleration
        ("field", "f8", 3),  # steady magnetic field
        ("torque", "f8", 3),  # steady torque
    ]
)


@inline
def copy_state(source: np.record, target: np.record) -> None:
    put(target.position, vector(source.position))
    put(target.velocity, vector(source.velocity))
    put_quaternion(target.attitude, quaternion(source.attitude))
    put(target.spin, vector(source.spin))
    put(target.wheel, vector(source.wheel))


@inline
def touching(states: Array, pairs: Array) -> bool:
    """Whether the hulls of any of `pairs` overlap."""
    for pair in pairs:
        apart = sub(vector(states[pair.j].position), vector(states[pair.k].position))
        if dot(apart, apart) < pair.contact * pair.contact:
            return True
    return False


@formula
def _body_rate(mobility: Array, q: Quaternion, momentum: Vector, wheel: Vector) -> Vector:
    return apply(mobility, sub(rotate(inverse(q), momentum), wheel))


@formula
def _along(q: Quaternion, slope: Quaternion, time: float) -> Quaternion:
    return q[0] + slope[0] * time, q[1] + slope[1] * time, q[2] + slope[2] * time, q[3] + slope[3] * time


@formula
def momentum_of(inertia: Array, q: Quaternion, spin: Vector, wheel: Vector) -> Vector:
    """The angular momentum of a body with its wheels, in the world frame."""
    return rotate(q, add(apply(inertia, rotate(inverse(q), spin)), wheel))


@formula
def spin_of(mobility: Array, q: Quaternion, momentum: Vector, wheel: Vector) -> Vector:
    """The reverse of `momentum_of`."""
    return rotate(q, _body_rate(mobility, q, momentum, wheel))


@formula
def attitude_rate(
    mobility: Array, q: Quaternion, start: Vector, wheel: Vector, loads: tuple[Vector, ...], time: float, share: float
) -> Quaternion:
    """Of the attitude `q`, at that `share` of the `time`. `loads` are the `impulse`, `swept` and `spun` of `turn`."""
    impulse, swept, spun = loads
    bend = add_scaled(scale(impulse, 3.0), swept, -6.0 / time)
    momentum = add_scaled(start, add_scaled(sub(impulse, bend), bend, share), share)
    x, y, z = scale(_body_rate(mobility, q, momentum, add_scaled(wheel, spun, share)), 0.5)
    return compose(q, (x, y, z, 0.0))


# For each stage of the classic Runge–Kutta method, its share of the step and its weight.
RUNGE_KUTTA = (0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)


@formula
def _turn_step(
    mobility: Array, q: Quaternion, start: Vector, wheel: Vector, loads: tuple[Vector, ...], times: Vector
) -> Quaternion:
    """`times` are that of `turn`, the share of it at which this step starts, and the share that it takes."""
    time, first, share = times
    after = rate = q
    for place, weight in RUNGE_KUTTA:
        stage = _along(q, rate, place * share * time) if place else q
        rate = attitude_rate(mobility, stage, start, wheel, loads, time, first + place * share)
        after = _along(after, rate, weight * share * time)
    return after


@routine
def turn(
    mobility: Array,
    state: np.record,
    start: Vector,
    impulse: Vector,
    swept: Vector,
    spun: Vector,
    time: float,
    steps: int,
) -> Quaternion:
    """The attitude after `time`, in which torque added `impulse` to the momentum `start`. Its integral is `swept`.

    Meanwhile the wheels gain the momentum `spun`, evenly. Angular momentum is integrated in the world frame, where it
    has no gyroscopic term, and follows the parabola that has the true mean. The attitude takes so many Runge–Kutta
    `steps`. Those diverge, and would overflow, at several radians each. A body that spins so fast is turned steadily at
    its mean rate instead.
    """
    q = quaternion(state.attitude)
    wheel = vector(state.wheel)
    share = 1.0 / steps
    for step in range(steps):
        q = _turn_step(mobility, q, start, wheel, (impulse, swept, spun), (time, step * share, share))
    if abs(q[0]) + abs(q[1]) + abs(q[2]) + abs(q[3]) < _DIVERGED:
        return unit(q)
    q = quaternion(state.attitude)
    mean = add_scaled(start, swept, 1.0 / time)
    return turned(q, scale(spin_of(mobility, q, mean, add_scaled(wheel, spun, 0.5)), time))
