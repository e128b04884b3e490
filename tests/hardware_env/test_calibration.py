import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hardware_env
from hardware_env import VirtualRig, calibrate
from hardware_env.calibration.read import read_log
from hardware_env.layout import Layout
from leaderboards import evaluate
from magswarm_env import get_task
from magswarm_env.physics import Coil, coupling
from magswarm_env.tasks.file import load_task

TASK = get_task("TrackNear")
HEADER = "time [s],range [mm],body0 carrier0 sin x [A],body1 carrier0 sin x [A]\n"
ROWS = [(0.25 * i, 8190 if i == 3 else 280.5 - i, 1.25, -0.125 * i) for i in range(24)]
CLEAN = HEADER + "".join(",".join(f"{cell:.4f}" for cell in row) + "\n" for row in ROWS)


def excited(task, seed, duration, log):
    with VirtualRig(task, seed, lockstep=True) as rig, hardware_env.make(task, rig.ports, log=log) as env:
        hardware_env.excite(env, duration)
        assert not rig.currents().any()
    return rig.hidden, calibrate(task, log)


def test_the_virtual_rig_is_recovered_and_then_held(tmp_path):
    hidden, found = excited("TrackNear", 0, 1200, tmp_path / "log.csv")
    figures, gain = found.figures, hidden.gain(1, 0, 8 * np.pi)
    assert figures["gain 0-1"].value == pytest.approx(gain, rel=0.03)
    assert figures["bias 0-1"].value == pytest.approx(hidden.range_bias[0], abs=0.002)
    for name, true in (("drag", hidden.drag), ("latency", hidden.latency), ("slope 0-1", hidden.slope(0.2))):
        assert figures[name].determined
        assert figures[name].value == pytest.approx(true, abs=4 * figures[name].uncertainty)
    task = load_task(found.save(tmp_path / "rig.toml"))
    assert (task, found.backend) == (found.task, "virtual-rig")
    assert task.bodies[1].mass == pytest.approx(1.15 / gain, rel=0.03)
    with VirtualRig(task, 0, lockstep=True) as rig:
        assert rig.task.bodies == TASK.bodies
        assert evaluate(task, "noda-mmh", 2, rig=rig).position_bound < 0.005


def test_a_bearing_is_recovered(tmp_path):
    hidden, found = excited("BearingAngle", 1, 60, tmp_path / "log.csv")
    assert 6.9e-4 / found.task.bodies[0].inertia[2] == pytest.approx(hidden.gain(0, 1, 8 * np.pi), rel=0.03)


def own_log(path, gain, strength=1.0, bias=0.0):
    """A lab's log at 10 Hz from another integrator: open loop, averaged force, whole millimetres and two spikes."""
    grid, random = np.linspace(0.17, 0.45, 60), np.random.default_rng(0)
    g = coupling(np.outer(grid, [1, 0, 0]), np.eye(3), np.eye(3), Coil(radius=0.075))[:, 0, 0]
    per_square = np.log(-0.5e-7 * g * (120 * np.pi * 0.075**2) ** 2 / 1.15)
    state, lines = [0.26, 0.0], []
    for row in range(1, 601):
        amps = 3 * strength * np.cos(row / 12)

        def motion(time, y, amps=amps):
            return y[1], -gain * 3 * amps * np.exp(np.interp(y[0], grid, per_square)) - 0.01 * y[1]

        state = solve_ivp(motion, (0, 0.1), state, rtol=1e-8).y[:, -1]
        reading = round(1e3 * (state[0] + bias) + random.normal(0, 1)) + 300 * (row in (77, 301))
        lines.append(f"{row / 10},{reading},3,{amps:.4f}\n")
    path.write_text(HEADER + "".join(lines))
    return path


def test_a_labs_own_log_with_a_bias_from_a_ruler(tmp_path):
    log = own_log(tmp_path / "log.csv", 0.8, bias=0.02)
    without, found = calibrate(TASK, log), calibrate(TASK, log, [0.02])
    assert (without.figures["bias 0-1"].determined, without.task.sensors.range_bias) == (False, ())
    assert found.figures["gain 0-1"].value == pytest.approx(0.8, rel=0.05)
    assert any("2 are outliers" in note for note in found.notes)


