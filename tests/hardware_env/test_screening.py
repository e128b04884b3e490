"""Wild readings, lost frames and slow links."""

import csv
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
import hardware_env
from hardware_env import LinkError, SafetyStop, VirtualRig
from hardware_env.screening import SILENCE, Sample, Screen, agility
from magswarm_env import MagSwarmEnv, Model, get_task
from magswarm_env.view import View

HERE = {"home": False}
HUM = np.array([0.3, 0, 0, 0.3, 0, 0.3, 0.3, 0])
NOISE = 1.6  # [mm]
TIMES = np.arange(60) * 0.033


def believed(values, acceleration=10.0):
    """Which of 60 ranges [mm] a screen keeps, when it gets them six at a time."""
    screen = Screen("it", lambda value: NOISE, 50.0, SILENCE)
    samples = [Sample(round(time * 1e6), value) for time, value in zip(TIMES, values, strict=True)]
    kept = [
        each for i in range(0, 60, 6) for each in screen.sift(samples[i + 5].time, samples[i : i + 6], acceleration)
    ]
    return np.array([sample in kept for sample in samples])


def noise(seed):
    return np.random.default_rng(seed).normal(0, NOISE, 60).clip(-3 * NOISE, 3 * NOISE)


@given(st.integers(0, 99), st.floats(-80, 80), st.floats(-100, 100))
def test_smooth_motion_is_never_rejected(seed, speed, acceleration):
    assert believed(300 + speed * TIMES + acceleration * TIMES**2 / 2 + noise(seed), abs(acceleration) + 10).all()


@given(st.integers(0, 99), st.integers(12, 50), st.integers(1, 6), st.floats(30, 2000), st.sampled_from([-1, 1]))
def test_a_burst_is_rejected_and_nothing_else(seed, first, length, size, sign):
    wild = (np.arange(60) >= first) & (np.arange(60) < first + length)
    assert (believed(300 - 20 * TIMES + noise(seed) + sign * size * wild) == ~wild).all()


@pytest.mark.parametrize("wild", [[0], [1], [0, 1], [2, 4]])
def test_the_very_first_readings_are_outvoted(wild):
    assert np.flatnonzero(~believed(300 + noise(0) + 500 * np.isin(np.arange(60), wild))).tolist() == wild


@pytest.mark.parametrize("seed", range(5))
def test_a_jump_that_lasts_and_a_push_by_hand_are_believed(seed):
    assert believed(300 + noise(seed) - 80 * (TIMES > 0.7))[TIMES > 1.05].all()
    assert believed(500 + noise(seed) - 300 * np.maximum(TIMES - 0.7, 0))[TIMES > 0.98].all()


def test_a_sensor_that_is_noisier_than_its_task_says_is_allowed_its_noise():
    assert believed(300 + 3 * noise(1))[12:].all()


def test_a_sensor_that_sticks_at_a_wild_value_has_failed():
    with pytest.raises(SafetyStop, match="only wild readings"):
        believed(np.where(TIMES < 0.7, 300 + noise(0), 20))


def test_a_burst_of_angles_stays_rejected_while_the_allowance_grows():
    screen = Screen("it", lambda value: 0.005, 0.5, 4 * SILENCE, 2 * math.pi)
    angles = [1e-3 * (-1) ** k + 0.08 * (6 <= k < 9) for k in range(12)]
    kept = [bool(screen.sift(187_500 * k, [Sample(187_500 * k, angle)], 0.3)) for k, angle in enumerate(angles)]
    assert kept == [not 6 <= k < 9 for k in range(12)]


def test_a_small_burst_that_slips_through_does_not_shut_out_the_true_angles():
    screen = Screen("it", lambda value: 0.005, 0.5, 4 * SILENCE, 2 * math.pi)
    angles = np.radians([0.1, -0.1, -0.1, -0.7, 0.3, -0.4, 2.8, 3.1, -0.5, -1.0, -0.8, -0.9])
    assert all(screen.sift(187_500 * k, [Sample(187_500 * k, angle)], 0.3) for k, angle in enumerate(angles))


@pytest.mark.parametrize("seed", range(5))
def test_the_allowance_for_a_turn_covers_the_true_one_and_is_small_when_the_coils_face(seed):
    env = MagSwarmEnv("Docking", disturbance=0)
    env.reset(seed=seed)
    model, states = Model(env.task), View(env).states[0]
    action = np.random.default_rng(seed).uniform(-0.7, 0.7, 8)
    true = abs(model.wrench(env.state, action, still=True)[0, 5]) / env.task.bodies[0].inertia[2]
    assert agility(env.task, states, model.decode(action)[0]).turn > 1.9 * true
    env.reset(options={"position": env.task.target, "rotation": [np.eye(3)] * 2})
    facing = model.decode(np.array([0.6, 0, 0, 0, 0.6, 0, 0, 0]))[0]
    assert agility(env.task, View(env).states[0], facing).turn < 0.3


def test_an_angle_may_pass_a_half_turn():
    screen = Screen("it", lambda value: 0.005, 0.5, SILENCE, 2 * math.pi)
    samples = [Sample(187_500 * i, math.remainder(2.8 + 0.1 * i + (i == 7), 2 * math.pi)) for i in range(12)]
    assert [each for each in samples if not screen.sift(each.time, [each], 0.1)] == [samples[7]]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()[1:]))


