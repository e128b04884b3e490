"""The Earth's magnetic field, from the International Geomagnetic Reference Field of IAGA."""

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.physics.earth import SPIN

MOST_DEGREE = 8
_RADIUS = 6371200.0  # [m] to which the coefficients refer

# The dipole of IGRF-13 for 2020, (g11, h11, g10), in axes that turn with the Earth.
_DIPOLE = np.array([-1450.9, 4652.5, -29404.8]) * 1e-9  # [T]

# IGRF-14 for 2020 (doi:10.5281/zenodo.14012302) [nT]. A line is one degree, from 2: g0, and then g and h of each order.
_GAUSS = """
-2499.8 2982 -2991.7 1676.8 -734.6
1363 -2380.8 -82 1236.1 241.8 525.6 -542.5
902.8 809.5 282.1 86.2 -158.5 -309.5 199.8 47.4 -350.3
-234.4 363.3 47.5 187.9 208.4 -140.7 -121.4 -151.2 32.1 14 99.1
66 65.6 -19.2 73 25 -121.6 52.8 -36.1 -64.4 13.6 9 -64.8 68
80.5 -76.6 -51.5 -8.2 -16.9 56.5 2.4 15.8 23.6 6.3 -2.2 -7.2 -27.2 9.8 -1.9
23.7 9.7 8.4 -17.5 -15.2 -0.5 12.8 -21.1 -11.8 15.3 14.9 13.7 3.6 -16.6 -6.9 -0.3 2.9
"""
_STEP = 100.0  # [m] of the difference that gives the potential's gradient, to a part in a billion


def _potential(positions: Array, degree: int) -> Array:
    """(points,) [T·m] of degrees 2 to `degree`, at `positions` (points, 3) in axes that turn with the Earth."""
    from scipy.special import factorial, lpmv

    distance = np.linalg.norm(positions, axis=1)
    longitude = np.arctan2(positions[:, 1], positions[:, 0])
    potential = np.zeros(len(positions))
    for n, line in zip(range(2, degree + 1), _GAUSS.strip().splitlines(), strict=False):
        zonal, *others = map(float, line.split())
        g, h = np.reshape([zonal, 0.0, *others], (-1, 2)).T
        m = np.arange(n + 1)[:, None]
        schmidt = (-1.0) ** m * np.sqrt(np.where(m, 2, 1) * factorial(n - m) / factorial(n + m))
        legendre = schmidt * lpmv(m, n, positions[:, 2] / distance)
        harmonic = g @ (legendre * np.cos(m * longitude)) + h @ (legendre * np.sin(m * longitude))
        potential += _RADIUS * (_RADIUS / distance) ** (n + 1) * harmonic * 1e-9
    return potential


def magnetic_field(position: Array, time: float, degree: int = 1) -> Array:
    """(3,) up to `degree` [T], in inertial axes with z to the north and x through Greenwich at time zero."""
    cos, sin = np.cos(SPIN * time), np.sin(SPIN * time)
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    dipole = turn @ _DIPOLE
    distance = np.linalg.norm(position)
    up = position / distance
    field = (_RADIUS / distance) ** 3 * (3 * (dipole @ up) * up - dipole)
    if degree > 1:
        steps = _STEP * np.vstack([np.eye(3), -np.eye(3)])
        ahead, behind = _potential((position + steps) @ turn, degree).reshape(2, 3)
        field -= (ahead - behind) / (2 * _STEP)
    return field
