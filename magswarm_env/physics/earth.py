"""The Earth as a low orbit meets it: its gravity, its air and its shadow.

Vectors (..., 3) may be in any frame, as long as the directions that go with them are in the same one.
"""

import math

import numpy as np

from magswarm_env.base.arrays import AnyArray, dot, interp, length, namespace, stack
from magswarm_env.base.checks import Array
from magswarm_env.physics.orbit import EARTH_RADIUS, GRAVITY, J2

SPIN = 7.292115e-5  # [rad/s]
SUNLIGHT = 4.54e-6  # [N/m²] on a black plate: 1,361 W/m² over the speed of light
BULGE_LAG = math.radians(30)  # by which the densest air lies east of the Sun
_OBLIQUITY = math.radians(23.44)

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


def tide(centre: AnyArray, offset: AnyArray, pole: AnyArray) -> AnyArray:
    """`gravity` at `offset` from a `centre`, less that at the centre.

    Each term's change is found on its own, since single precision could not hold the difference of the two.
    """
    xp = namespace(offset)
    radius = length(centre)[..., None]
    up, step = centre / radius, offset / radius
    growth = xp.log1p(dot(step, 2 * up + step))[..., None]  # of the squared distance
    cube, fifth, seventh = (xp.expm1(-power / 2 * growth) for power in (3, 5, 7))  # of its inverse powers
    north, rise = dot(up, pole)[..., None], dot(step, pole)[..., None]
    oblate = 1.5 * J2 * (EARTH_RADIUS / radius) ** 2
    inward = 1 + oblate * (1 - 5 * north**2)
    more_inward = cube + oblate * (fifth - 5 * ((north + rise) ** 2 * seventh + rise * (2 * north + rise)))
    more_polar = 2 * oblate * ((north + rise) * fifth + rise)
    return -GRAVITY / radius**2 * (step * inward + (up + step) * more_inward + more_polar * pole)


def air_density(altitude: AnyArray, solar_flux: AnyArray, bulge: AnyArray) -> AnyArray:
    """[kg/m³] at `altitude` [m]. `bulge` is the cosine of the angle from where the air is densest."""
    mean = interp(solar_flux, SOLAR_FLUX, np.log(_DENSITY).tolist())
    height = interp(solar_flux, SOLAR_FLUX, _SCALE_HEIGHT)
    return namespace(mean).exp(mean + (AIR_ALTITUDE - altitude) / height) * (1 + _BULGE * bulge)


def sun_direction(right_ascension: AnyArray) -> AnyArray:
    """(..., 3) the unit vector to the Sun, in inertial axes with x to the equinox and z to the north."""
    xp = namespace(right_ascension)
    sin, cos = xp.sin(right_ascension), xp.cos(right_ascension)
    on_ecliptic = stack([cos, sin, sin * math.tan(_OBLIQUITY)])
    return on_ecliptic / length(on_ecliptic)[..., None]


def is_sunlit(position: AnyArray, sun: AnyArray) -> AnyArray:
    """Whether `position` is outside the Earth's shadow, taken as a cylinder. A low orbit crosses its edge in 10 s."""
    toward = dot(position, sun)
    return (toward > 0) | (dot(position, position) - toward**2 > EARTH_RADIUS**2)
