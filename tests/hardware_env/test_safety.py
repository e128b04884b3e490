"""The coils are off within a second, by the rig's own clock, of each thing that can go wrong."""

import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import hardware_env
from benchmarks import sensor_faults
from hardware_env import LinkError, RangeReading, Readings, SafetyStop, VirtualRig

HERE = {"home": False}
# Sine on one body and cosine on the other, so there is no mean force; and both windings, so the current is never zero.
HUM = np.array([0.3, 0, 0, 0.3, 0, 0.3, 0.3, 0])
HOST = """
import sys, time, hardware_env
env = hardware_env.make("TrackNear", sys.argv[1:3], log=sys.argv[3])
env.reset(options={"home": False})
while True:
    env.step([0.3, 0, 0, 0.3, 0, 0.3, 0.3, 0])
    print("stepped", flush=True)
"""


def driving(connect, task="TrackNear", **arguments):
    rig, env = connect(task, **arguments)
    env.reset(options=HERE)
    for _ in range(2):
        env.step(HUM)
    assert rig.currents().any(axis=1).all()
    return rig, env


def seconds_until_off(rig, since):
    """An upper bound, by the rig's clock. The currents are then watched for a hold, in case they come back."""
    for _ in range(1000):
        if not rig.currents().any():
            elapsed = rig.state.time - since
            time.sleep(0.2 * (not rig._lockstep))
            assert not rig.currents().any()
            return elapsed
        time.sleep(0.005)
    return np.inf


def run_on(env):
    for _ in range(20):
        env.step(HUM)


def test_close(connect):
    rig, env = driving(connect)
    env.close()
    assert not rig.currents().any()
    env.close()


@pytest.mark.parametrize("action", [np.full(8, np.nan), np.full(8, np.inf), np.zeros(7)])
def test_a_bad_action(connect, action):
    rig, env = driving(connect)
    with pytest.raises(ValueError, match="action must"):
        env.step(action)
    assert not rig.currents().any()
    with pytest.raises(ResetNeeded):
        env.step(HUM)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_inside_a_step(connect, error):
    angles = [0.011, 0.012, 0.013, 0.012, 0.011, 0.01]

    def marker(body):
        if not angles:
            raise error
        return angles.pop()

    rig, env = driving(connect, "BearingAngle", marker=marker)
    with pytest.raises(error):
        env.step(HUM)
    assert not rig.currents().any()


