import dataclasses
import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from baselines.allocation import AllocationError, allocate, far_field_map
from baselines.allocation.barrier import barrier_pairs, solve_pairs
from baselines.allocation.lifted import least_power, pair_forms
from baselines.allocation.noda import shipped_noda
from baselines.allocation.pair import pose_pairs
from baselines.coil_model import learned_coupling
from baselines.coil_model.protocol import coil_model
from benchmarks.allocation import COIL, random_problems
from magswarm_env.physics import Coil, coupling, mean_wrench, peak_load, power

EYE, FLAT = np.eye(3), Coil(radius=0.075, axes=2)
PAIR = np.array([[0.3, 0, 0], [0, 0, 0]]), np.array([EYE, EYE])
every_method = pytest.mark.parametrize("method", ["optimal", "noda", "inverse"])


def group(n, seed):
    rng = np.random.default_rng(seed)
    lattice = 0.3 * np.array(list(itertools.product(range(2), repeat=3)))[rng.permutation(8)[:n]]
    wrench = rng.normal(size=(n - 1, 6)) * np.repeat([2e-5, 2e-6], 3)
    return lattice + rng.uniform(-0.03, 0.03, (n, 3)), Rotation.random(n, rng=rng).as_matrix(), wrench


def true_wrench(positions, rotations, amplitudes, coils=None, model=coupling):
    """By the physics alone, on every body but the last."""
    coils, wrench = coils or [COIL] * len(positions), np.zeros((len(positions), 6))
    for j, k in itertools.permutations(range(len(positions)), 2):
        g = model(positions[j] - positions[k], rotations[j], rotations[k], coils[j], coil_k=coils[k])
        wrench[j] += mean_wrench(g, amplitudes[j], amplitudes[k])
    return wrench[:-1]


def assert_meets(found, wanted, tolerance):
    assert np.linalg.norm(found - wanted) <= tolerance * np.linalg.norm(wanted)


def papers_dual(positions, rotations, wrench):
    """The paper's Lagrange dual, written out afresh and given to another solver [W]."""
    n, weight = len(positions), COIL.power_weight[0]
    multipliers, total = cp.Variable((n - 1, 6)), 0
    units = np.repeat([1e-5, 1e-6], 3)
    for j, k in itertools.product(range(n - 1), range(n)):
        if j != k:
            g = 0.5e-7 * coupling(positions[j] - positions[k], rotations[j], rotations[k], COIL) / units[:, None]
            block = cp.reshape(multipliers[j] @ g, (3, 3), order="C")
            total += np.eye(3 * n)[:, 3 * k : 3 * k + 3] @ block @ np.eye(3 * n)[3 * j : 3 * j + 3]
    program = cp.Problem(
        cp.Maximize(cp.sum(cp.multiply(multipliers, wrench / units))), [(total + total.T) / 2 << weight * np.eye(3 * n)]
    )
    return program.solve(solver=cp.SCS, eps=1e-9)


