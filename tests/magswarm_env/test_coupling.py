import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.special import ellipe, ellipk

from benchmarks.coupling import magpylib_coupling
from magswarm_env.physics import Coil, coupling, mean_wrench, reaction

RADIUS = 0.075
COIL = Coil(radius=RADIUS)
EYE = np.eye(3)
seeds = st.integers(0, 2**32 - 1)


def pose(seed, distance):
    frame, rot_j, rot_k = Rotation.random(3, rng=seed).as_matrix()
    return distance * frame[0], rot_j, rot_k


def assert_close(g, expected, tolerance):
    for rows in (slice(0, 3), slice(3, 6)):
        assert np.linalg.norm(g[rows] - expected[rows]) <= tolerance * np.linalg.norm(expected[rows])


def wire(coil, axis, rotation, nodes, order):
    """Points and current elements of a winding of unit dipole, about its body's centre."""
    radius, thickness, height = (
        np.broadcast_to(x, coil.axes)[axis] for x in (coil.radius, coil.thickness, coil.height)
    )
    (across, w_across), (along, w_along) = (
        np.polynomial.legendre.leggauss(order if x else 1) for x in (thickness, height)
    )
    angle = np.arange(nodes, dtype=np.longdouble) * 8 * np.arctan(np.longdouble(1)) / nodes
    rho, z, phi = (x.reshape(-1, 1) for x in np.meshgrid(radius + thickness * across / 2, height * along / 2, angle))
    weight = np.prod(np.meshgrid(w_across, w_along, np.ones(nodes)), axis=0).reshape(-1, 1)
    normal, u, v = np.roll(rotation, -axis, axis=1).T
    offset = rotation @ np.broadcast_to(coil.offset, (coil.axes, 3))[axis]
    elements = weight * rho * (v * np.cos(phi) - u * np.sin(phi))
    return offset + z * normal + rho * (u * np.cos(phi) + v * np.sin(phi)), elements / np.sum(weight * rho**2 / 2)


def biot_savart(r, rot_j, rot_k, coil_j, coil_k, nodes=96, order=3):
    """The plain double integral, in extended precision."""
    g = np.zeros((6, 9))
    for w in range(coil_k.axes):
        sources, currents = wire(coil_k, w, rot_k, nodes, order)
        for v in range(coil_j.axes):
            arms, elements = wire(coil_j, v, rot_j, nodes, order)
            apart = (r + arms)[:, None] - sources
            square = np.sum(apart * apart, axis=-1, keepdims=True)
            force = np.cross(elements, np.sum(np.cross(currents, apart) / (square * np.sqrt(square)), axis=1))
            g[:, 3 * w + v] = np.concatenate([force.sum(axis=0), np.cross(arms, force).sum(axis=0)])
    return g


@given(seeds, st.floats(np.log(2.25), np.log(1000)))
def test_exact_is_within_1e_6_of_the_double_integral(seed, log_radii):
    args = pose(seed, RADIUS * np.exp(log_radii))
    assert_close(coupling(*args, COIL), biot_savart(*args, COIL, COIL, 96 if log_radii < 1.2 else 32), 1e-6)


@pytest.mark.parametrize("radii", [2.25, 3, 1000])
@pytest.mark.parametrize("direction", [(1, 0, 0), (1, 1e-9, 0), (0.6, 0.8, 0)])
def test_exact_on_the_axis_and_in_the_plane_of_a_winding(radii, direction):
    r = np.multiply(direction, RADIUS * radii)
    assert_close(coupling(r, EYE, EYE, COIL), biot_savart(r, EYE, EYE, COIL, COIL, 128), 1e-6)


def test_exact_with_a_node_on_the_source_axis():
    r = np.array([0.2, -RADIUS, 0.0])
    assert_close(coupling(r, EYE, EYE, COIL), biot_savart(r, EYE, EYE, COIL, COIL), 1e-6)


@pytest.mark.parametrize("small", [0.01, 0.0375])
@pytest.mark.parametrize("swap", [False, True])
def test_unequal_coils_near_each_other(small, swap):
    coils = (COIL, Coil(radius=small))[:: -1 if swap else 1]
    args = pose(1, 1.125 * (RADIUS + small))
    assert_close(coupling(*args, coils[0], coil_k=coils[1]), biot_savart(*args, *coils, 160), 1e-6)


def test_thick_offset_two_axis_windings():
    j = Coil(radius=(0.075, 0.03), axes=2, thickness=0.01, height=(0.02, 0), offset=((0.01, 0, 0), (0, 0.02, -0.01)))
    k = Coil(radius=0.05, thickness=(0.01, 0, 0), offset=(0, 0, 0.01))
    args = pose(2, 0.19)
    g = coupling(*args, j, coil_k=k)
    assert_close(g, biot_savart(*args, j, k, nodes=40, order=4), 1e-6)
    assert not g[:, 2::3].any()


