"""The multipole series, against the integral round the loops."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magswarm_env.kernels.jit import kernel
from magswarm_env.kernels.vectors import dot, vector
from magswarm_env.physics import Coil, coupling
from magswarm_env.physics.coil import windings
from magswarm_env.physics.coupling_matrix import couplings
from magswarm_env.physics.regime import COUPLING_TOLERANCE
from magswarm_env.physics.series import series_coupling, series_terms


@kernel
def summed(r, rot_j, rot_k, radius_j, radius_k, tolerance, terms, columns):
    for i in range(len(r)):
        terms[i] = series_terms(dot(vector(r[i]), vector(r[i])), radius_k, radius_j, tolerance)
        if terms[i]:
            series_coupling(vector(r[i]), rot_j[i], rot_k[i], radius_j, radius_k, terms[i], columns[i])


@pytest.mark.parametrize("tolerance", [COUPLING_TOLERANCE, 3e-7])
@pytest.mark.parametrize(("radius_j", "radius_k"), [(0.0375, 0.0375), (0.02, 0.075), (0.075, 0.005)])
def test_the_series_meets_the_tolerance_wherever_it_is_used(radius_j, radius_k, tolerance):
    rng = np.random.default_rng(0)
    count = 4000
    rot_j, rot_k = (Rotation.random(count, rng).as_matrix() for _ in range(2))
    direction = Rotation.random(count, rng).apply([1, 0, 0])
    rot_j[::2] = rot_k[::2] = np.eye(3)  # coaxial and coplanar loops converge the slowest
    direction[::2] = 1, 0, 0
    r = direction * 2 * max(radius_j, radius_k) * np.geomspace(1.2, 4000, count)[:, None]
    terms = np.zeros(count, int)
    columns = np.zeros((count, 9, 8))
    summed(r, rot_j, rot_k, radius_j, radius_k, tolerance, terms, columns)
    assert set(terms) == set(range(9))

    used = terms > 0
    offset = Coil(radius=radius_j, offset=(1e-14, 0, 0))  # which takes the integral
    expected = couplings(r, rot_j, rot_k, windings(offset), windings(Coil(radius=radius_k)), True, 1e-10)[used]
    found = columns[used, :, :6].mT
    for rows in (slice(3), slice(3, 6)):
        error = np.linalg.norm((found - expected)[:, rows], axis=(1, 2)) / np.linalg.norm(
            expected[:, rows], axis=(1, 2)
        )
        assert error.max() < tolerance


@pytest.mark.parametrize(
    "unlike",
    [{"axes": 2}, {"thickness": 0.01}, {"height": 0.01}, {"offset": (0.01, 0, 0)}, {"radius": (0.03, 0.04, 0.04)}],
)
def test_other_coils_are_left_to_the_integral(unlike):
    """The series would take them for the plain coil."""
    pose = [0.4, 0.1, -0.2], *Rotation.random(2, rng=0).as_matrix()
    coil = Coil(**{"radius": 0.04} | unlike)
    offset = coil.replace(offset=np.add(unlike.get("offset", (0, 0, 0)), 1e-14).tolist())
    assert coupling(*pose, coil) == pytest.approx(coupling(*pose, offset), rel=1e-9)
