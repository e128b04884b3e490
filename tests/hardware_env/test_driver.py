"""A rig that is one file goes through the env, a calibration and a score; and what a faulty driver does."""

import csv
import gc
import math
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import hardware_env
from hardware_env import LinkError, RangeReading, Readings, SafetyStop, Wiring
from hardware_env.commands.calibrate import calibrate_command
from hardware_env.wiring import RigChoice
from leaderboards import evaluate
from leaderboards.run.rig import RigLane
from magswarm_env import get_task

FILE = Path(__file__).with_name("lab_rig.py")
LAB = runpy.run_path(str(FILE))
LabRig = LAB["LabRig"]
TASK = get_task("TrackNear")
HERE = {"home": False}
HUM = np.array([0.3, 0, 0, 0.3, 0, 0.3, 0.3, 0])


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # so that what loading a driver adds is undone


@pytest.fixture
def driving():
    """An env that has taken a step, and the drivers that it has opened."""
    opened = []

    def driver(task):
        opened.append(LabRig(task))
        return opened[-1]

    with hardware_env.make(TASK, driver=driver, log="log.csv") as env:
        env.reset(options=HERE)
        env.step(HUM)
        assert opened[0].commands
        yield env.unwrapped, opened


def raising(error):
    def method(*arguments):
        raise error

    return method


def test_a_driver_gets_amperes_on_a_grid_of_seconds(driving):
    env, (rig,) = driving
    for _ in range(3):
        env.step([0.5, 0, 0, 0, 0, 0, 0, -0.2])
    command = rig.commands[-1]
    times = np.array([command.start, command.end, command.expiry]) - rig.epoch
    assert times == pytest.approx(0.1875 * np.array([3, 4, 5]), abs=1e-6)
    peak = 12.5 / (120 * np.pi * 0.075**2)
    assert command.currents == pytest.approx(peak * np.array([[[[0.5, 0], [0, 0]]], [[[0, 0], [0, -0.2]]]]), abs=1e-3)
    assert env.state.position[1, 0] == pytest.approx(rig.x + LAB["BIAS"], abs=1e-3)


def test_a_late_command_is_counted_and_a_failed_reading_left_out(driving):
    env, (rig,) = driving
    read = rig.read
    rig.drive = lambda command: False
    rig.read = lambda when: Readings([*read(when).ranges, RangeReading(1, when, math.nan)], heat=0.25)
    info = env.step(HUM)[4]
    assert info["missed_deadlines"] == 1
    assert info["heat"] == 0.25
    last = list(csv.DictReader(Path("log.csv").read_text().splitlines()[1:]))[-1]
    assert last["missed"] == "1"
    assert float(last["range 0-1 [mm]"]) == pytest.approx(336, abs=1)


def test_a_driver_file_is_calibrated_and_then_holds_its_target():
    calibrate_command(driver=f"{FILE}:LabRig", duration=120, range_bias=[LAB["BIAS"]])
    calibrated = get_task("rig.toml")
    assert TASK.bodies[1].mass / calibrated.bodies[1].mass == pytest.approx(LAB["GAIN"], abs=0.02)
    assert 'backend = "virtual-rig"' in Path("rig.toml").read_text()
    rig = LabRig(TASK)
    result = evaluate(calibrated, "exact-model", 1, rig=Wiring(driver=lambda task: rig))
    assert result.backend == "virtual-rig"
    assert result.errors == "measured"
    assert result.failures == 0
    assert rig.x == pytest.approx(TASK.bodies[1].target[0], abs=0.002)
    assert rig.commands == []
    assert rig.closed


@pytest.mark.parametrize("backend", ["virtual-rig", "hardware"])
def test_only_the_driver_says_what_the_backend_is(backend):
    Path("stated.py").write_text(FILE.read_text().replace('"virtual-rig"', repr(backend)))
    lane = RigLane(TASK, RigChoice("hardware", [TASK], None, None, 0, driver="stated.py:LabRig").wiring)
    lane.close()
    (log,) = Path("rig-logs").iterdir()
    assert lane.platform.backend == backend
    assert log.read_text().split()[3] == f"backend={backend}"


def test_a_rig_cannot_change_its_backend_under_a_log(driving, monkeypatch):
    env, _ = driving
    env.close()
    monkeypatch.setattr(LabRig, "backend", "hardware")
    with pytest.raises(LinkError, match="was virtual-rig"):
        env.reset(options=HERE)


def test_a_driver_is_known_by_its_file_its_name_and_its_code():
    def ports(name):
        lane = RigLane(TASK, RigChoice(None, [TASK], None, None, 0, driver=name).wiring)
        lane.close()
        return lane.platform.ports

    Path("one.py").write_text(FILE.read_text() + "Other = LabRig\n")
    shutil.copy("one.py", "two.py")
    seen = [ports(name) for name in ("one.py:LabRig", "two.py:LabRig", "one.py:Other")]
    assert seen[0] == ports("./one.py:LabRig") != ()
    Path("one.py").write_text(FILE.read_text())
    assert len({*seen, ports("one.py:LabRig")}) == 4


