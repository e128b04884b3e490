"""The multipole series, against the integral round the loops."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magswarm_env import MagSwarmVectorEnv, get_task
from magswarm_env.kernels.jit import kernel
from magswarm_env.kernels.vectors import dot, vector
from magswarm_env.physics import Coil, coupling
from magswarm_env.physics.regime import COUPLING_TOLERANCE
from magswarm_env.physics.series import series_coupling, series_radius, series_terms


@kernel
def summed(r, rot_j, rot_k, radius_j, radius_k, terms, columns):
    for i in range(len(r)):
        terms[i] = series_terms(dot(vector(r[i]), vector(r[i])), radius_k, radius_j, COUPLING_TOLERANCE)
        if terms[i]:
            series_coupling(vector(r[i]), rot_j[i], rot_k[i], radius_j, radius_k, terms[i], columns[i])


@pytest.mark.parametrize(("radius_j", "radius_k"), [(0.0375, 0.0375), (0.02, 0.075), (0.075, 0.005)])
def test_the_series_meets_the_tolerance_wherever_it_is_used(radius_j, radius_k):
    rng = np.random.default_rng(0)
    count = 4000
    rot_j, rot_k = (Rotation.random(count, rng).as_matrix() for _ in range(2))
    direction = Rotation.random(count, rng).apply([1, 0, 0])
    rot_j[::2] = rot_k[::2] = np.eye(3)  # coaxial and coplanar loops converge the slowest
    direction[::2] = 1, 0, 0
    r = direction * 2 * max(radius_j, radius_k) * np.geomspace(1.2, 400, count)[:, None]
    terms = np.zeros(count, int)
    columns = np.zeros((count, 9, 8))
    summed(r, rot_j, rot_k, radius_j, radius_k, terms, columns)
    assert set(terms) == set(range(13))

    used = terms > 0
    expected = coupling(r, rot_j, rot_k, Coil(radius=radius_j), coil_k=Coil(radius=radius_k))[used]
    found = columns[used, :, :6].mT
    for rows in (slice(3), slice(3, 6)):
        error = np.linalg.norm((found - expected)[:, rows], axis=(1, 2)) / np.linalg.norm(
            expected[:, rows], axis=(1, 2)
        )
        assert error.max() < COUPLING_TOLERANCE


@pytest.mark.parametrize(
    "unlike",
    [{"axes": 2}, {"thickness": 0.01}, {"height": 0.01}, {"offset": (0.01, 0, 0)}, {"radius": (0.03, 0.04, 0.04)}],
)
def test_other_coils_are_left_to_the_integral(unlike):
    assert series_radius(Coil(radius=0.04)) == 0.04
    assert series_radius(Coil(**{"radius": 0.04} | unlike)) == 0


def test_the_option_changes_the_motion_by_less_than_the_tolerance():
    errors = []
    for method in ("integral", "series"):
        env = MagSwarmVectorEnv(get_task("Formation6DoF", coupling=method), 8)
        start = env.reset(seed=0)[1]["position_error"].copy()
        for action in np.random.default_rng(0).uniform(-0.5, 0.5, (10, *env.action_space.shape)):
            info = env.step(action)[4]
        errors.append(info["position_error"] - start)
    assert 0 < np.abs(errors[1] - errors[0]).max() < COUPLING_TOLERANCE * np.abs(errors[0]).max()
