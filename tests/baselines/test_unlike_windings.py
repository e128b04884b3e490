"""The learned coil model on windings of several shapes, of which the ground tasks' iron coil is shipped."""

import numpy as np
import pytest
from scipy.special import factorial, legendre_p

import baselines
from baselines.coil_model import LearnedCoupling, learned_coupling, quantise
from baselines.coil_model.certificate import _log_multipoles, worst_error
from baselines.coil_model.pose import DIPOLE_COLUMN
from baselines.shipped import WEIGHTS
from benchmarks.allocation import random_problems
from leaderboards.cli import main
from leaderboards.results.episode import scores
from leaderboards.run.episodes import run_episodes
from magswarm_env import get_task
from magswarm_env.physics import Coil, coupling
from magswarm_env.tasks import save_task
from magswarm_env.tasks.ground import COIL, COILS, GROUND_TASKS, IRON_COIL


def poses(count, *limits):
    positions, rotations, _ = random_problems(count, 3, *limits)
    return positions[:, 0], rotations[:, 0], rotations[:, 1]


def relative(g, exact):
    return np.linalg.matrix_norm(g - exact) / np.linalg.matrix_norm(exact)


def column_errors(r, g, other):
    """(N, 9) in the certificate's units."""
    trend = np.linalg.norm(r, axis=1)[:, None] ** np.repeat([4, 3], 3)
    return np.linalg.norm((g - other) * trend[..., None], axis=1) / DIPOLE_COLUMN


_THREE = Coil(radius=(0.02, 0.15, 0.02), height=(0.24, 0, 0.24), offset=((0.002, 0, 0), (0, 0, 0), (0, 0.001, 0)))


@pytest.mark.parametrize(
    ("coil", "other", "scale"), [(IRON_COIL, None, 1), (IRON_COIL, COIL, 1), (COIL, IRON_COIL, 1), (_THREE, None, 2.05)]
)
def test_accuracy_on_unseen_poses(coil, other, scale):
    r, rot_j, rot_k = poses(1001)
    pose = scale * r, rot_j, rot_k, coil
    error = relative(learned_coupling(*pose, coil_k=other), coupling(*pose, coil_k=other))
    assert np.median(error) < 1e-3
    assert np.percentile(error, 99) < 1e-2


def test_a_pose_gives_the_same_in_any_batch_and_the_loops_give_what_they_do_in_air():
    pose = poses(11)
    g = learned_coupling(*pose, IRON_COIL)
    assert np.array_equal(g, [learned_coupling(*one, IRON_COIL) for one in zip(*pose, strict=True)])
    assert np.array_equal(g[..., 0], learned_coupling(*pose, COIL)[..., 0])


def test_the_shipped_certificate_holds():
    model = LearnedCoupling.shipped(IRON_COIL)
    pose = *poses(2000, 2.2501, 2.2501), IRON_COIL
    worst = column_errors(pose[0], model(*pose), coupling(*pose)).max()
    assert 0.1 * model.certificate.worst_found < worst < model.certificate.worst_found < model.certificate.bound
    network, notes = model._parts[1]
    found = worst_error(notes.shape, network, np.random.default_rng(5))
    assert found == pytest.approx(notes.certificate.worst_found, rel=0.1)
    assert sum(path.stat().st_size for path in WEIGHTS.glob("coil-model*")) < 300e3


@pytest.mark.parametrize("size", [(0.13, 0, 1.6), (0.5, 0.3, 1.0), (1.0, 0.1, 0.05), (0.02, 0.01, 2.0)])
def test_the_bounds_on_a_windings_multipoles_are_above_their_integrals(size):
    radius, thickness, height = size
    nodes, weights = np.polynomial.legendre.leggauss(40)
    r = radius + thickness / 2 * nodes[:, None]
    z = height / 2 * nodes
    share = np.outer(weights, weights) * r**2
    for k, log_bound in enumerate(_log_multipoles(*size)[:30]):
        slope = legendre_p(2 * k + 1, z / np.hypot(r, z), diff_n=1)[1]
        moment = np.average(2 * np.hypot(r, z) ** (2 * k) * slope, weights=share) / factorial(2 * k + 2)
        assert abs(moment) <= np.exp(log_bound) * (1 + 1e-12)


