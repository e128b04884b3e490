import json
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import stats

from hardware_env import HardwareEnv, VirtualRig, Wiring
from leaderboards import evaluate, load_result

SHORT = 'format = "magswarm-task"\nversion = 1\nbase = "TrackNear"\ntask.horizon = 40\n'
# Two levels differ only late in an episode, and in no file.
LATE = """
import os

class Late:
    def predict(self, observation, state, **_):
        step = (state or 0) + 1
        return [0, float(os.environ["LEVEL"]) * (step > 28), 0, 0, 0, 0, 0, 0], step
"""


@pytest.fixture(autouse=True)
def short_task(magswarm):
    Path("short.toml").write_text(SHORT)


def test_few_episodes_state_their_coverage_and_the_true_error_shows_the_bias(magswarm):
    status, out, _ = magswarm("bench --task short.toml --policy exact-model --backend virtual-rig --episodes 2")
    (result,) = map(load_result, Path("results").glob("*/*.json"))
    assert status == 0
    assert result.backend == "virtual-rig"
    assert result.errors == "true"
    assert result.contraction is None
    assert stats.binom.pmf(2, 2, result.coverage) == pytest.approx(0.05)
    assert all(
        part in out
        for part in ("covers only 22%", "no figure is from hardware", f"TrackNear.{result.task.fingerprint[:8]}-v0")
    )
    assert (
        "scored: 1 episodes replay" in magswarm("verify results --task short.toml --policy exact-model --replay 1")[1]
    )
    with VirtualRig("TrackNear", 0, lockstep=True) as rig:
        assert result.position_bound == pytest.approx(rig.hidden.range_bias[0], abs=0.002)


def test_a_served_rig_is_never_taken_for_hardware(magswarm):
    serve = "import sys, leaderboards.cli as c; sys.exit(c.main('rig serve --lockstep'.split()))"
    with subprocess.Popen([sys.executable, "-c", serve], stdout=subprocess.PIPE, text=True) as server:
        try:
            ports = [server.stdout.readline() for _ in range(2)][1]
            line = f"bench --task short.toml --policy exact-model --backend hardware {ports} --episodes 1 --json"
            (row,) = json.loads(magswarm(line)[1])
        finally:
            server.send_signal(signal.SIGTERM)
    assert server.returncode == 0
    assert row["backend"] == "virtual-rig"
    assert row["errors"] == "measured"
    assert row["position_bound"] < 0.005
    assert len(list(Path("rig-logs").iterdir())) == 1


def test_faults_fail_their_episode_and_a_lost_link_keeps_the_earlier_ones():
    with VirtualRig("BearingAngle", lockstep=True) as rig:
        done = np.zeros(())

        def unlucky(observation):
            """By the episodes done, of which it hears only once the rig is driven."""
            if done and np.any(rig.currents()):
                rig.inject("stuck_sensor" if done < 2 else "unplug", 0)
            return np.full(8, np.nan if not done and np.any(rig.currents()) else 0.1)

        def progress(more):
            rig.repair()
            done[...] += more

        result = evaluate("BearingAngle", unlucky, 5, rig=Wiring(rig.ports), progress=progress)
    assert [episode.ending for episode in result.episodes] == ["policy_fault", "rig_fault", "link_lost"]
    assert "stuck" in result.episodes[1].cause
    assert result.score is None


@pytest.mark.parametrize(("then", "kept"), [("0.1", 2), ("0.2", 0)])
def test_an_interrupted_run_on_a_wired_rig_keeps_its_episodes_unless_the_policy_has_changed(
    magswarm, monkeypatch, then, kept
):
    Path("late.py").write_text(LATE)
    Path("six.toml").write_text(Path("brief.toml").read_text().replace("= 3", "= 6"))
    begun, reset = [], HardwareEnv.reset

    def counted_reset(env, seed):
        begun.append(seed)
        if len(begun) == 3:
            raise KeyboardInterrupt
        return reset(env, seed=seed)

    monkeypatch.setattr(HardwareEnv, "reset", counted_reset)
    with VirtualRig("six.toml", lockstep=True) as rig:
        line = "bench --task six.toml --policy late.py:Late --backend hardware --episodes 3"
        line += "".join(f" --port {port}" for port in rig.ports)
        monkeypatch.setenv("LEVEL", "0.1")
        assert magswarm(line)[0] == 130
        assert not np.any(rig.currents())
        monkeypatch.setenv("LEVEL", then)
        assert magswarm(line)[0] == 0
    episodes = load_result(next(Path("results").glob("*/*.json"))).episodes
    assert begun[3:] == [0, 1, 2][kept:]
    assert [each.mean_power for each in episodes] == pytest.approx([episodes[-1].mean_power] * 3)


def test_a_policy_that_hangs_in_the_simulator_never_drives_a_rig():
    with VirtualRig("BearingAngle", lockstep=True) as rig, pytest.raises(ValueError, match="not let near the coils"):
        evaluate("BearingAngle", lambda observation: time.sleep(9), 1, rig=rig, timeout=0.2)