@pytest.mark.parametrize(("n", "carriers"), [(2, 1), (3, 2), (4, 2), (4, 5), (6, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_with_enough_carriers_it_is_the_optimum(n, carriers, seed):
    positions, rotations, wrench = group(n, seed)
    result = allocate(positions, rotations, wrench, COIL, carriers=carriers)
    assert result.amplitudes.shape == (n, carriers, 2, 3)
    assert_meets(true_wrench(positions, rotations, result.amplitudes), wrench, 1e-5)
    assert result.power == pytest.approx(power(result.amplitudes, COIL).sum(), rel=1e-12)
    assert (result.power, result.lower_bound) == pytest.approx(
        [papers_dual(positions, rotations, wrench)] * 2, rel=1e-5
    )


@pytest.mark.parametrize("n", [3, 4])
def test_one_carrier_leaves_a_duality_gap_beyond_two_bodies(n):
    gaps = []
    for positions, rotations, wrench in (group(n, seed) for seed in range(8)):
        result = allocate(positions, rotations, wrench, COIL, carriers=1)
        assert_meets(true_wrench(positions, rotations, result.amplitudes), wrench, 1e-5)
        assert result.lower_bound == pytest.approx(allocate(positions, rotations, wrench, COIL).power, rel=1e-5)
        gaps.append(result.gap)
    assert 1e-3 < np.median(gaps) < 0.5


@pytest.mark.parametrize(("axes", "rows"), [(3, range(6)), (3, range(3)), (3, [4]), (2, [0, 8]), (2, range(3))])
def test_the_pair_solver_agrees_with_the_general_one(axes, rows):
    positions, rotations, wrench = random_problems(403, 2)
    coil, rows = Coil(radius=0.075, axes=axes), np.isin(np.arange(9), rows)
    pairs = pose_pairs(coil_model("exact"), positions[:, 0], rotations, (coil, coil), rows)
    command = np.hstack([wrench[:, 0], wrench[:, 0, 3:]])[:, rows] * (np.arange(403) != 7)[:, None]
    found, proved = solve_pairs(pairs, command), barrier_pairs(pairs, command)[1]
    assert proved.mean() > 0.98
    assert not pairs.misses(found, command, 1e-7).any()
    assert proved[7]
    assert not found[7].any()
    for i in [*range(6), *np.flatnonzero(~proved)]:
        waves, floor = least_power(pair_forms(pairs)[i], command[i] / pairs.levers[i], 1)
        watts = power(found[i, :, None], coil).sum()
        assert watts == pytest.approx(floor if proved[i] else np.sum(waves**2), rel=2e-6)
        assert np.array_equal(found[i], solve_pairs(pairs.take([i]), command[[i]])[0])


def test_noda_on_random_commands():
    positions, rotations, wrench = random_problems(3000, 11)
    result = allocate(positions, rotations, wrench, COIL, "noda", "learned")
    g = learned_coupling(positions[:, 0], rotations[:, 0], rotations[:, 1], COIL)
    given = mean_wrench(g, result.amplitudes[:, 0], result.amplitudes[:, 1])
    assert not result.saturated.any()
    assert np.all(np.linalg.norm(given - wrench[:, 0], axis=1) < 1e-6 * np.linalg.norm(wrench[:, 0], axis=1))
    pairs = pose_pairs(coil_model("learned"), positions[:, 0], rotations, (COIL, COIL), np.arange(9) < 6)
    excess = result.power / power(solve_pairs(pairs, wrench[:, 0]), COIL) - 1
    assert -1e-6 < excess.min() <= np.median(excess) < 0.01
    assert np.percentile(excess, 99) < 0.05


@pytest.mark.parametrize("method", ["noda", "inverse"])
def test_no_pose_near_by_is_singular_for_three_axis_coils(method):
    positions, rotations, wrench = random_problems(30_000, 5, 2.25, 3)
    result = allocate(positions, rotations, wrench, COIL, method)
    given = mean_wrench(
        coupling(positions[:, 0], rotations[:, 0], rotations[:, 1], COIL), *result.amplitudes.swapaxes(0, 1)
    )
    wanted = result.scale[:, None] * wrench[:, 0]
    assert np.all(np.linalg.norm(given - wanted, axis=1) < 1e-6 * np.linalg.norm(wanted, axis=1))


def test_the_network_earns_its_place(monkeypatch):
    problems = (*random_problems(1000, 12), COIL, "noda", "learned")
    total = []
    for network in (shipped_noda().network, None):
        short = dataclasses.replace(shipped_noda(), network=network, descents=1)
        monkeypatch.setattr("baselines.allocation.noda.shipped_noda", lambda short=short: short)
        total.append(allocate(*problems).power)
    assert np.mean(total[1] / total[0]) > 1.005


@every_method
@pytest.mark.parametrize("row", range(6))
@pytest.mark.parametrize("model", ["dipole", "exact"])
def test_a_single_row_on_aligned_coils(method, row, model):
    wrench = 1e-5 * np.eye(6)[[row]]
    result = allocate(*PAIR, wrench, COIL, method, model)
    assert_meets(true_wrench(*PAIR, result.amplitudes, model=lambda *a, **k: coupling(*a, model, **k)), wrench, 1e-6)
    if method != "inverse":
        assert result.power < 1.05 * allocate(*PAIR, wrench, COIL, model=model).lower_bound


@every_method
def test_groups_with_free_rows_and_unlike_coils(method):
    positions, rotations, wrench = group(5, 1)
    coils = [COIL, Coil(radius=0.05, turns=(300, 200, 100)), COIL, Coil(radius=0.06, offset=(0.01, 0, 0)), COIL]
    free = np.random.default_rng(0).random((4, 6)) < 0.4
    free[2] = True
    result = allocate(positions, rotations, np.where(free, np.nan, wrench), coils, method, free=free)
    given = true_wrench(positions, rotations, result.amplitudes, coils)
    assert_meets(given[~free], result.scale * wrench[~free], 1e-5)
    assert_meets(result.wrench, given, 1e-5)
    optimum = allocate(positions, rotations, result.scale * wrench, coils, free=free).power
    assert 0 < result.lower_bound <= optimum * (1 + 1e-6)
    assert optimum <= min(result.power * (1 + 1e-6), allocate(positions, rotations, wrench, coils).power)
    if method != "optimal":
        assert np.count_nonzero(result.amplitudes.any(axis=(2, 3)), axis=0).max() == 2  # bodies on a carrier


@every_method
def test_a_batch_is_its_members(method):
    positions, rotations, wrench = map(np.array, zip(*(group(4, seed) for seed in range(6)), strict=True))
    batch = allocate(positions.reshape(2, 3, 4, 3), rotations.reshape(2, 3, 4, 3, 3), wrench[0], COIL, method)
    assert batch.power.shape == batch.lower_bound.shape == batch.saturated.shape == (2, 3)
    for i in range(6):
        assert np.array_equal(
            batch.amplitudes[divmod(i, 3)], allocate(positions[i], rotations[i], wrench[0], COIL, method).amplitudes
        )
    assert allocate(positions[:0], rotations[:0], wrench[0], COIL, method).power.shape == (0,)


@every_method
def test_saturation_and_zero(method):
    positions, rotations, wrench = group(3, 2)
    result = allocate(positions, rotations, [1e4 * wrench, wrench, 0 * wrench, 1e-20 * wrench], COIL, method)
    assert list(result.saturated) == [True, False, False, False]
    assert peak_load(result.amplitudes[0], COIL).max() == pytest.approx(1)
    assert_meets(true_wrench(positions, rotations, result.amplitudes[0]), 1e4 * result.scale[0] * wrench, 1e-5)
    assert result.power[2] == 0
    assert result.lower_bound[2] == 0
    assert result.gap[2] == 0
    assert result.power[3] == pytest.approx(1e-20 * result.power[1], rel=1e-4, abs=0)
    assert not allocate(positions, rotations, wrench, COIL, method, free=[True] * 6).amplitudes.any()


@every_method
def test_a_wrench_that_the_coils_cannot_give_is_an_error(method):
    with pytest.raises(AllocationError, match="leave those components free"):
        allocate(*PAIR, [[1e-4, 0, 1e-4, 0, 0, 0]], FLAT, method)
    level = [[1e-4, 2e-5, 0, 0, 0, 1e-6]]
    result = allocate(*PAIR, level, FLAT, method)
    assert_meets(true_wrench(*PAIR, result.amplitudes, [FLAT] * 2), level, 1e-6)
    assert not result.amplitudes[..., 2].any()


def test_a_solver_failure_is_an_error(monkeypatch):
    solve = cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda self, **options: solve(self, max_iter=1, **options))
    with pytest.raises(AllocationError, match="solver"):
        allocate(*group(2, 0), COIL)


def test_the_far_field_map_is_exact_only_in_the_row_space_of_q():
    positions, rotations, wrench = random_problems(60, 3, 0.2 / 0.075, 0.2 / 0.075)
    pose = positions[:, 0], rotations[:, 0], rotations[:, 1], COIL
    g, q, mapping = coupling(*pose), coupling(*pose, "dipole"), far_field_map(*pose)
    assert np.allclose(mapping.matrix @ q @ q.mT, g @ q.mT, rtol=1e-8)
    far = allocate(positions, rotations, wrench, COIL, model="dipole")
    true = mean_wrench(g, far.amplitudes[:, 0], far.amplitudes[:, 1])[:, :3]
    error = np.linalg.norm(np.matvec(mapping.matrix, far.wrench[:, 0])[:, :3] - true, axis=1) / np.linalg.norm(
        true, axis=1
    )
    assert np.median(error) > 0.01
    assert 0.01 < np.median(mapping.residual) < 0.3
    assert far_field_map(*pose, "dipole").residual.max() < 1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "nodda"}, "did you mean 'noda'"),
        ({"model": "lerned"}, "did you mean 'learned'"),
        ({"wrench": np.zeros((3, 6))}, r"wrench must have shape \(..., 2, 6\)"),
        ({"wrench": np.full((2, 6), np.nan)}, "wrench must be finite"),
        ({"positions": np.zeros((3, 3))}, "overlap"),
        ({"positions": np.zeros((1, 3))}, "at least two bodies"),
        ({"carriers": 0}, "carriers must be"),
        ({"carriers": 1, "method": "noda"}, "its own carrier"),
        ({"free": [0, 1]}, "free must be booleans"),
        ({"coil": [COIL] * 2}, "each of the 3 bodies"),
        ({"positions": np.ones((30, 3)), "rotations": [EYE] * 30, "wrench": np.ones((29, 6))}, "from 2 to 24"),
    ],
)
def test_bad_input(change, message):
    given = dict(zip(("positions", "rotations", "wrench", "coil"), (*group(3, 0), COIL), strict=True))
    with pytest.raises(ValueError, match=message):
        allocate(**given | change)
