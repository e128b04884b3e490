"""The ladders' tasks, and the starts and faults that they are made of."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task
from magswarm_env.physics import coupling, reaction
from magswarm_env.tasks import LADDERS, SUITES, save_task
from magswarm_env.view import View

HEAD = 'format = "magswarm-task"\nversion = 1\nbase = "{}"\n'
RUNGS = [rung for rungs in LADDERS.values() for rung in rungs]


def from_file(tmp_path, base, text):
    path = tmp_path / "task.toml"
    path.write_text(HEAD.format(base) + text)
    return get_task(path)


def masses(env):
    return View(env).hidden["mass"]


def angular_momentum(env):
    """(lanes, bodies, 3) about the centre of mass."""
    state, mass = env.state, masses(env)[..., None]
    arms = state.position - (mass * state.position).sum(axis=1, keepdims=True) / mass.sum(axis=1, keepdims=True)
    spin = np.matvec(state.rotation @ env.task.inertia @ state.rotation.mT, state.angular_velocity)
    return np.cross(arms, mass * state.velocity) + spin + state.wheel_momentum


def test_there_are_five_ladders_with_these_rungs():
    assert {ladder: [rung[9 + len(ladder) : -3] for rung in rungs] for ladder, rungs in LADDERS.items()} == {
        "Array": ["16", "36", "100", "256", "1024"],
        "Assemble": ["3", "4", "6", "9", "12", "36", "100"],
        "Thrift": ["16", "10", "7", "5", "4", "3"],
        "Bare": list("123456"),
        "Faults": list("12345"),
    }
    assert [task.id for task in SUITES["frontier"]] == RUNGS


def test_importing_builds_no_rung():
    code = "import magswarm_env as m; from magswarm_env.tasks import suite_of; suite_of(m.get_task('Swap'));"
    code += "print(m.TASKS._build.cache_info().currsize)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n"


@pytest.mark.parametrize("name", ["Array16", "Assemble6", "Thrift7", "Bare5", "Faults5"])
def test_a_rung_goes_through_a_task_file_whole(name, tmp_path):
    task = get_task(name).replace(id="Mine-v0")
    assert get_task(save_task(task, tmp_path / "task.toml")) == task


@pytest.mark.parametrize("name", LADDERS["Assemble"])
def test_a_cloud_is_clear_and_new_and_has_the_targets_centre_of_mass(name):
    env = MagSwarmVectorEnv(name, 200)
    env.reset(seed=0)
    position, mass = env.state.position, masses(env)
    assert min(pdist(each).min() for each in position) > 0.12 + 0.04
    assert np.abs(np.vecmat(mass, position - env.task.target)).max() < 1e-12
    assert np.abs(position.mean(axis=0) / stats.sem(position)).max() < 4  # no body's start says where its place is
    assert position.std(axis=0).min() > 0.07
    radii = np.linalg.norm(position, axis=2)
    assert stats.ks_2samp(radii[:, 0], radii[:, -1]).pvalue > 1e-3


def test_a_cloud_in_a_plane_stays_in_it():
    task = get_task("Assemble4")
    flat = task.replace(bodies=tuple(body.replace(slides="xy") for body in task.bodies))
    env = MagSwarmVectorEnv(flat.replace(starts=[{"kind": "cloud", "radius": 0.3}]), 20)
    env.reset(seed=0)
    assert not env.state.position[..., 2].any()
    assert min(pdist(each).min() for each in env.state.position) > 0.12


def test_a_start_without_angular_momentum_keeps_none(tmp_path):
    moving = "".join(f'[task.bodies.{i}]\nspeed_spread = 1e-3\nwheels = "none"\n' for i in range(3))
    plain = from_file(tmp_path, "Formation6DoF", "[task.scenario]\nslope = 0.0\n" + moving)
    assert not plain.wheel_limits.any()
    totals = []
    for task in (plain, plain.replace(starts=[{"kind": "no_angular_momentum"}])):
        env = MagSwarmVectorEnv(task, 5)
        env.reset(seed=0)
        for action in np.random.default_rng(0).uniform(-0.1, 0.1, (10, *env.action_space.shape)):
            env.step(action)
        totals.append(np.linalg.norm(angular_momentum(env).sum(axis=1), axis=1))
    assert totals[1].max() < 1e-9 * totals[0].min()


@pytest.mark.parametrize("name", ["Bare4", "Bare5"])
def test_a_rung_without_wheels_has_no_angular_momentum_and_gains_none(name):
    env = MagSwarmVectorEnv(name, 4)
    env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-0.3, 0.3, (20, *env.action_space.shape)):
        env.step(action)
    own = angular_momentum(env)
    assert np.abs(own.sum(axis=1)).max() < 1e-9 * np.abs(own).max()


def wrench_map(task, attitudes):
    """(12, 12) from the products of two windings' dipoles on each pair, to the wrenches on the first two bodies."""
    rotations, wrenches = Rotation.from_rotvec(attitudes).as_matrix(), np.zeros((3, 6, 3, 4))
    for pair, (j, k) in enumerate([(0, 1), (0, 2), (1, 2)]):
        r = task.target[j] - task.target[k]
        g = coupling(r, rotations[j], rotations[k], task.bodies[0].coil)
        wrenches[j, :, pair], wrenches[k, :, pair] = g[:, [0, 1, 3, 4]], reaction(r, g)[:, [0, 1, 3, 4]]
    return (wrenches[:2] / np.repeat([1, 0.2], 3)[:, None, None]).reshape(12, 12)