def test_a_short_calibration_says_what_it_leaves_open(magswarm):
    status, out, _ = magswarm("calibrate --backend virtual-rig --duration 15")
    assert status == 0
    assert "backend of the log: virtual-rig" in out
    assert "cannot determine bias 0-1" in out
    assert magswarm(f"calibrate --log {next(Path('rig-logs').iterdir())} --out again.toml")[0] == 0
    assert Path("again.toml").read_text() == Path("rig.toml").read_text()


@pytest.mark.slow
def test_calibration_narrows_the_gap(magswarm):
    _, out, _ = magswarm("gap --task short.toml --policy exact-model --episodes 1 --duration 200 --json")
    before, after = json.loads(out)
    assert before["rig"]["position_bound"] > 0.007 > 0.005 > after["rig"]["position_bound"]
    assert before["trajectory_position_error"] > 2 * after["trajectory_position_error"]
    assert after["sim"]["episodes"] == 59
    assert after["rig"]["episodes"] == 1
    assert after["trajectory_attitude_error"] is None
    assert "its four rows are those" in magswarm("verify gap")[1]
    assert imread(next(Path("gap").glob("*/overlay.png"))).std() > 0.05


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bench --backend virtual-rig", "name it with --task"),
        ("bench --backend hardware --task TrackNear", "--policy"),
        ("bench --backend hardware --task TrackNear --policy zero", "a --port for each of its 2"),
        ("bench --backend virtual-rig --task TrackNear --option noise=2", "option of the simulator"),
        ("bench --backend hardware --task TrackNear --policy zero --jobs 2", "one episode at a time"),
        ("bench --port a", "add --backend hardware"),
        ("bench --task absent.toml", "absent.toml: No such file"),
        ("calibrate", "give one source"),
        ("calibrate --log short.toml", "no header"),
        ("calibrate --backend virtual-rig --out short.toml", "exists"),
        ("calibrate --port absent0 --port absent1", "cannot open absent0"),
        ("calibrate --port a --port b --marker absent.py:angle", "no file absent.py"),
        ("gap --task Docking --calibration short.toml", "not of Docking"),
        ("gap --episodes 0", "episodes must be"),
        ("rig serve --fault unplg", "did you mean 'unplug'"),
        ("design coil --wire awg21", "unknown wire"),
        ("design coil --mass 0.1", "not one turn fits"),
        ("design coil --height 0.001", "raise its height"),
        ("design coil --voltage nan", "voltage: "),
    ],
)
def test_bad_input_gets_one_line_and_status_2(magswarm, line, message):
    status, _, err = magswarm(line)
    (complaint,) = err.strip().splitlines()
    assert status == 2, complaint
    assert message in complaint, complaint
    assert Path("short.toml").read_text() == SHORT


FAILING = """
import runpy
import hardware_env

class Failing(runpy.run_path({lab!r})["LabRig"]):
    def drive(self, command):
        if command.start > self.epoch + {seconds}:
            raise {error}
        return super().drive(command)
"""


@pytest.mark.parametrize(
    ("error", "seconds", "status", "cause"),
    [
        ("hardware_env.SafetyStop('too hot')", 40, 2, "too hot"),
        ("KeyboardInterrupt", 40, 130, "Ctrl-C"),
        ("hardware_env.LinkError('unplugged')", 1, 2, "unplugged"),
    ],
)
def test_a_calibration_that_is_cut_short_keeps_its_log_and_fits_what_it_has(magswarm, error, seconds, status, cause):
    lab = str(Path(__file__).parents[1] / "hardware_env/lab_rig.py")
    Path("failing.py").write_text(FAILING.format(lab=lab, seconds=seconds, error=error))
    ended, _, err = magswarm("calibrate --driver failing.py:Failing --range-bias 0.006")
    (log,) = Path("rig-logs").iterdir()
    assert ended == status
    assert cause in err
    assert len(log.read_text().splitlines()) == pytest.approx(3 + seconds / 0.1875, abs=1)
    if seconds == 1:
        assert "cannot be fitted" in err
        assert not Path("rig.toml").exists()
        return
    record = tomllib.loads(Path("rig.toml").read_text())["calibration"]
    assert record["notes"][0] == f"the excitation was cut short: {cause}"
    assert record["gain 0-1"]["value"] == pytest.approx(0.85, abs=3 * record["gain 0-1"]["uncertainty"])


def test_a_rough_rigs_result_says_so_replays_and_has_a_board_of_its_own(magswarm):
    line = "bench --task brief.toml --policy exact-model --backend virtual-rig --episodes 1 --jobs 1 --json --out"
    (plain,), (rough,) = (json.loads(magswarm(f"{line} {more}")[1]) for more in ("plain", "rough --rough"))
    assert "rough_rig" not in plain
    assert rough["rough_rig"]
    assert rough["score"] != plain["score"]
    assert "scored: 1 episodes replay" in magswarm("verify rough --task brief.toml --policy exact-model --jobs 1")[1]
    status, _, err = magswarm("compare", *map(str, Path().glob("*/*/*.json")))
    assert status == 2
    assert "on rough virtual-rig 0" in err
    assert "different boards" in err
