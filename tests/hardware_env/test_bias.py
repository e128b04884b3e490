"""A range bias that grows with distance: ruler tables, the fit without one, and the host's correction."""

import io
import sys
from pathlib import Path

import numpy as np
import pytest

import hardware_env
from hardware_env import VirtualRig, calibrate
from hardware_env.calibration.ruler import read_ruler
from leaderboards.cli import main
from magswarm_env import get_task

TASK = get_task("TrackNear")
SEED = 2
TABLE = "ruler [mm],reading [mm]\n200,213\n200,215\n200,900\n200,213\n300,318\n300,8190\n"


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    """The truth about a rough rig, and a folder with its log and its ruler table."""
    folder = tmp_path_factory.mktemp("rough")
    with (
        VirtualRig(TASK, SEED, lockstep=True, rough=True) as rig,
        hardware_env.make(TASK, rig.ports, log=folder / "log.csv") as env,
    ):
        hardware_env.excite(env, 400)
    line = f"rig ruler --backend virtual-rig --rough --rig-seed {SEED} --out"
    assert main([*line.split(), str(folder / "ruler.csv")]) == 0
    return rig.hidden, folder


def test_a_log_alone_shows_that_the_bias_grows(rough):
    hidden, folder = rough
    figures = calibrate(TASK, folder / "log.csv").figures
    truth = {"growth 0-1": 0.04, "bias 0-1": hidden.bias(0, 0.2), "gain 0-1": hidden.gain(1, 0, 8 * np.pi)}
    for name, true in truth.items():
        assert figures[name].value == pytest.approx(true, abs=2.5 * figures[name].uncertainty)


def test_with_a_ruler_table_the_host_sees_true_lengths_near_and_far(rough, tmp_path):
    hidden, folder = rough
    found = calibrate(TASK, folder / "log.csv", ruler=folder / "ruler.csv")
    assert found.figures["gain 0-1"].value == pytest.approx(hidden.gain(1, 0, 8 * np.pi), rel=0.03)
    assert not any("contradict" in note for note in found.notes)
    task = get_task(found.save(tmp_path / "rig.toml"))
    assert task == found.task
    with VirtualRig(task, SEED, lockstep=True, rough=True) as rig, hardware_env.make(task, rig.ports) as env:
        for place in (0.31, 0.2):
            env.reset(options={"position": [[0, 0, 0], [place, 0, 0]]})
            errors = []
            for _ in range(8):
                env.step(np.zeros(8))
                errors.append(env.unwrapped.state.position[1, 0] - rig.state.position[1, 0])
            assert np.mean(errors) == pytest.approx(0, abs=0.0015)


def test_a_wrong_table_or_a_wrong_bias_is_contradicted(rough, tmp_path):
    (path := tmp_path / "ruler.csv").write_text("ruler [mm],reading [mm]\n150,151\n400,401\n")
    for given in ({"ruler": path}, {"range_bias": [0.025]}):
        assert any("contradict the ruler" in note for note in calibrate(TASK, rough[1] / "log.csv", **given).notes)


@pytest.mark.parametrize(
    "text",
    [TABLE, "Versuch 2\nSensor (cm);True distance (m)\n31,8;0,3\n21,4;0,2\n"],
    ids=["with wild and failed readings", "another lab's"],
)
def test_a_ruler_table(tmp_path, text):
    (path := tmp_path / "ruler.csv").write_text(text)
    assert read_ruler(path) == ((0.214, 0.014), (0.318, 0.018))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "one column for 'ruler .mm.' and one for 'reading .mm.'"),
        (TABLE.replace("ruler [mm]", "ruler"), "'ruler' needs a unit"),
        (TABLE.replace("ruler [mm]", "ruler [cm]"), "check the units"),
        (TABLE.replace("300,318", ",318"), "line 6: a reading needs a distance"),
        (TABLE.replace("300,318", "210,212"), "no more than at the distance before"),
        (TABLE.replace("300,318\n", ""), "2 to 100 distances; it has 1"),
    ],
    ids=range(6),
)
def test_a_ruler_table_that_cannot_be_used_says_why(tmp_path, text, message):
    (path := tmp_path / "ruler.csv").write_text(text)
    with pytest.raises(ValueError, match=f"ruler.csv.*{message}"):
        read_ruler(path)


def test_a_person_sets_each_distance_and_an_interruption_keeps_those_done(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
    driver = f"{Path(__file__).with_name('lab_rig.py')}:LabRig"
    assert main(["rig", "ruler", "--driver", driver, "--out", str(tmp_path / "ruler.csv")]) == 2
    assert "a person must set each distance" in capsys.readouterr().err
    distances, readings = np.loadtxt(tmp_path / "ruler.csv", delimiter=",", skiprows=1).T
    assert set(distances) == {170, 220}
    assert readings.mean() == pytest.approx(336, abs=0.2)


def test_a_curve_must_keep_the_order_of_lengths():
    with pytest.raises(ValueError, match="each less its bias"):
        TASK.sensors.replace(range_bias=[[(0.2, 0.0), (0.21, 0.02)]])
