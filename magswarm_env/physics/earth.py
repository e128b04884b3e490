"""The Earth as a low orbit meets it: its gravity, its magnetic field and its air.

Vectors (..., 3) may be in any frame, as long as the directions that go with them are in the same one.
"""

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.physics.orbit import EARTH_RADIUS, GRAVITY, J2

SPIN = 7.292115e-5  # [rad/s]

# The dipole of IGRF-13 for 2020, (g11, h11, g10), in axes that turn with the Earth.
_DIPOLE = np.array([-1450.9, 4652.5, -29404.8]) * 1e-9  # [T]
_MAGNETIC_RADIUS = 6371200.0  # [m]

# Round figures after NRLMSISE-00, as means over an orbit at `AIR_ALTITUDE`.
AIR_ALTITUDE = 500e3  # [m]
SOLAR_FLUX = (70.0, 150.0, 220.0)  # F10.7
_DENSITY = (7.5e-14, 8.5e-13, 2.5e-12)  # [kg/m³]
_SCALE_HEIGHT = (45e3, 58e3, 68e3)  # [m]
_BULGE = 0.5  # by which the afternoon's air is denser than the mean, and the early morning's thinner


def gravity(position: Array, pole: Array) -> Array:
    """The acceleration [m/s²] at `position` from the Earth's centre [m], with J2 about the unit vector `pole`."""
    square = np.vecdot(position, position)[..., None]
    north = np.vecdot(position, pole)[..., None]
    oblate = 1.5 * J2 * EARTH_RADIUS**2 / square
    return -GRAVITY / square**1.5 * (position * (1 + oblate * (1 - 5 * north**2 / square)) + 2 * oblate * north * pole)


def magnetic_field(position: Array, time: float) -> Array:
    """A tilted dipole's [T], in inertial axes with z to the north and x through Greenwich at time zero."""
    cos, sin = np.cos(SPIN * time), np.sin(SPIN * time)
    dipole = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ _DIPOLE
    distance = np.linalg.norm(position)
    up = position / distance
    return (_MAGNETIC_RADIUS / distance) ** 3 * (3 * (dipole @ up) * up - dipole)


def air_density(altitude: Array, solar_flux: Array, bulge: Array) -> Array:
    """[kg/m³] at `altitude` [m]. `bulge` is the cosine of the angle from where the air is densest."""
    mean = np.exp(np.interp(solar_flux, SOLAR_FLUX, np.log(_DENSITY)))
    height = np.interp(solar_flux, SOLAR_FLUX, _SCALE_HEIGHT)
    return mean * np.exp((AIR_ALTITUDE - altitude) / height) * (1 + _BULGE * bulge)