def test_wild_readings_move_neither_the_currents_nor_the_guard_while_docked(tmp_path):
    with VirtualRig("Docking", lockstep=True) as rig:
        task = get_task("Docking")
        task = task.replace(sensors=task.sensors.replace(range_bias=tuple(rig.hidden.range_bias.tolist())))
        board = rig._boards[1]
        ranges, angles = [], []
        board.reading = lambda local, mm, real=board.reading: real(local, ranges.pop() if ranges else mm)
        rig._boards[0].camera = lambda real=rig._boards[0].camera: [angles.pop()] if angles else real()
        wild_ranges = [[3], [153], [130], [260], [1200], [160, 161, 159], [400, 402, 399, 401, 400, 398]]
        wild_angles = [[3_000_000], [-150_000], [400_000, 410_000]]
        with hardware_env.make(task, rig.ports, log=tmp_path / "log.csv") as env:
            policy, state, peaks = baselines.make("exact-model", task), None, []
            observation, _ = env.reset(options=HERE)
            for step in range(290):
                if step >= 200 and step % 8 == 0 and (wild_ranges or wild_angles):
                    (ranges if wild_ranges else angles).extend((wild_ranges or wild_angles).pop())
                action, state = policy.predict(observation, state)
                observation, _, terminated, _, info = env.step(action)
                assert not terminated
                peaks.append(np.abs(action).max())
    assert max(peaks[200:]) < 1.5 * max(peaks[150:200])
    assert info["outliers"] == sum(int(row["outliers"]) for row in rows(tmp_path / "log.csv")) == 18


def test_a_lost_marker_is_ridden_out_with_the_coils_off(connect, tmp_path):
    rig, env = connect("BearingAngle", log=tmp_path / "log.csv")
    env.reset(options=HERE)
    on = []
    for step in range(14):
        if step == 2:
            rig.inject("no_target")
        if step == 10:
            rig.repair()
        info = env.step(HUM)[4]
        on.append(bool(rig.currents().any()))
    assert on == [True] * 5 + [False] * 6 + [True] * 3
    assert [float(row["body0 carrier0 sin x [A]"]) > 0 for row in rows(tmp_path / "log.csv")[1:]] == on
    assert info["blind_holds"] == 6


def slow_rig(task="TrackNear", **arguments):
    rig = VirtualRig(task, lockstep=True, **arguments)
    rig.inject("slow_link")
    return rig


def test_a_slow_link_is_measured_and_scheduled_around():
    with slow_rig() as rig, hardware_env.make("TrackNear", rig.ports) as env:
        assert env.unwrapped.plant.driver.round_trip == pytest.approx(5 / 64, abs=1e-5)
        env.reset(seed=0)
        for _ in range(8):
            info = env.step(HUM)[4]
            assert rig.currents().any(axis=1).all()
        assert info["missed_deadlines"] == 0


def test_a_link_that_is_too_slow_is_refused_by_name():
    with slow_rig(rough=True) as rig, pytest.raises(LinkError, match=r"link to /dev/\S+ is too slow: .* 1\d\d ms"):
        hardware_env.make("TrackNear", rig.ports)


def test_a_link_that_grows_slow_stops_the_run_and_the_log_has_what_was_applied(connect, tmp_path):
    rig, env = connect(log=tmp_path / "log.csv")
    applied = []
    rig._world.drive = lambda *given, real=rig._world.drive: (real(*given), applied.append(given[:2]))
    env.reset(options=HERE)
    applied.clear()

    def run():
        for step in range(20):
            if step == 3:
                rig.inject("slow_link")
            env.step(HUM * (1 + step % 3))

    with pytest.raises(SafetyStop, match="too late to act: the link or the policy"):
        run()
    ticks = np.array([(amplitudes or [0])[0] for body, amplitudes in applied if body == 0]) / 1000
    logged = [float(row["body0 carrier0 sin x [A]"]) for row in rows(tmp_path / "log.csv")[1:]]
    true = np.trim_zeros(ticks, "f")[: 12 * len(logged)].reshape(-1, 12).mean(axis=1)
    assert logged == pytest.approx(true, abs=0.3)  # a tick is a twelfth of a hold
    assert logged[-1] == 0
    env.reset(options=HERE)
    assert [env.step(HUM)[4]["missed_deadlines"] for _ in range(4)] == [0] * 4


def test_a_rough_rig_replays_and_is_the_plain_one_otherwise():
    ends = []
    for sockets in (False, True):
        with (
            VirtualRig("Docking", 3, lockstep=True, sockets=sockets, rough=True) as rig,
            hardware_env.make("Docking", rig.ports) as env,
        ):
            env.reset(options=HERE)
            observation, *_, info = [env.step(HUM) for _ in range(40)][-1]
            ends.append(observation.tolist())
    assert ends[0] == ends[1]
    assert info["missed_deadlines"] == 0
    assert info["outliers"] > 0
    assert rig.hidden.bias(0, 0.8) - rig.hidden.bias(0, 0.1) == pytest.approx(0.012)
    with VirtualRig("Docking", 3, lockstep=True) as plain:
        assert plain.hidden.drag == rig.hidden.drag
        assert plain.hidden.bias(0, 0.8) == plain.hidden.range_bias[0]