@pytest.mark.parametrize("name", ["learned-model", "noda-mmh", "optimal-allocation"])
def test_a_baseline_picks_the_model_for_its_coils(name):
    task = get_task("TrackNear", coil="iron")
    outcomes = run_episodes(task, baselines.make(name, task), range(4))
    assert scores(task, [each.episode for each in outcomes]).max() < 0.7
    seen = [0.1, 0, 0, 1]
    named = baselines.make(name, task, coil_model=WEIGHTS / "coil-model-iron.safetensors")
    assert np.array_equal(baselines.make(name, task).predict(seen)[0], named.predict(seen)[0])
    with pytest.raises(ValueError, match="train coil-model"):
        baselines.make(name, task, coil_model=LearnedCoupling.load())


@pytest.mark.parametrize("coil", COILS)
@pytest.mark.parametrize("name", [task.name for task in GROUND_TASKS])
def test_on_the_ground_the_gain_program_returns_the_hand_tuned_rates(name, coil):
    task = get_task(name, coil=coil)
    gains = baselines.design_gains(task)
    position = 0.14 * task.sensors.position_bandwidth
    attitude = 0.09 * task.sensors.attitude_bandwidth
    rates = [position if "position" in each else attitude for each in gains.coordinates]
    assert np.linalg.solve(gains.mass, gains.matrix) == pytest.approx(np.diag(rates), abs=1e-3 * position)


def test_quantisation_covers_every_network():
    model = LearnedCoupling.shipped(IRON_COIL)
    stored = quantise(model)
    assert stored.exposed_bits == 4 * quantise().exposed_bits
    pose = *poses(100), IRON_COIL
    clean = stored.model()(*pose)
    assert 0 < column_errors(pose[0], clean, model(*pose)).max() < stored.degradation(0).added_error
    flipped = stored.flip([stored.exposed_bits // 2 - 1]).model()(*pose)  # a bit of the last network: rod on rod
    assert np.flatnonzero((flipped != clean).any(axis=(0, 1))).tolist() == [4]


@pytest.mark.slow
def test_training_for_windings_longer_than_they_are_wide(tmp_path):
    out = tmp_path / "rods.safetensors"
    assert main(f"train coil-model --radius 0.005 --height 0.08 --steps 1500 --nodes 1000 --out {out}".split()) == 0
    model = LearnedCoupling.load(out)
    rods = Coil(radius=0.005, height=0.08)
    assert model.nearest(rods) == pytest.approx(2.25 * np.hypot(0.005, 0.04))
    pose = *poses(200, 1.25, 2), rods
    exact = coupling(*pose)
    assert np.median(relative(model(*pose), exact)) < 0.1 * np.median(relative(coupling(*pose, "dipole"), exact))


@pytest.mark.slow
def test_training_for_a_task_with_unlike_windings(tmp_path, capsys):
    coil = Coil(radius=(0.075, 0.06), axes=2)
    task = get_task("TrackNear")
    save_task(task.replace(bodies=tuple(body.replace(coil=coil) for body in task.bodies)), tmp_path / "task.toml")
    out = tmp_path / "model.safetensors"
    train = f"train coil-model --steps 1000 --nodes 1000 --out {out}"
    for options, message in [("--coil iron", "give --task too"), ("--task Docking --height 0.1", "its own coils")]:
        assert main(f"{train} {options}".split()) == 2
        assert message in capsys.readouterr().err
    assert main(f"{train} --task {tmp_path / 'task.toml'}".split()) == 0
    pose = *poses(200), coil
    assert np.median(relative(LearnedCoupling.load(out)(*pose), coupling(*pose))) < 0.01
