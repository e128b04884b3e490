"""Joint allocation, alone and in the baselines, and coils with a single or a weak winding."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import baselines
from baselines.allocation import AllocationError, allocate
from baselines.allocation.inverse import invert
from baselines.coil_model import learned_coupling
from baselines.coil_model.protocol import coil_model
from baselines.control.allocators.edges import EdgeAllocator
from baselines.control.gains import design_gains
from baselines.control.laws.tracking import free_coordinates
from baselines.seeds import FIRST_VALIDATION_SEED
from benchmarks.allocation import COIL, random_groups
from leaderboards.results.episode import scores
from leaderboards.run.episodes import run_episodes
from magswarm_env import MagSwarmEnv, get_task
from magswarm_env.physics import Coil, coupling, mean_wrench, peak_load, power

SINGLE = Coil(radius=0.075, axes=1)
APART = [[0.3, 0, 0], [0, 0, 0]], [np.eye(3)] * 2
FORCE_ALONG_X = np.arange(6) > 0
every_method = pytest.mark.parametrize("method", ["optimal", "noda-group", "noda", "inverse"])


def by_the_physics(positions, rotations, amplitudes, coils):
    wrench = np.zeros((len(positions), 6))
    for j, k in itertools.permutations(range(len(positions)), 2):
        g = coupling(np.subtract(positions[j], positions[k]), rotations[j], rotations[k], coils[j], coil_k=coils[k])
        wrench[j] += mean_wrench(g, amplitudes[j], amplitudes[k])
    return wrench[:-1]


def on_one_carrier(name, **options):
    task = get_task(name, **options)
    return task.replace(carriers=task.carriers[:1], edges=tuple(edge.replace(carrier=0) for edge in task.edges))


def with_coils(name, **changes):
    task = get_task(name)
    return task.replace(bodies=tuple(body.replace(coil=body.coil.replace(**changes)) for body in task.bodies))


def worst_score(task, name):
    outcomes = run_episodes(task, baselines.make(name, task), range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + 4))
    return scores(task, [outcome.episode for outcome in outcomes]).max()


@pytest.mark.parametrize(("n", "carriers"), [(2, 1), (3, 1), (3, 2), (5, 1), (5, 4), (8, 1), (8, 2), (12, 11)])
def test_the_wrench_is_exact(n, carriers):
    positions, rotations, wrench = random_groups(3, n, 50)
    result = allocate(positions, rotations, wrench, COIL, "noda-group", carriers=carriers)
    assert result.amplitudes.shape == (3, n, carriers, 2, 3)
    assert not result.saturated.any()
    for case in range(3):
        true = by_the_physics(positions[case], rotations[case], result.amplitudes[case], [COIL] * n)
        assert np.linalg.norm(true - wrench[case]) < 1e-6 * np.linalg.norm(wrench[case])
    assert result.power == pytest.approx(power(result.amplitudes, COIL).sum(axis=1))


@pytest.mark.parametrize("n", [3, 4, 6])
def test_with_enough_carriers_it_takes_the_solvers_power(n):
    positions, rotations, wrench = random_groups(5, n, 51)
    coils = [COIL.replace(radius=0.06 + 0.003 * i, resistance=(1.0, 2.0, 3.0 + i)) for i in range(n)]
    free = np.random.default_rng(n).random((n - 1, 6)) < 0.2
    ours, best = (allocate(positions, rotations, wrench, coils, how, free=free) for how in ("noda-group", "optimal"))
    assert ours.power == pytest.approx(best.lower_bound, rel=0.01)
    assert np.all(ours.lower_bound <= best.power * (1 + 1e-6))


@pytest.mark.parametrize("carriers", [1, 3])
def test_a_group_gets_the_same_in_any_batch(carriers):
    positions, rotations, wrench = random_groups(300, 4, 52)
    wrench[5] = 0.0
    together = allocate(positions, rotations, wrench, COIL, "noda-group", "learned", carriers).amplitudes
    assert not together[5].any()
    for part in (np.s_[6:7], np.s_[3:14], np.s_[::-7], np.s_[:0]):
        apart = allocate(positions[part], rotations[part], wrench[part], COIL, "noda-group", "learned", carriers)
        assert np.array_equal(apart.amplitudes, together[part])


@pytest.mark.parametrize("far", [1.0, 3.0])
@pytest.mark.parametrize("order", [1, -1])
def test_a_far_body_does_not_cost_the_near_ones_their_accuracy(far, order):
    positions = [[0, 0, 0], [0.2, 0, 0], [0, far, 0]][::order]
    wrench = random_groups(20, 3, 0)[2]
    result = allocate(positions, [np.eye(3)] * 3, wrench, COIL, "noda-group", "dipole")
    assert result.wrench / result.scale[:, None, None] == pytest.approx(wrench, rel=0, abs=1e-12)


def test_a_wrench_that_one_carrier_cannot_give_is_refused():
    # Five single windings have ten products to choose, but one carrier has nine free figures.
    positions, rotations, _ = (each[0] for each in random_groups(1, 5, 53))
    amplitudes = np.random.default_rng(0).normal(size=(5, 3, 2, 3)) * [0.1, 0, 0]
    wrench = by_the_physics(positions, rotations, amplitudes, [SINGLE] * 5)
    with pytest.raises(AllocationError, match=r"no amplitudes on 1 carrier.*2 carriers give it"):
        allocate(positions, rotations, wrench, SINGLE, "noda-group", carriers=1)
    found = allocate(positions, rotations, wrench, SINGLE, "noda-group", carriers=2)
    assert by_the_physics(positions, rotations, found.amplitudes, [SINGLE] * 5) == pytest.approx(wrench, rel=1e-4)


@every_method
def test_a_wrench_that_single_windings_cannot_give_is_refused(method):
    with pytest.raises(AllocationError, match="leave those components free"):
        allocate(*APART, [[1e-4, 1e-5, 0, 0, 0, 0]], SINGLE, method)


@every_method
@pytest.mark.parametrize("axes", [(1, 1), (1, 2), (2, 1), (1, 3), (3, 1)])
def test_a_single_winding_gives_as_many_components_as_the_other_coil_has_windings(method, axes):
    coils = [Coil(radius=0.075, axes=count) for count in axes]
    positions, rotations, wrench = (each[0] for each in random_groups(1, 2, 54))
    free = np.arange(6) >= max(axes)
    found = allocate(positions, rotations, wrench, coils, method, free=free).amplitudes
    assert by_the_physics(positions, rotations, found, coils)[0, ~free] == pytest.approx(wrench[0, ~free], rel=1e-5)
    assert not found[0, ..., axes[0] :].any()
    assert not found[1, ..., axes[1] :].any()


def test_the_learned_model_leaves_out_missing_windings():
    pose = [0.2, 0.1, 0.05], *Rotation.random(2, rng=0).as_matrix()
    expected = learned_coupling(*pose, COIL) * (np.arange(9) == 0)
    assert learned_coupling(*pose, SINGLE) == pytest.approx(expected)


@every_method
@pytest.mark.parametrize("peak", [(12.5, 1e-6), (1e-6, 12.5)])
def test_a_weak_winding_does_not_hold_the_other_back(method, peak):
    coil = Coil(radius=0.075, axes=2, peak=peak)
    result = allocate(*APART, [[1e-4, 0, 0, 0, 0, 0]], coil, method, free=FORCE_ALONG_X)
    assert by_the_physics(*APART, result.amplitudes, [coil] * 2)[0, 0] == pytest.approx(1e-4, rel=1e-5)
    assert peak_load(result.amplitudes, coil).max() <= 1
    assert result.power == pytest.approx(power(result.amplitudes, coil).sum())


@pytest.mark.parametrize("name", ["dipole-inverse", "learned-model", "noda-mmh", "optimal-allocation"])
def test_the_triangle_is_held_on_one_carrier(name):
    assert worst_score(on_one_carrier("Triangle"), name) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("wheels", ["all", 0])
def test_free_bodies_are_held_on_one_carrier(wheels):
    assert worst_score(on_one_carrier("Formation6DoF", wheels=wheels), "exact-model") < 0.5


def test_the_simulator_gives_the_accelerations_that_joint_allocation_promises():
    task = on_one_carrier("Formation6DoF").replace(noise=0, disturbance=0, mismatch=0)
    env = MagSwarmEnv(task)
    estimate = env.decode(env.reset(seed=0)[0][None])
    free = free_coordinates(task)
    wanted = (
        np.random.default_rng(0).normal(size=(1, *free.shape)) * free * np.repeat([1e-6, 1e-5, 0], [2, 3, 3])[:, None]
    )
    action, delivered = EdgeAllocator(task, invert, coil_model("exact"), False)(estimate, wanted)
    env.step(action[0])
    assert delivered[0, :5] == pytest.approx(wanted[0, :5], rel=1e-4)
    assert np.diff(env.state.velocity.reshape(3, 3), axis=0) / task.hold == pytest.approx(wanted[0, :2], abs=1e-8)
    assert env.state.angular_velocity.reshape(3, 3) / task.hold == pytest.approx(wanted[0, 2:5], abs=1e-7)


def test_a_lane_gets_the_same_action_in_any_batch():
    task = on_one_carrier("Formation6DoF")
    env = MagSwarmEnv(task)
    observations = np.array([env.reset(seed=seed)[0] for seed in range(11)])
    policy = baselines.make("learned-model", task)
    assert np.array_equal(policy.predict(observations)[0], [policy.predict(each)[0] for each in observations])


def test_gains_on_one_carrier_are_designed_for_joint_allocation():
    # The held body's one drive serves both gliders.
    assert design_gains(on_one_carrier("Triangle")).design_power < 0.95 * design_gains("Triangle").design_power
    with pytest.raises(ValueError, match="single winding"):
        design_gains(with_coils("Docking", axes=1))


@pytest.mark.parametrize("name", ["exact-model", "noda-mmh"])
@pytest.mark.parametrize(
    ("task", "coil"),
    [
        ("TrackNear", {"axes": 1}),
        ("TrackNear", {"peak": (12.5, 1e-6)}),
        ("TrackNear", {"peak": (1e-6, 12.5)}),
        ("Docking", {"peak": (12.5, 1.0)}),  # only the weak winding can turn the body
    ],
)
def test_limited_coils_are_used_for_what_they_can_do(name, task, coil):
    assert worst_score(with_coils(task, **coil), name) < 0.8


@pytest.mark.parametrize("name", ["dipole-inverse", "noda-mmh"])
@pytest.mark.parametrize(
    ("task", "coil", "cause"),
    [
        ("Docking", {"axes": 1}, "turn body 0 about z.*single winding"),
        ("BearingAngle", {"peak": (12.5, 1e-6)}, "turn body 0 about z.*far weaker"),
        ("Formation6DoF", {"axes": 1}, "move edge.*single winding"),
        ("Swarm", {"axes": 1}, "move the edges.*single winding"),
    ],
)
def test_a_task_that_the_coils_cannot_control_is_refused(name, task, coil, cause):
    with pytest.raises(ValueError, match=cause):
        baselines.make(name, with_coils(task, **coil))