def test_two_windings_reach_every_wrench_at_the_bare_target_and_not_at_the_classic_one():
    task = get_task("Bare3")
    assert np.linalg.cond(wrench_map(task, [body.target_attitude for body in task.bodies])) < 100
    assert np.linalg.cond(wrench_map(task, np.zeros((3, 3)))) > 1e6


def test_a_seized_wheel_hands_its_momentum_to_its_body_and_stays_still(tmp_path):
    fault = '[[task.disturbances]]\nkind = "wheel_seizure"\ntime = [3, 3]\nbody = 1\naxis = 2\n'
    env = MagSwarmEnv(from_file(tmp_path, "SpinUp", fault), disturbance=0)
    env.reset(seed=0, options={"rotation": [np.eye(3)] * 2})
    action = np.append(np.zeros(12), [0, 0, 0.5] * 2)
    states = [(env.step(action), env.state)[1] for _ in range(6)]
    wheels = np.array([state.wheel_momentum[:, 2] for state in states])
    assert wheels == pytest.approx(1e-5 * np.transpose([[1, 2, 3, 4, 5, 6], [1, 2, 3, 0, 0, 0]]), abs=1e-15)
    assert [state.angular_velocity[:, 2] for state in states] == pytest.approx(-wheels / 6.2e-4, abs=1e-12)


def test_the_evaluator_sees_the_hold_in_which_a_wheel_seizes():
    env = MagSwarmVectorEnv(get_task("SpinUp").replace(disturbances=[{"kind": "wheel_seizure", "time": (2, 2)}]), 3)
    env.reset(seed=0)
    for _ in range(3):
        env.step(np.tile(np.append(np.zeros(12), np.ones(6)), (3, 1)))
    again = View(env).path(np.arange(3), 4).states
    assert again["spin"][:, -1] == pytest.approx(env.state.angular_velocity, abs=1e-4)
    assert np.count_nonzero(np.abs(again["wheel"][:, -1]) < 1e-15) == 3


def test_the_top_rung_of_faults_has_one_second_fault_of_either_kind_at_any_time_and_place():
    task = get_task("Faults5").replace(horizon=400.0, escape=None, target_motion={"kind": "still"}, disturbance=0)
    env = MagSwarmVectorEnv(task, 300, observe="raw")
    env.reset(seed=0)
    ranges, wheels = [], []
    action = np.tile(np.append(np.zeros(12), np.full(6, 1e-3)), (300, 1))
    for _ in range(399):
        ranges.append(env.readings(env.step(action)[0]).separation[:, 0])
        wheels.append(View(env).states["wheel"].reshape(300, 6).copy())
    frozen = np.diff(ranges[-12:], axis=0).any(axis=0) == 0
    seized = np.abs(wheels[-2]) < 1e-15
    assert np.all(frozen.sum(axis=1) + seized.sum(axis=1) == 1)
    assert 120 < frozen.sum() < 180
    assert frozen.any(axis=0).all()
    assert seized.any(axis=0).all()
    onsets = (np.abs(wheels) > 1e-15).sum(axis=0)[seized]
    assert stats.kstest(onsets / 380, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("base", "text", "message"),
    [
        ("Assemble9", '[[task.starts]]\nkind = "cloud"\nradius = 0.1\n', "9 bodies need a radius of"),
        ("Assemble9", '[[task.starts]]\nkind = "cloud"\nradius = 0.6\n', "beyond escape"),
        ("Docking", '[[task.starts]]\nkind = "cloud"\nradius = 0.3\n', "the same axes"),
        ("Docking", '[[task.starts]]\nkind = "no_angular_momentum"\n', "slide and turn freely"),
        ("Bare4", '[[task.disturbances]]\nkind = "wheel_seizure"\ntime = [0, 9]\n', "no wheel that could break"),
        ("Docking", '[[task.extra_sensors]]\nkind = "frozen_range"\ntime = [0, 9]\naxis = 1\n', "no range with axis 1"),
        ("SpinUp", '[[task.extra_sensors]]\nkind = "frozen_range"\ntime = [9, 0]\n', "the least and then the most"),
        ("SpinUp", '[task.bodies.0]\nmass = "none"\n', "mass"),
    ],
)
def test_what_a_task_cannot_say_is_refused(tmp_path, base, text, message):
    with pytest.raises(ValueError, match=message):
        from_file(tmp_path, base, text)