def test_thick_windings_at_2_25_radii():
    coil, r = Coil(radius=RADIUS, axes=2, thickness=0.01), np.array([2.25 * RADIUS, 0, 0])
    assert_close(coupling(r, EYE, EYE, coil), biot_savart(r, EYE, EYE, coil, coil, nodes=120, order=7), 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_against_magpylib(seed):
    args = pose(seed, 0.17)
    g = coupling(*args, Coil(radius=0.05), coil_k=COIL)
    assert_close(g, magpylib_coupling(*args, (0.05, RADIUS), 2000), 1e-6)


@pytest.mark.parametrize(("b", "z"), [(0.075, 0.16875), (0.075, 0.3), (0.02, 0.12), (0.075, 2.0)])
def test_coaxial_loops_follow_maxwells_formula(b, z):
    a = RADIUS
    far, near = (a + b) ** 2 + z * z, (a - b) ** 2 + z * z
    m = 4 * a * b / far
    force = 4 * np.pi * z / np.sqrt(far) * (ellipk(m) - (a * a + b * b + z * z) / near * ellipe(m))
    g = coupling([z, 0, 0], EYE, EYE, Coil(radius=b), coil_k=COIL)
    assert g[0, 0] == pytest.approx(force / (np.pi * a * b) ** 2, rel=1e-8)


def test_the_documented_coaxial_forces():
    r, peak = np.outer([0.17, 0.2, 0.3, 0.45, 0.55], EYE[0]), [[[12.5, 0, 0], [0, 0, 0]]]
    exact, dipole = (mean_wrench(coupling(r, EYE, EYE, COIL, m), peak, peak)[:, 0] for m in ("exact", "dipole"))
    assert -1e3 * exact == pytest.approx([26.98, 16.64, 4.370, 1.002, 0.4682], rel=5e-4)
    assert dipole / exact == pytest.approx([2.081, 1.761, 1.324, 1.141, 1.094], rel=5e-4)


def test_the_papers_slope_allowance_is_more_than_the_coils_hold_at_its_far_range():
    both = [[[12.5, 0, 0], [0, -12.5, 0]]], [[[12.5, 0, 0], [0, 12.5, 0]]]  # every winding at its peak
    held = -mean_wrench(coupling(np.outer([0.36, 0.37, 0.45], EYE[0]), EYE, EYE, COIL), *both)[:, 0] / 1.15
    assert list(held > 3.4e-3) == [True, False, False]


@given(seeds, st.sampled_from(["exact", "dipole"]))
def test_action_equals_reaction(seed, model):
    j, k = Coil(radius=0.04, axes=2, offset=(0.01, 0.02, 0)), Coil(radius=(0.075, 0.06, 0.05), height=0.005)
    r, rot_j, rot_k = pose(seed, 0.2)
    on_k = coupling(-r, rot_k, rot_j, k, model, coil_k=j).reshape(6, 3, 3).mT.reshape(6, 9)
    assert_close(reaction(r, coupling(r, rot_j, rot_k, j, model, coil_k=k)), on_k, 1e-6)


@given(seeds)
def test_dipole_is_the_limit_of_small_coils(seed):
    args, coil = pose(seed, 0.3), Coil(radius=1e-4, offset=(0.02, -0.01, 0.03))
    assert_close(coupling(*args, coil, "dipole"), coupling(*args, coil), 2e-6)


def test_batch_axes_broadcast_and_threads_change_nothing(monkeypatch):
    r = np.random.default_rng(0).uniform(0.2, 0.4, (700, 1, 3))
    rot = Rotation.random(2, rng=0).as_matrix()
    monkeypatch.setenv("MAGSWARM_THREADS", "3")
    g = coupling(r, rot, EYE, COIL)
    assert g.shape == (700, 2, 6, 9)
    assert all(np.array_equal(g[i, 1], coupling(r[i, 0], rot[1], EYE, COIL)) for i in range(0, 700, 33))
    assert coupling(np.zeros((0, 3)), EYE, EYE, COIL).shape == (0, 6, 9)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (([0.14, 0, 0], EYE, EYE, COIL), "overlap.*0.14 m"),
        (([0, 0, 0], EYE, EYE, COIL, "dipole"), "overlap"),
        (([np.nan, 0, 0], EYE, EYE, COIL), "r must be finite"),
        (([0.3, 0], EYE, EYE, COIL), r"r must have shape \(..., 3\)"),
        (([0.3, 0, 0], 2 * EYE, EYE, COIL), "rot_j must be rotation"),
        (([0.3, 0, 0], EYE, -EYE, COIL), "rot_k must be rotation"),
        ((np.ones((2, 3)), [EYE] * 3, EYE, COIL), "do not broadcast"),
        (([0.3, 0, 0], EYE, EYE, COIL, "exat"), "did you mean 'exact'"),
        (([0.3, 0, 0], EYE, EYE, 0.075), "must be a Coil"),
    ],
)
def test_bad_input(args, message):
    with pytest.raises(ValueError, match=message):
        coupling(*args)


@pytest.mark.parametrize(
    "fields", [{"radius": -1}, {"radius": np.nan}, {"radius": (0.1, 0.1)}, {"radius": 0.1, "thickness": 0.2}]
)
def test_impossible_coils_are_refused(fields):
    with pytest.raises(ValueError, match=list(fields)[-1]):
        Coil(**fields)