def test_a_host_that_hangs_or_swallows_an_exception_between_steps(connect):
    rig, env = driving(connect, lockstep=False)
    assert seconds_until_off(rig, rig.state.time) < 1
    time.sleep(0.6)
    with pytest.raises(SafetyStop, match="heard nothing from the host"):
        env.step(HUM)
    env.reset(options=HERE)
    assert env.step(HUM)[4]["power"] > 0


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_a_host_process_that_is_ended(how, tmp_path):
    with VirtualRig("TrackNear") as rig:
        command = [sys.executable, "-c", HOST, *rig.ports, tmp_path / "log.csv"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as host:
            try:
                assert [host.stdout.readline() for _ in range(3)] == [b"stepped\n"] * 3
                assert rig.currents().any()
                since = rig.state.time
                host.send_signal(how)
                assert seconds_until_off(rig, since) < 1
            finally:
                host.kill()
    assert (tmp_path / "log.csv").read_text().count(",episode,") >= 4


@pytest.mark.parametrize("fault", ["unplug", "mute", "restart"])
def test_a_pulled_cable_or_a_restart(connect, fault):
    rig, env = driving(connect, lockstep=False)
    since, seen = rig.state.time, []
    rig.inject(fault, 1)
    watcher = threading.Thread(target=lambda: seen.append(seconds_until_off(rig, since)))
    watcher.start()
    with pytest.raises(LinkError, match=rig.ports[1]):
        run_on(env)
    watcher.join()
    assert seen[0] < 1


@pytest.mark.parametrize("task", ["TrackNear", "BearingAngle"])
@pytest.mark.parametrize(
    ("fault", "message"), [("silent_sensor", "no reading"), ("no_target", "no reading"), ("stuck_sensor", "stuck")]
)
def test_a_failed_sensor(connect, task, fault, message):
    rig, env = driving(connect, task)
    since = rig.state.time
    rig.inject(fault)
    driven = []

    def watch():
        for _ in range(20):
            env.step(HUM)
            driven.extend([rig.state.time] * bool(rig.currents().any()))

    with pytest.raises(SafetyStop, match=message):
        watch()
    assert driven[-1] + 0.1875 - since < 1
    assert not rig.currents().any()
    with pytest.raises(SafetyStop):
        env.reset(seed=0)  # its start lies within the tolerance of a stuck marker
    rig.repair()
    env.reset(options=HERE)


@pytest.mark.parametrize("seed", range(16))
def test_a_drawn_fault_of_a_sensor(seed):
    trial = sensor_faults.faulty(seed)
    assert not trial.delay > 1
    assert trial.pressing < 1
    assert trial.is_named or trial.fault.kind in ("shifted", "drifting")


@pytest.mark.parametrize("seed", [27, 195, 955, 1075])
def test_a_range_that_flickers_from_the_start_is_caught_before_a_contact(seed):
    trial = sensor_faults.faulty(seed)
    assert (trial.fault.kind, trial.fault.onset < 1) == ("flickering", True)
    assert trial.is_named
    assert trial.gap > 0.01


@pytest.mark.parametrize("seed", [0, 1, 2, 2082])  # the last has a wild burst among its first readings
def test_a_healthy_episode_on_the_rough_rig_is_not_stopped(seed):
    assert sensor_faults.healthy(seed).stop == "horizon"


def test_a_track_that_a_burst_has_misled_does_not_blame_the_marker():
    trial = sensor_faults.healthy(3854)
    assert not trial.is_named
    assert trial.gap < 0.006  # it has flown on, until the uncalibrated range lets the bodies come near


def test_a_camera_that_lags_is_no_failure():
    with VirtualRig("Docking", lockstep=True) as rig:

        def marker(body):
            attitude = rig._world.recent(5)[0]["attitude"][body]  # 78 ms ago
            return 2 * np.arctan2(attitude[2], attitude[3]) + random.normal(0, 0.005)

        random = np.random.default_rng(0)
        with hardware_env.make("Docking", rig.ports, marker=marker) as env:
            assert env.reset(seed=0)[1]["attitude_error"] > 0.1


class WallClockRig(hardware_env.Driver):
    """It keeps real time, and its clock can be set."""

    backend = "hardware"
    offset = 0.0
    stopped = None
    in_wait = staticmethod(lambda: None)

    def clock(self):
        return time.monotonic() + self.offset

    def arm(self, epoch):
        self.stopped = None

    def drive(self, command):
        return True

    def read(self, when):
        self.in_wait()
        ranges = []
        while self.clock() < when:
            time.sleep(0.02)
            ranges.append(RangeReading(1, self.clock(), 0.3 + 1e-3 * (len(ranges) % 3)))
        return Readings(ranges)

    def stop(self):
        self.stopped = self.stopped or self.clock()


@pytest.mark.parametrize("during_a_wait", [False, True])
def test_a_clock_that_steps_back(during_a_wait, tmp_path):
    rig = WallClockRig()
    with hardware_env.make("TrackNear", driver=lambda task: rig, log=tmp_path / "log.csv") as env:
        env.reset(options=HERE)
        env.step(HUM)
        before = rig.clock()

        def step_back():
            rig.offset = -3.0

        if during_a_wait:
            rig.in_wait = step_back
        else:
            step_back()
        with pytest.raises(LinkError, match=r"clock has .*stepped back"):
            env.step(HUM)
    assert rig.stopped < before - 1  # long before the clock is back at the hold, whose currents would stay until then


def test_a_lost_pulse(connect):
    rig, env = driving(connect)
    rig.inject("no_pulse", 0)
    with pytest.raises(SafetyStop, match="lost the GPS pulse"):
        [run_on(env) for _ in range(2)]
    assert not rig.currents().any()
    with pytest.raises(SafetyStop, match="has not locked"):
        env.reset()
    rig.repair()
    assert env.reset(options=HERE)[1]["position_error"] < 0.2


@pytest.mark.parametrize("wild", [False, True])
@pytest.mark.parametrize(("seed", "strength"), [(0, 1.0), (1, 1.0), (2, 0.6), (3, 0.6)])
def test_approaching_contact(connect, seed, strength, wild):
    rig, env = connect(seed=seed)
    if wild:
        rig.inject("wild_readings")
    env.reset(options=HERE)
    terminated = False
    while not terminated:
        _, reward, terminated, _, info = env.step(strength * np.array([1, 0, 0, 0, 1, 0, 0, 0]))
    assert info["reason"] == "collision"
    assert reward == 0
    assert not rig.currents().any()
    assert 0.1605 < rig.state.position[1, 0] < 0.19


def test_a_reversed_winding_stops_the_reset_before_contact(connect):
    rig, env = connect()
    for fault in ("reversed_x", "reversed_y"):
        rig.inject(fault, 1)
    with pytest.raises(SafetyStop, match=r"range sensor of body 1 .* the windings' signs"):
        env.reset(options={"position": [[0, 0, 0], [0.33, 0, 0]]})
    assert not rig.currents().any()
    assert rig.state.position[1, 0] > 0.1605
