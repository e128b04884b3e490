import copy
import csv
import doctest
import time
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import baselines
import hardware_env
from hardware_env import ResetTimeout, VirtualRig
from leaderboards import evaluate
from magswarm_env import get_task
from magswarm_env.physics import Coil, coupling, mean_wrench
from magswarm_env.wrappers import OrbitNormalized

GROUND = ["TrackFar", "TrackNear", "TrackDistance", "BearingAngle", "Docking", "TriangleNormalized"]
HERE = {"home": False}


def play(env, steps, policy="exact-model", **reset):
    policy, state, infos = baselines.make(policy, env.unwrapped.task), None, []
    observation, _ = env.reset(**reset)
    for _ in range(steps):
        action, state = policy.predict(observation, state)
        observation, _, terminated, truncated, info = env.step(action)
        infos.append(info)
        if terminated or truncated:
            break
    return observation, infos


@pytest.mark.parametrize("task", GROUND)
def test_a_rig_is_the_simulator_but_for_its_plant(connect, task):
    (_, env), sim = connect(task, seed=1), gym.make(get_task(task).id)
    assert env.observation_space == sim.observation_space
    assert env.action_space == sim.action_space
    assert str(env).replace("HardwareEnv", "MagSwarmEnv") == str(sim)
    assert env.spec.nondeterministic
    (start, _), (expected, _) = env.reset(seed=5), sim.reset(seed=5)
    for name, within in (("position_error", 0.01), ("attitude_error", 0.06), ("carrier_phase", 0)):
        got, wanted = (getattr(sim.unwrapped.decode(each), name) for each in (start, expected))
        assert got == pytest.approx(wanted, abs=within)
    if sim.unwrapped.task.horizon <= 60:
        _, infos = play(env, 10_000, options=HERE)
        assert len(infos) == sim.unwrapped.task.steps
        assert infos[-1]["reason"] == "horizon"
        assert np.mean([info["position_error"] for info in infos[-40:]]) < 0.002
        assert np.mean([info["attitude_error"] for info in infos[-40:]]) < 0.02
    else:
        _, infos = play(env, 100, options=HERE)
        assert infos[-1]["position_error"] < 0.6 * infos[0]["position_error"]
    assert infos[-1]["missed_deadlines"] == 0


def test_the_package_docstring():
    failed, attempted = doctest.testmod(hardware_env)
    assert attempted > failed == 0


def test_gymnasium_accepts_it(connect):
    _, env = connect("BearingAngle")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True)
    env.close()
    with pytest.raises(ValueError, match="cannot be rewound"):
        copy.deepcopy(env)


def test_the_rig_moves_as_its_hidden_figures_say(connect):
    rig, env = connect(seed=3)
    env.reset(options=HERE)
    states = []
    for _ in range(9):
        env.step([0.6, 0, 0, 0, -0.6, 0, 0, 0])
        states.append(rig.state)
    first, last, hidden = states[0], states[-1], rig.hidden  # six whole periods of the carrier apart
    x, speed = np.mean([[s.position[1, 0], s.velocity[1, 0]] for s in states], axis=0)
    coil = Coil(radius=0.075, axes=2, thickness=hidden.thickness, height=hidden.height)
    dipole = np.array([[[7.5, 0, 0], [0, 0, 0]]])
    force = mean_wrench(coupling([x, 0, 0], np.eye(3), np.eye(3), coil), -dipole, dipole)[0]
    expected = hidden.gain(1, 0, 8 * np.pi) * force / 1.15 + hidden.slope(x) - hidden.drag * speed
    assert (last.velocity - first.velocity)[1, 0] / (last.time - first.time) == pytest.approx(expected, rel=0.01)


def test_the_boards_share_the_phase_that_the_observation_gives(connect):
    rig, env = connect()
    env.reset(options=HERE)
    for _ in range(12):
        observation, *_ = env.step([0.3, 0, 0, 0.2, 0.1, 0, 0, 0])
        read = env.unwrapped.decode(observation).carrier_phase[0] - 8 * np.pi * 0.1875 / 4
        waves = [
            5.895 * np.array([[0.3 * np.sin(phase), 0.2 * np.cos(phase)], [0.1 * np.sin(phase), 0]])
            for phase in (read, read + 8 * np.pi / 64)  # a board whose clock is behind answers a tick later
        ]
        assert min(np.abs(rig.currents() - wave).max() for wave in waves) < 0.02


