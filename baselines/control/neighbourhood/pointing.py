"""One body's attitude: a filter and a law whose gains follow the nutation that its wheels bring.

With full wheels a body nutates through most of a turn in one hold of ten seconds, and fixed gains are then unstable.
Across the wheels' momentum a vector is a complex number, and the motion is that of one complex coordinate. So the
gains are tabulated by the angle of nutation in a hold. Errors are small, and vectors are in the world frame.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from baselines.control.neighbourhood.filter import Track
from magswarm_env.base.checks import Array
from magswarm_env.physics.rotations import cross

_ANGLES = np.linspace(0.0, 5.8, 117)  # [rad]. At a whole turn, no steady torque changes the spin
# With time in holds, and beside a marker's noise: the torque that changes in every hold, and the steady one's walk.
_JITTER = 3.0
_WALK = 1.5
_WEIGHTS = (1.0, 1.0, 0.5)  # of the squared error, spin and acceleration in the law's cost


class Nutation(NamedTuple):
    """About an `axis` (bodies, 3). The rest is (2, bodies, ...): along that axis, and across it. Time is in holds.

    Attributes:
        motion: (..., 3, 3) of a `Track` through a hold.
        filter: (..., 3, 1) the gains on an innovation.
        law: (..., 1, 3) from a `Track` to the acceleration.
    """

    axis: Array
    motion: Array
    filter: Array
    law: Array

    def apply(self, matrices: Array, vectors: Array) -> Array:
        """(bodies, rows, 3) one of those `matrices` times `vectors` (bodies, columns, 3)."""
        along, across = matrices
        axis = self.axis[:, None]
        parallel = axis * np.vecdot(axis, vectors)[..., None]
        return along.real @ parallel + across.real @ (vectors - parallel) + across.imag @ cross(axis, vectors)


@functools.cache
def _tables() -> tuple[Array, ...]:
    """A `Nutation`'s three matrices, at each of the `_ANGLES`."""
    rows = []
    for angle in _ANGLES:
        motion = expm(np.array([[0, 1, 0], [0, 1j * angle, 1], [0, 0, 0]]))
        moving, forced = motion[:2, :2], motion[:2, 2:]
        noise = np.diag([0, 0, _WALK**2]).astype(complex)
        noise[:2, :2] = _JITTER**2 * forced @ forced.conj().T
        covariance = solve_discrete_are(motion.conj().T, np.eye(3, 1), noise, np.eye(1))
        cost = solve_discrete_are(moving, forced, np.diag(_WEIGHTS[:2]), np.diag(_WEIGHTS[2:]))
        feedback = forced.conj().T @ cost @ moving / (_WEIGHTS[2] + forced.conj().T @ cost @ forced)
        rows.append((motion, covariance[:, :1] / (covariance[0, 0] + 1), -np.hstack([feedback, [[1]]])))
    return tuple(map(np.array, zip(*rows, strict=True)))


class Pointing:
    """For a body with these principal moments of `inertia` (3,) [kg·m²]."""

    def __init__(self, inertia: Array, hold: float) -> None:
        self._inertia = inertia
        self._hold = hold
        self._in_holds = hold ** np.arange(3)[:, None]

    def nutation(self, stored: Array, rotation: Array) -> Nutation:
        """Under wheels that have `stored` this momentum [N·m·s], in the frames that `rotation` turns to the world's."""
        angle = self._hold * np.sqrt(stored**2 @ self._inertia / self._inertia.prod())
        row = np.rint(angle.clip(0, _ANGLES[-1]) / _ANGLES[1]).astype(int)
        axis = np.matvec(rotation, stored) / np.linalg.norm(stored, axis=1, keepdims=True).clip(1e-30)
        return Nutation(axis, *(table[np.stack([0 * row, row])] for table in _tables()))

    def estimate(self, last: Track, acceleration: Array, nutation: Nutation, reading: Array) -> Track:
        """After a hold in which coils and wheels gave that `acceleration` [rad/s²]."""
        forced = np.stack([last.error, last.rate, last.disturbance + acceleration], axis=1) * self._in_holds
        predicted = nutation.apply(nutation.motion, forced)
        predicted[:, 2] = last.disturbance * self._hold**2
        corrected = predicted + nutation.apply(nutation.filter, (reading - predicted[:, 0])[:, None])
        return Track(*(corrected / self._in_holds).swapaxes(0, 1))

    def command(self, track: Track, nutation: Nutation) -> Array:
        """The acceleration that coils and wheels should give [rad/s²]."""
        return nutation.apply(nutation.law, np.stack(track, axis=1) * self._in_holds)[:, 0] / self._hold**2
