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
from hardware_env.layout import Layout
from hardware_env.response import Push, Response
from hardware_env.screening import SILENCE, Channel, Sample, Screen
from hardware_env.tracks import Scale
from magswarm_env import MagSwarmEnv, Model, get_task

HERE = {"home": False}
HUM = np.array([0.3, 0, 0, 0.3, 0, 0.3, 0.3, 0])
NOISE = 1.6e-3  # [m]
TIMES = np.arange(1, 181) * 0.033
SLIDING = Scale(speed=0.05, slope=1e-3, steepest=1e-3, gain=0.3, stretch=0.1, drag=0.0, hold=0.198, leeway=1.0)
TURNING = Scale(0.5, slope=0.01, steepest=0.03, gain=0.3, stretch=1.0, drag=0.0, hold=0.1875, leeway=1, period=math.tau)
RANGE = Channel("it", lambda value: NOISE, 1e-3, 0.198, 0.0, SILENCE, SLIDING)
MARKER = Channel("it", lambda value: 5e-3, 1e-4, 0.1875, 0.0, 2.0, TURNING)
SETTLED = TIMES > 1.0


def believed(values, push=0.0, channel=RANGE, times=TIMES, at_once=6):
    """Which readings a screen keeps, under a steady `push`."""
    screen = Screen(channel)
    screen.expect(0, Push(push, 0.05 * abs(push)))
    samples = [Sample(round(time * 1e6), value) for time, value in zip(times, values, strict=True)]
    batches = [samples[i : i + at_once] for i in range(0, len(samples), at_once)]
    kept = [each for batch in batches for each in screen.sift(batch[-1].time, batch)]
    return np.array([sample in kept for sample in samples])


def angles_believed(angles):
    return believed(angles, channel=MARKER, times=0.1875 * np.arange(1, len(angles) + 1), at_once=1)


def noise(seed):
    return np.random.default_rng(seed).normal(0, NOISE, len(TIMES)).clip(-3 * NOISE, 3 * NOISE)


@given(st.integers(0, 99), st.floats(-0.08, 0.08), st.floats(-0.03, 0.03), st.floats(0.6, 1.8))
def test_the_motion_that_a_push_gives_is_never_rejected(seed, speed, push, gain):
    assert believed(0.5 + speed * TIMES + gain * push * TIMES**2 / 2 + noise(seed), push)[SETTLED].all()


@pytest.mark.parametrize(("gain", "push"), [(-1.0, 0.01), (0.0, 0.01), (4.0, 0.01), (-1.0, -0.03)])
def test_another_motion_is_a_failure(gain, push):
    with pytest.raises(SafetyStop, match=r"^it (shows|drifts|gives wild|does not follow)"):
        believed(0.5 + gain * push * TIMES**2 / 2 + noise(0), push)


@given(st.integers(0, 99), st.floats(0.005, 0.02), st.sampled_from([-1, 1]))
def test_no_slope_explains_a_sensor_that_was_stuck_with_its_noise_from_the_start(seed, push, sign):
    with pytest.raises(SafetyStop):
        believed(0.3 + noise(seed), sign * push)


@pytest.mark.parametrize(("slope", "push"), [(1e-3, -1e-3), (2e-3, -2e-3), (3e-3, 0.0)])
def test_a_track_may_be_twice_as_steep_as_its_task_says(slope, push):
    assert believed(0.3 + (slope + push) * TIMES**2 / 2 + noise(0), push)[SETTLED].all()


@pytest.mark.parametrize("shift", [-0.07, 0.09, 2.0])
def test_a_marker_that_has_slipped_is_not_taken_for_a_turn_while_it_was_lost(shift):
    angles = [1e-3 * (-1) ** k + shift * (k >= 12) for k in range(17)]
    with pytest.raises(SafetyStop, match="has jumped"):
        angles_believed(angles)


def test_a_burst_with_lost_frames_in_it_is_ridden_out():
    frames = np.array([k for k in range(1, 30) if k not in (14, 15, 16)])
    angles = 1e-3 * (-1.0) ** frames + 0.26 * np.isin(frames, (12, 13, 17))
    assert believed(angles, channel=MARKER, times=0.1875 * frames, at_once=1)[-4:].all()


def test_two_bursts_in_a_row_are_ridden_out():
    angles = [1e-3 * (-1) ** k + 0.3 * (12 <= k < 15) + 0.4 * (15 <= k < 18) for k in range(26)]
    assert angles_believed(angles)[-4:].all()


@given(st.integers(0, 99), st.integers(36, 170), st.integers(1, 6), st.floats(0.03, 2), st.sampled_from([-1, 1]))
def test_a_burst_is_rejected_and_nothing_else(seed, first, length, size, sign):
    wild = (np.arange(180) >= first) & (np.arange(180) < first + length)
    assert (believed(0.3 - 0.02 * TIMES + noise(seed) + sign * size * wild) == ~wild)[SETTLED].all()


