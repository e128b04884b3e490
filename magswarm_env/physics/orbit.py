"""Relative motion about a circular orbit: the linear J2 model of Schweighart and Sedwick (2002).

The frame turns with the orbit: x is radial, y along-track and z along the orbit's normal. A state is
`(..., 6)`: position [m], then velocity [m/s], as seen in that frame.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from magswarm_env.base.checks import Array, Frozen, finite_array

# WGS 84 and EGM96.
GRAVITY = 3.986004418e14  # [m³/s²]
EARTH_RADIUS = 6378137.0  # [m]
J2 = 1.08262668e-3


class OrbitRates(NamedTuple):
    """The constants of the model.

    Attributes:
        mean_motion: n [rad/s].
        coriolis: 2 n c₊, with c± = √(1 ± s) [1/s].
        in_plane: ω_xy = n c₋ [rad/s].
        out_of_plane: ω_z [rad/s].
        drift: ε2: the centre moves along-track at −ε2 · C1 [1/s].
        lever: k0: an along-track impulse Δv adds k0 · Δv / 2 to C1 [s].
    """

    mean_motion: float
    coriolis: float
    in_plane: float
    out_of_plane: float
    drift: float
    lever: float


class Orbit(Frozen):
    """A circular reference orbit about the Earth.

    Attributes:
        altitude: Of its mean radius over the equator [m], from 100 km to 100,000 km.
        inclination: [rad].
    """

    altitude: Annotated[float, Field(ge=1e5, le=1e8)]
    inclination: Annotated[float, Field(ge=0, le=math.pi)]

    @property
    def rates(self) -> OrbitRates:
        """The model's constants."""
        radius = EARTH_RADIUS + self.altitude
        n = math.sqrt(GRAVITY / radius**3)
        oblate = J2 * (EARTH_RADIUS / radius) ** 2
        s = 3 * oblate * (1 + 3 * math.cos(2 * self.inclination)) / 8
        plus, minus = math.sqrt(1 + s), math.sqrt(1 - s)
        across = n * (plus + 1.5 * oblate * math.cos(self.inclination) ** 2)
        return OrbitRates(
            mean_motion=n,
            coriolis=2 * n * plus,
            in_plane=n * minus,
            out_of_plane=across,
            drift=n * (3 + 5 * s) / plus,
            lever=2 * plus / (n * minus**2),
        )

    @property
    def period(self) -> float:
        """2π/n [s]."""
        return 2 * math.pi / self.rates.mean_motion

    @property
    def matrix(self) -> Array:
        """(6, 6) A in `d(state)/dt = A · state + (0, acceleration)`."""
        rates = self.rates
        a = np.eye(6, k=3)
        a[3, 0] = rates.coriolis**2 - rates.in_plane**2
        a[3, 4] = rates.coriolis
        a[4, 3] = -rates.coriolis
        a[5, 2] = -(rates.out_of_plane**2)
        return a

    @property
    def centre_matrix(self) -> Array:
        """(2, 6) gives the centre of a state's relative orbit [m]: radial, which is 2·C1, and along-track, C4."""
        rates = self.rates
        return np.array([[rates.lever * rates.coriolis, 0, 0, 0, rates.lever, 0], [0, 1, 0, -rates.lever, 0, 0]])

    def parameters(self, state: ArrayLike) -> tuple[Array, Array]:
        """The drift parameter C1 and the centre parameter C4, each (...) [m]."""
        centre = np.matvec(self.centre_matrix, finite_array("state", state, (..., 6)))
        return centre[..., 0] / 2, centre[..., 1]

    def transition(self, time: ArrayLike) -> Array:
        """(..., 6, 6) takes a state on by `time` (...) [s] without control, in closed form."""
        rates = self.rates
        t = np.asarray(time, float)[..., None]
        x, _, z, vx, _, vz = np.eye(6)
        radial, along = self.centre_matrix
        w = rates.in_plane
        v = rates.out_of_plane
        new_x = radial + (x - radial) * np.cos(w * t) + vx * np.sin(w * t) / w
        new_vx = vx * np.cos(w * t) - (x - radial) * w * np.sin(w * t)
        new_y = along - rates.drift * t * radial / 2 + rates.lever * new_vx
        new_vy = radial / rates.lever - rates.coriolis * new_x
        new_z = z * np.cos(v * t) + vz * np.sin(v * t) / v
        new_vz = vz * np.cos(v * t) - z * v * np.sin(v * t)
        return np.stack([new_x, new_y, new_z, new_vx, new_vy, new_vz], axis=-2)
