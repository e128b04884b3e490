"""The firmware under a real MicroPython, with stand-ins for the RP2040's pins."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hardware_env import firmware
from hardware_env.firmware.device import Parser

FOLDER = Path(firmware.__file__).parent


def program(name):
    if not (path := shutil.which(name, path=os.pathsep.join([f"{sys.prefix}/micropython/bin", *os.get_exec_path()]))):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name} on PATH")
    return path


class WatchArithmetic(ast.NodeTransformer):
    """Passes each result through the bench's `watched`: a PC's MicroPython has wider integers than the board's."""

    def visit_BinOp(self, node):
        return ast.Call(ast.Name("watched"), [self.generic_visit(node)], [])

    def visit_AugAssign(self, node):
        return [self.generic_visit(node), ast.Expr(ast.Call(ast.Name("watched"), [node.target], []))]


@pytest.mark.parametrize("name", ["carriers.py", "device.py", "vl53l0x.py", "main.py"])
def test_mpy_cross_compiles_it_for_the_rp2040(name, tmp_path):
    subprocess.run([program("mpy-cross"), "-march=armv6m", "-o", tmp_path / "out.mpy", FOLDER / name], check=True)
    assert (tmp_path / "out.mpy").read_bytes()[:1] == b"M"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    micro, plain = tmp_path_factory.mktemp("micropython"), tmp_path_factory.mktemp("cpython")
    for path in FOLDER.glob("[!_]*.py"):
        shutil.copy(path, micro)
        (plain / path.name).write_text(ast.unparse(WatchArithmetic().visit(ast.parse(path.read_bytes()))), "utf-8")
    outputs = []
    for folder, python in ((micro, [program("micropython"), "-X", "heapsize=6M"]), (plain, [sys.executable])):
        shutil.copy(Path(__file__).with_name("bench_board.py"), folder)
        command = [*python, "-c", "import bench_board"]
        outputs.append(subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120))
    assert all(done.stdout.startswith("{") for done in outputs), outputs
    return [json.loads(done.stdout) for done in outputs]


def test_micropython_and_cpython_agree(runs):
    micro, plain = runs
    assert micro["python"] == "micropython"
    assert plain["python"] == "cpython"
    assert micro["sent"] == plain["sent"]
    assert np.abs(np.subtract(micro["pins"], plain["pins"])).max() <= 1


def test_the_board_drives_its_bridges_across_a_wrap_of_its_ticks_until_the_watchdog(runs):
    time, enable, x_forward, x_reverse, y_forward, y_reverse = np.transpose(runs[0]["pins"])
    on = (time >= 50_000) & (time <= 600_000)
    phase = 8e-6 * np.pi * time
    volts = 2.0 * np.array([3 * np.sin(phase), -1.5 * np.cos(phase)]) * on
    assert np.array([x_forward - x_reverse, y_forward - y_reverse]) * 12 / 65535 == pytest.approx(volts, abs=0.02)
    assert (enable == on).all()
    assert not (x_forward * x_reverse).any()
    assert runs[0]["watchdog"] == 700


def test_the_board_answers_and_reports_ranges(runs):
    replies = Parser().feed(runs[0]["sent"].encode())
    assert [kind for kind, _, _ in replies] == ["INFO", "DATA", "OK", "OK", "FAULT"]
    assert replies[0][2][1:5] == ["1", "hardware", "0", "2"]
    assert set(replies[1][2][4::2]) == {"300", "8190"}
    assert replies[-1][2][1] == "watchdog"


def test_the_steady_loop_allocates_nothing(runs):
    memory = runs[0]["memory"]
    assert memory["driven"] > 2000
    assert memory["in_quiet"] == 0
    assert runs[1]["memory"]["in_quiet"] == 0 < runs[1]["memory"]["in_events"]  # integers that the board would box
    assert memory["events"] <= 4 * 12 + 3
    assert 0 < memory["in_events"] / 12 < 15_000  # in a hold, for its messages
    assert runs[0]["collected_after"] == ["$OK"] * 12  # once a hold, and never while a DATA awaits its answer


def test_the_waveform_runs_on_while_a_message_is_parsed(runs):
    phases = 8e-3 * np.pi * np.outer(np.arange(25), [1, 2])
    waves = np.hstack([np.sin(phases), np.cos(phases)])
    duties = np.array(runs[0]["while_parsing"])
    assert np.ptp(duties) > 5000
    assert waves @ np.linalg.lstsq(waves, duties)[0] == pytest.approx(duties, abs=150)


def test_the_chips_watchdog_is_fed_only_while_the_timer_runs(runs):
    with_timer, without = runs[0]["feeds"]
    assert with_timer > 2000
    assert without == 0


def test_the_sensor_gets_its_spads_limit_and_budget(runs):
    """The registers are decoded as ST's API does when it is asked for these."""
    registers = runs[0]["registers"]
    spads = np.flatnonzero(np.unpackbits(np.uint8(registers[0xB0:0xB6]), bitorder="little"))
    assert spads.tolist() == [13, 15, 16, 17, 18]
    assert (256 * registers[0x44] + registers[0x45]) / 128 == 0.25
    pre_period, final_period = (2 * (registers[at] + 1) for at in (0x50, 0x70))
    assert pre_period == 14
    assert final_period == 10
    assert registers[0x01] == 0xE8
    assert runs[0]["calibrated"] == [1, 2]
    pre_range, final_range = (registers[at + 1] * 2 ** registers[at] + 1 for at in (0x51, 0x71))
    clock = 2304 * 1655e-6
    steps = 2 * ((registers[0x46] + 1) * pre_period * clock + 690) + pre_range * pre_period * clock + 660
    assert 1910 + steps + (final_range - pre_range) * final_period * clock + 550 + 960 == pytest.approx(33_000, abs=200)


def test_the_sensor_is_started_again_before_the_host_gives_up_on_it(runs):
    assert runs[0]["starts"] == 1
    assert max(runs[0]["restarts"]) < 450
    assert runs[0]["registers_again"] == runs[0]["registers"]