def test_an_idle_log_determines_no_gain(tmp_path):
    found = calibrate(TASK, own_log(tmp_path / "log.csv", 1.0, strength=0))
    assert found.task.bodies[1].mass == 1.15
    assert {"gain 0-1", "bias 0-1", "latency"} <= {name for name, f in found.figures.items() if not f.determined}
    assert any(note.startswith("the data cannot determine gain 0-1") for note in found.notes)


def test_a_reversed_winding_is_named(tmp_path):
    with pytest.raises(ValueError, match="wrong way round"):
        calibrate(TASK, own_log(tmp_path / "log.csv", -0.9), [0.0])


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "log.csv").write_bytes(text.encode(encoding))
    return read_log(path, TASK, Layout(TASK))


def converted(header, *scales):
    return header + "".join(",".join(str(c * s) for c, s in zip(row, scales, strict=True)) + "\n" for row in ROWS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\nVersuch 3, 20 °C\n\n" + CLEAN.replace(",", ";").replace(".", ",") + ";;;\n", "cp1252"),
        (CLEAN.upper().replace(",", " , ").replace("\n", ",\n\n"), "utf-8"),
        ("".join('"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in CLEAN.splitlines()), "utf-8"),
        (CLEAN.replace("-", "−").rstrip(), "utf-8"),
        (CLEAN + "6.0000,25", "utf-8"),
        (CLEAN + "6.0000,256.5000,1.2500,-3.0", "utf-8"),
        (CLEAN.replace("279.5000", "279.5 mm"), "utf-8"),
        (CLEAN.replace("\n", ',"two\nlines"\n').replace('"two\nlines"', "note", 1), "utf-8"),
        (CLEAN.replace("\n", ',5" gap\n'), "utf-8"),
        (CLEAN + "Mean,270,1.25,-1\n", "utf-8"),
        (CLEAN.replace("8190.0000", "65535"), "utf-8"),
        (CLEAN.replace("8190.0000", "N/A"), "utf-8"),
        (converted("t_ms,Distance (cm),body0_carrier0_sin_x_mA,Body1 carrier0 sin x / A\n", 1e3, 0.1, 1e3, 1), "utf-8"),
        (converted("time,range 0-1,body0 carrier0 sin x,body1 carrier0 sin x\nµs,m,A,A\n", 1e6, 1e-3, 1, 1), "utf-8"),
    ],
    ids=range(16),
)
def test_a_log_as_labs_save_it(tmp_path, text, encoding):
    log, (time, millimetres, _, amperes) = read(tmp_path, text, encoding), np.transpose(ROWS)
    assert log.time == pytest.approx(time)
    assert log.ranges[:, 0] == pytest.approx(np.where(millimetres > 8000, np.nan, millimetres / 1e3), nan_ok=True)
    assert log.amplitudes[:, 1, 0, 0, 0] == pytest.approx(amperes * 120 * np.pi * 0.075**2)
    assert log.follows[1:].all()


def test_joined_logs_and_lost_rows_break_the_run(tmp_path):
    log = read(tmp_path, CLEAN + "".join(line for i, line in enumerate(CLEAN.splitlines(True)) if i != 6))
    assert np.flatnonzero(~log.follows).tolist() == [0, 24, 29]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        (HEADER, "0 rows are too few"),
        ("# magswarm-log 2\n" + CLEAN, "format version 2"),
        (CLEAN.replace(" [mm]", ""), "'range' needs a unit"),
        (CLEAN.replace("[mm]", "[in]"), "one of m, cm, mm"),
        (CLEAN.replace("body1", "body2"), "not one of this task's"),
        (CLEAN.replace("body1", "body0"), "two columns"),
        (CLEAN.replace("[s]", "[ms]"), "one interval"),
        (CLEAN.replace("279.5000", "27x"), "line 3: '27x'"),
        (CLEAN.replace("279.5000", "279,5"), "line 3: 5 cells"),
        (CLEAN.replace("279.5000", '"279,5"'), "one decimal mark"),
        (CLEAN.replace("1.2500", "1250"), "line 2: a current is far past"),
        (HEADER.replace(",", ";") + "".join(f"{i};280;1,250;1\n" for i in range(30)), "thousands separator"),
        ("x" * 34_000_000, "larger than the 32 MiB"),
    ],
    ids=range(14),
)
def test_a_log_that_cannot_be_read_says_why(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"log.csv.*{message}"):
        read(tmp_path, text)