def test_lockstep_replays_and_line_faults_change_nothing(connect):
    ends = []
    for sockets, faults in ((False, ()), (True, ()), (False, ("corrupt", "split", "duplicate", "late"))):
        rig, env = connect(sockets=sockets)
        assert rig.ports[0].startswith("socket://127.0.0.1:" if sockets else "/dev/")
        for fault in faults:
            rig.inject(fault)
        ends.append(play(env, 12, options=HERE)[0].tolist())
    assert env.unwrapped._driver._driver._links[0]._parser.rejected > 0
    assert ends[0] == ends[1] == ends[2]


def test_real_time_keeps_the_grid_and_counts_what_it_misses(connect):
    rig, env = connect(lockstep=False)
    env.reset(options=HERE)
    time.sleep(0.7)  # before the first step there is no deadline
    lags, missed = [], []
    for step in range(12):
        time.sleep(0.1 if step in (2, 4) else 0.005)
        missed.append(env.step(np.zeros(8))[4]["missed_deadlines"])
        lags.append(rig.state.time - step * 0.1875)
    assert missed[2] - missed[1] == 1
    assert missed[4] - missed[3] == 1
    assert missed[-1] < 11
    assert min(lags[6:]) == pytest.approx(min(lags[:5]), abs=0.05)


def test_reset_gives_up_and_leaves_the_coils_off(connect):
    rig, env = connect(reset_timeout=2)
    with pytest.raises(ResetTimeout, match=r"after 2 s the bodies are \d+ mm"):
        env.reset(options={"position": [[0, 0, 0], [0.45, 0, 0]]})
    assert not rig.currents().any()


def test_reset_parts_bodies_that_lie_in_contact(connect):
    rig, env = connect()
    env.reset(options=HERE)
    while not env.step([1, 0, 0, 0, 1, 0, 0, 0])[2]:
        pass
    for _ in range(10):
        env.reset(options=HERE)
    assert rig.state.position[1, 0] < 0.165
    env.reset(options={"position": [[0, 0, 0], [0.25, 0, 0]]})
    assert rig.state.position[1, 0] == pytest.approx(0.25 - rig.hidden.range_bias[0], abs=0.004)


def test_a_marker_of_ones_own_and_the_log(connect, tmp_path):
    angles = iter([-0.05, 0.0, 0.05, 0.1, None, 0.2, float("nan"), 0.3])
    _, env = connect("BearingAngle", marker=lambda body: next(angles), log=tmp_path / "log.csv")
    env.reset(options=HERE)
    for step in range(1, 5):
        env.step([0, 0, 0, 0, 0.5, 0.5, 0.5, 0.5])
        rows = list(csv.DictReader((tmp_path / "log.csv").read_text().splitlines()[1:]))
        assert len(rows) == step + 1
        assert float(rows[-1]["time [s]"]) == step * 0.1875
    assert [row["angle 0 [deg]"] for row in rows] == ["5.7296", "", "11.4592", "", "17.1887"]
    assert float(rows[1]["body1 carrier0 cos y [A]"]) == pytest.approx(0.5 * 12.5 / (120 * np.pi * 0.075**2), abs=1e-3)
    with pytest.raises(ValueError, match="exists"):
        connect(log=tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hardware_env.make("TrackNear", "one"), "needs 2 different ports"),
        (lambda: hardware_env.make("TrackNear", ["a", "b"], noise=2), "option of the simulator"),
        (lambda: hardware_env.make("TrackNear", ["a", "b"], marker=3), "marker must be"),
        (lambda: VirtualRig("OrbitKeeping"), "no ground task"),
        (lambda: VirtualRig("TrackNear", seed=-1), "seed must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_rig_can_be_seen_in_orbital_coordinates_and_drawn():
    with VirtualRig("TrackNear", lockstep=True) as rig:
        inner = hardware_env.make("TrackNear", rig.ports, render_mode="rgb_array")
        with OrbitNormalized(inner) as env:
            env.reset(seed=0, options={"home": False})
            info = env.step(np.zeros(8))[4]
            assert info["orbital_time"] == pytest.approx(10)
            assert info["missed_deadlines"] == 0
            assert info["centre_error"][0] > 0
            assert env.render().std() > 10


def test_a_virtual_rigs_settling_time_and_clearance_are_true():
    """Its sensor reads about 11 mm long, so by the readings the glider settles, and has room."""
    with hardware_env.VirtualRig("TrackNear", lockstep=True) as rig:
        (episode,) = evaluate("TrackNear", "exact-model", episodes=1, rig=rig).episodes
        gap = rig.state.position[1, 0] - 0.16
    assert gap < 0.032
    assert gap - 0.002 < episode.clearance <= gap
    assert episode.settling_time is None
