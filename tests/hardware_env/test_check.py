"""`magswarm rig check` against miswired virtual rigs, and the example driver over a pseudo-terminal."""

import fcntl
import json
import os
import re
import runpy
import select
import termios
import threading
import time
import tty
from pathlib import Path

import numpy as np
import pytest

import hardware_env
from hardware_env import CoilCommand, VirtualRig, Wiring
from hardware_env.check.steps import check_rig
from hardware_env.drivers.boards import Boards
from leaderboards.cli import main
from magswarm_env import get_task

EXAMPLE = Path(__file__).parents[2] / "examples/line_driver.py"
LabRig = runpy.run_path(str(Path(__file__).with_name("lab_rig.py")))["LabRig"]
TASK = get_task("TrackNear")


def first_failure(task, wiring):
    findings = list(check_rig(get_task(task), wiring))
    verdicts = [finding.verdict for finding in findings]
    assert "FAILED" in verdicts, findings
    assert set(verdicts[verdicts.index("FAILED") + 1 :]) <= {"skipped"}
    return "{0.step}: {0.text}".format(findings[verdicts.index("FAILED")])


def test_a_sound_rig_passes_at_low_current(capsys, monkeypatch):
    largest = []
    drive = Boards.drive
    monkeypatch.setattr(
        Boards,
        "drive",
        lambda self, command: (largest.append(np.abs(command.currents).max()), drive(self, command))[1],
    )
    assert main(["rig", "check", "--backend", "virtual-rig", "--rough", "--json"]) == 0
    steps = json.loads(capsys.readouterr().out)
    assert [each["step"] for each in steps] == ["link", "clock", "sensors", "schedule", "coils", "watchdog"]
    assert max(largest) == pytest.approx(0.4 * 5.895, abs=0.01)


def test_a_failure_is_the_commands_status(capsys):
    assert main(["rig", "check", "--backend", "virtual-rig", "--fault", "no_target"]) == 1
    assert "sensors   FAILED   the range sensor of body 1 has given no reading" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("task", "fault", "body", "named"),
    [
        ("TrackNear", "reversed_y", 1, "coils: .*the y winding of body 1 is reversed"),
        ("TrackNear", "open_x", 0, "coils: the x winding of body 0 carries no current"),
        ("TrackNear", "swapped_windings", 1, "coils: .*the x and y windings of body 1 are swapped"),
        ("TrackNear", "late_pulse", 1, "clock: the clocks of bodies 0 and 1 are 6. ms apart"),
        ("BearingAngle", "reversed_marker", 0, "coils: .*counts clockwise"),
        ("BearingAngle", "no_watchdog", 1, "watchdog: .*body 1"),
    ],
)
def test_a_miswired_rig_is_told_what_is_wrong(task, fault, body, named):
    with VirtualRig(task, 2, lockstep=True) as rig:
        rig.inject(fault, body)
        assert re.match(named, found := first_failure(task, Wiring(rig.ports))), found


def test_swapped_ports_and_a_missing_pulse():
    with VirtualRig(TASK, lockstep=True) as rig:
        assert "link: " in (found := first_failure(TASK, Wiring(rig.ports[::-1])))
        assert "is body 1, but is listed as body 0" in found
        rig.inject("no_pulse", 1)
        rig.inject("restart", 1)
        assert first_failure(TASK, Wiring(rig.ports)).startswith("clock: body 1")


class Everlasting(LabRig):
    def drive(self, command):
        return super().drive(command._replace(expiry=np.inf))


class FromItsFace(LabRig):
    def read(self, when):
        return hardware_env.Readings([each._replace(length=each.length - 0.2) for each in super().read(when).ranges])


class OutOfPhase(LabRig):
    def drive(self, command):
        currents = command.currents.copy()
        currents[1] = currents[1, :, ::-1] * [[-1], [1]]
        return super().drive(command._replace(currents=currents))


class Racing(LabRig):
    backend = "hardware"


@pytest.mark.parametrize(
    ("driver", "named"),
    [
        (Everlasting, "watchdog: the coils stay on"),
        (FromItsFace, "centre to centre"),
        (OutOfPhase, "body 1 is a quarter of a period off"),
        (Racing, "must count seconds"),
    ],
)
def test_a_labs_own_driver_is_checked_too(driver, named):
    assert named in first_failure(TASK, Wiring(driver=driver))


@pytest.fixture
def line_board(monkeypatch):
    """A board that prints plain lines, with `LabRig` for its physics. It waits until each line has been read."""
    near, far = os.openpty()
    tty.setraw(far)
    monkeypatch.setenv("RIG_PORT", os.ttyname(far))
    rig, done = LabRig(TASK), threading.Event()
    rig.time = 5.0

    def obey(letter, *numbers):
        if letter == b"D":
            start, expiry, *currents = (int(each) / 1000 for each in numbers)
            rig.drive(CoilCommand(start, expiry, expiry, np.reshape(currents, TASK.action_shape)))
        elif letter == b"S":
            rig.stop()

    def serve():
        rest = b""
        while not done.is_set():
            if select.select([near], [], [], 0.002)[0]:
                *lines, rest = (rest + os.read(near, 4096)).split(b"\n")
                for line in lines:
                    obey(*line.split())
            elif not int.from_bytes(fcntl.ioctl(far, termios.FIONREAD, bytes(4)), "little"):
                (reading,) = rig.read(rig.time + 0.01).ranges
                message = b"TIMEOUT\r\n" * (rig.noise.random() < 0.1)
                os.write(near, message + b"%d %d\r\n" % (reading.time * 1000, round(reading.length * 1000)))

    thread = threading.Thread(target=serve)
    thread.start()
    yield rig
    done.set()
    thread.join()
    os.close(near)
    os.close(far)


def test_the_example_driver_brings_a_glider_home(line_board, tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) < 80
    with hardware_env.make(TASK, driver=runpy.run_path(str(EXAMPLE))["LineBoard"], log=tmp_path / "log.csv") as env:
        env.reset(options={"position": [[0, 0, 0], [0.325, 0, 0]]})
        assert line_board.x == pytest.approx(0.325 - 0.006, abs=0.004)
        env.step(np.full(8, 0.1))
        assert line_board.commands
    for _ in range(200):
        time.sleep(0.005 * bool(line_board.commands))
    assert not line_board.commands
