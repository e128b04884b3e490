"""The true path of an orbit's origin, under two-body and J2 gravity, and the frame that goes with it."""

import functools
import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from magswarm_env.base.arrays import AnyArray, like, matvec, stack
from magswarm_env.base.checks import Array
from magswarm_env.physics import earth
from magswarm_env.physics.geomagnetism import magnetic_field
from magswarm_env.physics.orbit import EARTH_RADIUS, GRAVITY, J2, Orbit
from magswarm_env.physics.rotations import cross

_NORTH = np.array([0.0, 0.0, 1.0])
_UP = np.array([1.0, 0.0, 0.0])
_STEP = 0.5  # [s] of the difference that gives the frame's angular acceleration


class Frame(NamedTuple):
    """The orbit's frame at some times: x is radial, y along-track and z along the normal. Vectors are in that frame.

    Attributes:
        position: (..., 3) of the origin, from the Earth's centre [m].
        pole: (..., 3) north.
        equinox: (..., 3) the inertial x axis, on which the ascending node lies at time zero.
        spin: (..., 3) of the frame [rad/s].
        spin_rate: (..., 3) [rad/s²].
        airspeed: (..., 3) the origin's velocity through air that turns with the Earth [m/s].
        field: (..., 3) the Earth's [T].
    """

    position: Array
    pole: Array
    equinox: Array
    spin: Array
    spin_rate: Array
    airspeed: Array
    field: Array

    def from_inertial(self, vector: AnyArray) -> AnyArray:
        """(..., 3) in this frame."""
        axes = self.equinox, cross(self.pole, self.equinox), self.pole
        return matvec(stack(axes), vector)


def first_state(orbit: Orbit, eccentricity: float) -> Array:
    """(6,) inertial position and velocity, at perigee and on the ascending node.

    It has J2's short-period terms, so that with no eccentricity the mean radius and rate are the linear model's.
    """
    mean_radius = EARTH_RADIUS + orbit.altitude
    ripple = J2 * (EARTH_RADIUS / mean_radius) ** 2 * math.sin(orbit.inclination) ** 2
    radius = mean_radius * (1 + ripple / 4) * (1 - eccentricity)
    momentum = orbit.rates.coriolis / 2 * mean_radius**2 * (1 + 3 * ripple / 4) * math.sqrt(1 - eccentricity**2)
    speed = momentum / radius
    return np.array([radius, 0, 0, 0, speed * math.cos(orbit.inclination), speed * math.sin(orbit.inclination)])


def _axes_and_spin(state: Array) -> tuple[Array, Array]:
    """The frame's axes as rows (3, 3), and its angular velocity along them."""
    position, velocity = state[:3], state[3:]
    radius = np.linalg.norm(position)
    momentum = cross(position, velocity)
    size = np.linalg.norm(momentum)
    axes = np.array([position / radius, cross(momentum, position) / (size * radius), momentum / size])
    across = axes[2] @ earth.gravity(position, _NORTH)
    return axes, np.array([radius * across / size, 0.0, size / radius**2])


def _derivative(time: float, state: Array) -> Array:
    return np.concatenate([state[3:], earth.gravity(state[:3], _NORTH)])


class _Path:
    """It is integrated one period at a time, as far as it is asked for, so that no answer depends on another."""

    def __init__(self, orbit: Orbit, eccentricity: float) -> None:
        self._period = orbit.period
        self._last = first_state(orbit, eccentricity)
        self._periods: list[Callable[[float], Array]] = []
        self._lock = threading.Lock()

    def state(self, time: float) -> Array:
        from scipy.integrate import solve_ivp

        index = max(int(time // self._period), 0)
        with self._lock:
            while len(self._periods) <= index:
                span = 0.0, self._period
                solved = solve_ivp(_derivative, span, self._last, "DOP853", dense_output=True, rtol=1e-12, atol=1e-9)
                self._periods.append(solved.sol)
                self._last = solved.y[:, -1]
        return self._periods[index](time - index * self._period)


_path = functools.lru_cache(maxsize=8)(_Path)


@functools.lru_cache(maxsize=2**13)
def _frame_at(path: _Path, time: float, degree: int) -> Array:
    """(7, 3) the fields of a `Frame`."""
    state = path.state(time)
    position, velocity = state[:3], state[3:]
    axes, spin = _axes_and_spin(state)
    before, after = (_axes_and_spin(path.state(time + step))[1] for step in (-_STEP, _STEP))
    frame = Frame(
        position=np.array([np.linalg.norm(position), 0.0, 0.0]),
        pole=axes[:, 2],
        equinox=axes[:, 0],
        spin=spin,
        spin_rate=(after - before) / (2 * _STEP),
        airspeed=axes @ (velocity - earth.SPIN * cross(_NORTH, position)),
        field=axes @ magnetic_field(position, time, degree),
    )
    return np.array(frame)


def frames(orbit: Orbit, eccentricity: float, time: Array, degree: int = 1) -> Frame:
    """At `time` (lanes,) [s], with the field to that `degree`. Each part is (lanes, 1, 3), to broadcast over bodies."""
    path = _path(orbit, eccentricity)
    times, which = np.unique(time, return_inverse=True)
    table = np.array([_frame_at(path, each, degree) for each in times.tolist()]).reshape(-1, len(Frame._fields), 1, 3)
    return Frame._make(table[which].swapaxes(0, 1))


def free_acceleration(frame: Frame, position: Array, velocity: Array) -> Array:
    """(lanes, n, 3) of bodies that coast at `position` with `velocity`, as it is seen in the frame [m/s²]."""
    tide = earth.tide(frame.position, position, frame.pole)
    carried = cross(frame.spin, 2 * velocity + cross(frame.spin, position))
    return tide - carried - cross(frame.spin_rate, position)


def free_torque(frame: Frame, inertia: Array, spin: Array, wheels: Array, hold: float) -> Array:
    """(lanes, n, 3) the gravity gradient's torque, and what the frame's own turning adds over a `hold` [N·m].

    `inertia` (lanes, n, 3, 3), the `spin` against the frame and the momentum of the `wheels` are in the frame's axes.
    """
    carried = matvec(inertia, frame.spin)
    turned = cross(frame.spin, matvec(inertia, spin) + carried + wheels)
    precession = hold / 2 * cross(frame.spin, turned) - turned
    carrying = cross(spin, carried) + matvec(inertia, frame.spin_rate - cross(spin, frame.spin))
    gradient = 3 * GRAVITY / frame.position[..., :1] ** 3 * cross(like(_UP, spin), inertia[..., 0])
    return precession - carrying + gradient