@pytest.mark.parametrize("wild", [[0], [1], [0, 1], [2, 4], [0, 1, 2, 3, 4, 5]])
def test_no_reading_is_believed_until_the_first_agree_with_each_other(wild):
    kept = believed(0.3 + noise(0) + 0.5 * np.isin(np.arange(180), wild))
    assert not kept[:12].any()
    assert kept[SETTLED].all()


@given(st.integers(0, 99), st.integers(0, 8), st.integers(1, 3), st.floats(0.01, 0.04), st.sampled_from([-1, 1]))
def test_a_small_burst_among_the_first_readings_is_no_failure(seed, first, length, size, sign):
    wild = (np.arange(180) >= first) & (np.arange(180) < first + length)
    assert believed(0.3 + noise(seed) + sign * size * wild)[TIMES > 3].all()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("error", [0.02 * (TIMES > 3), 0.02 * np.maximum(TIMES - 3, 0)], ids=["jump", "drift"])
def test_a_jump_that_lasts_and_a_drift_are_failures_within_a_second(seed, error):
    with pytest.raises(SafetyStop):
        believed((0.5 + noise(seed) + error)[:120], times=TIMES[:120])


def test_leeway_lets_a_rougher_rig_run():
    sticking = 0.5 + noise(0) + 0.01 * np.maximum(TIMES - 3, 0)
    with pytest.raises(SafetyStop):
        believed(sticking)
    assert believed(sticking, channel=RANGE._replace(scale=RANGE.scale._replace(leeway=100)))[SETTLED].all()


@pytest.mark.parametrize("share", [0.2, 3.0])
def test_a_sensor_is_allowed_its_own_noise(share):
    assert believed(0.3 + share * noise(1))[SETTLED].all()


@pytest.mark.parametrize(
    ("flicker", "message"), [(0.0, "stuck (at|near) 0.3"), (1e-3, "stuck near 0.3.*lost their noise")]
)
def test_a_sensor_that_loses_its_noise_has_failed(flicker, message):
    frozen = 0.3 + flicker * (np.arange(180) % 3 == 0)
    with pytest.raises(SafetyStop, match=message):
        believed(np.where(TIMES < 3, 0.3 + noise(0), frozen))


def test_a_burst_of_angles_stays_rejected_while_the_allowance_grows():
    angles = [1e-3 * (-1) ** k + 0.08 * (8 <= k < 11) for k in range(14)]
    assert angles_believed(angles)[3:].tolist() == [not 8 <= k < 11 for k in range(3, 14)]


def test_a_small_burst_that_slips_through_does_not_shut_out_the_true_angles():
    angles = np.radians([0.1, -0.1, -0.1, -0.3, 0.3, -0.2, 1.3, 1.6, -0.1, -0.3, 0.1, -0.2, 0.2])
    assert angles_believed(angles)[-4:].all()


def test_an_angle_may_pass_a_half_turn():
    angles = [math.remainder(2.5 + 0.1 * i + (i == 8), math.tau) for i in range(12)]
    assert np.flatnonzero(~angles_believed(angles)).tolist() == [0, 1, 2, 8]


@pytest.mark.parametrize("name", ["Docking", "Triangle", "TrackDistance"])
@pytest.mark.parametrize("seed", range(3))
def test_the_expected_push_is_the_simulators(name, seed):
    task = get_task(name)
    layout, model, random = Layout(task), Model(task), np.random.default_rng(seed)
    env = MagSwarmEnv(task)
    env.reset(seed=seed)
    for _ in range(seed):
        env.step(np.zeros(task.action_size))
    state, action = env.state, random.uniform(-0.3, 0.3, task.action_size)
    field = random.uniform(-1, 1, 2)
    hidden = model.nominal()
    hidden.field[:, :2] = field * task.scenario.earth_field[0]
    wrench = model.wrench(state, action, hidden, still=True)
    slides = layout.lengths(wrench[:, 0] / task.mass * task.slides[:, 0])
    true = np.r_[slides, (wrench[:, 5] / task.inertia[:, 2, 2])[layout.turners]]
    angles = [math.atan2(each[1, 0], each[0, 0]) for each in state.rotation[layout.turners]]
    currents = model.decode(action)[0][..., :2] / layout.per_amp[:, None, None]
    pushes = Response(task, layout)(np.r_[layout.lengths(state.position[:, 0]), angles], currents, state.time)
    assert [push.mean + field @ push.by_field for push in pushes] == pytest.approx(true, rel=1e-3)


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