@pytest.mark.parametrize("method", ["clock", "synchronise", "arm", "drive", "read"])
def test_whatever_a_driver_raises_stops_it_and_names_the_cause(driving, method):
    env, opened = driving
    error = ZeroDivisionError("no gain")
    setattr(opened[0], method, raising(error))
    with pytest.raises(LinkError, match=rf"{method}\(\) failed: ZeroDivisionError: no gain") as caught:
        env.reset() if method in ("synchronise", "arm") else env.step(HUM)
    assert caught.value.__cause__ == error
    assert opened[0].commands == []
    assert opened[0].closed
    with pytest.raises(ResetNeeded):
        env.step(HUM)
    env.reset(options=HERE)
    assert len(opened) == 2


@pytest.mark.parametrize("error", [SafetyStop("too hot"), KeyboardInterrupt()])
def test_a_safety_stop_and_ctrl_c_pass_and_leave_it_open(driving, error):
    env, (rig,) = driving
    rig.read = raising(error)
    with pytest.raises(type(error)):
        env.step(HUM)
    assert rig.commands == []
    assert not rig.closed


@pytest.mark.parametrize("error", [SafetyStop("too hot"), OSError("too hot")])
def test_a_stop_that_fails_is_never_hidden(driving, error):
    env, (rig,) = driving
    rig.read = raising(error)
    rig.stop = raising(OSError("relay"))
    with pytest.raises(LinkError, match=r"coils may still be on: OSError: relay.*too hot"):
        env.step(HUM)
    assert rig.closed


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda now: None, "must return hardware_env.Readings"),
        (lambda now: Readings(None), "TypeError"),
        (lambda now: Readings([(1, now, 0.3)]), "must each be"),
        (lambda now: Readings([RangeReading(2, now, 0.3)]), "body 2"),
        (lambda now: Readings([RangeReading(1, now, 330)]), "range in metres"),
        (lambda now: Readings([RangeReading(1, now, -0.3)]), "range in metres"),
        (lambda now: Readings([RangeReading(1, now, math.inf)]), "range in metres"),
        (lambda now: Readings([RangeReading(1, now, "0.3")]), "range in metres"),
        (lambda now: Readings([RangeReading(1, math.nan, 0.3)]), "time of body 1"),
        (lambda now: Readings([RangeReading(1, now + 1, 0.3)]), "time of body 1"),
        (lambda now: Readings([RangeReading(1, now - 1, 0.3)]), "time of body 1"),
        (lambda now: Readings(heat=math.nan), "heat"),
    ],
)
def test_bad_readings_reach_no_kernel(driving, answer, message):
    env, (rig,) = driving
    read = rig.read
    rig.read = lambda when: (read(when), answer(rig.time))[1]
    before = env.plant.ranges.copy()
    with pytest.raises(LinkError, match=message):
        env.step(HUM)
    assert rig.commands == []
    assert env.plant.ranges.tobytes() == before.tobytes()


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [("read", Readings(), "must wait"), ("drive", None, "whether it was in time"), ("clock", math.nan, "its clock")],
)
def test_other_bad_answers(driving, method, answer, message):
    env, (rig,) = driving
    setattr(rig, method, lambda *arguments: answer)
    with pytest.raises(LinkError, match=message):
        env.step(HUM)
    assert rig.commands == []


def test_a_drivers_own_marker():
    angles = iter([0.251, 0.252, 0.251, 0.25, math.nan, "north"])

    class Filmed(LabRig):
        def acceleration(self):
            return 0.0

        def marker(self, body):
            return next(angles)

    with hardware_env.make("BearingAngle", driver=Filmed) as env:
        env.reset(options=HERE)
        env.step(HUM)
        assert env.unwrapped.state.rotation[0, 1, 0] == pytest.approx(math.sin(0.25))
        with pytest.raises(LinkError, match="'north' as body 0's angle"):
            env.step(HUM)


def test_an_env_that_is_dropped_stops_its_driver():
    rig = LabRig(TASK)
    env = hardware_env.make(TASK, driver=lambda task: rig)
    env.reset(options=HERE)
    env.step(HUM)
    del env
    gc.collect()
    assert rig.commands == []
    assert rig.closed


def without(name):
    members = {key: value for key, value in vars(LabRig).items() if key != name and not key.startswith("_abc")}
    return type("Partial", (hardware_env.Driver,), members)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: hardware_env.make(TASK), ValueError, "needs 2 different ports"),
        (lambda: hardware_env.make(TASK, ["a", "b"], driver=LabRig), ValueError, "not both"),
        (lambda: hardware_env.make(TASK, driver=LabRig(TASK)), ValueError, "must be a Driver's class"),
        (lambda: hardware_env.make(TASK, driver=lambda task: None), ValueError, "lacks clock, arm"),
        (lambda: hardware_env.make(TASK, driver=without("backend")), ValueError, "must state its backend"),
        (lambda: hardware_env.make(TASK, driver=without("stop")), LinkError, "abstract.*stop"),
        (lambda: hardware_env.make(TASK, driver=raising(OSError("busy"))), LinkError, "did not open: OSError: busy"),
        (lambda: hardware_env.make("BearingAngle", driver=LabRig), ValueError, "needs a marker"),
        (lambda: RigChoice("virtual-rig", [TASK], None, None, 0, driver="a.py:B"), ValueError, "a rig of its own"),
        (lambda: RigChoice(None, [TASK], ["a", "b"], None, 0, driver="a.py:B"), ValueError, "not both"),
        (lambda: RigChoice(None, [TASK], None, None, 0, driver=f"{FILE}:GAIN"), ValueError, "is a float"),
    ],
)
def test_what_is_no_driver(call, error, message):
    with pytest.raises(error, match=message):
        call()
