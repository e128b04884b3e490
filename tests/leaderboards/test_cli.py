import io
import json
from pathlib import Path

import pytest
from matplotlib.image import imread
from PIL import Image

from leaderboards import load_result
from magswarm_env import TASKS

KEYS = (
    "task policy backend episodes failures score position_bound attitude_bound contraction_bound "
    "predicted_bound worst_position_error mean_power energy settling_time clearance failure_bound refuted coverage "
    "solved decentralised cause"
)
POLICIES = """
import numpy as np
print("loading")
def broken(observation):
    print("noise on standard output")
    raise RuntimeError("[red]no[/red] \\x1b[2J good")
def blank(observation):
    return np.full(8, np.nan)
"""


@pytest.fixture(autouse=True)
def policy_files(magswarm):
    Path("mine.py").write_text(POLICIES)
    Path("unfinished.py").write_text("def policy(:")


def test_list_and_help(magswarm):
    status, out, _ = magswarm("list")
    assert status == 0
    assert all(task.name in out for task in TASKS.values())
    assert "dipole-inverse" in out
    assert "bench" in magswarm("")[1]
    assert "--episodes" in magswarm("bench --help")[1]


def test_json_is_all_that_standard_output_holds(magswarm):
    status, out, err = magswarm("bench --task TrackNear-v0 --policy mine.py:broken --policy exact-model --json")
    best, broken = json.loads(out)
    assert status == 0
    assert list(best) == KEYS.split()
    assert list(broken) == KEYS.split()
    assert "100%" in err
    assert best["task"] == "MagSwarm/TrackNear-v0"
    assert best["episodes"] == 59
    assert best["attitude_bound"] is None
    assert best["worst_position_error"] == best["position_bound"] == pytest.approx(best["score"] * 2e-3)
    assert best["contraction_bound"] > best["predicted_bound"] > best["position_bound"]
    assert broken["failures"] == 59
    assert broken["score"] is None
    assert broken["worst_position_error"] is None
    assert best["cause"] is None
    assert broken["cause"][:18] == "59 × RuntimeError:"
    assert "mine.py:broken: 59 × RuntimeError" in err
    saved = [load_result(path).summary() for path in sorted(Path("results").glob("*/*.json"))]
    assert saved == [best, broken]


def test_the_table_ranks_and_shows_causes_as_text(magswarm):
    line = "bench --task BearingAngle --policy mine.py:broken --policy mine:blank --policy zero --policy exact-model"
    status, out, _ = magswarm(f"{line} --option noise=0.5 --out elsewhere --details --timeout 0")
    assert status == 0
    assert out.index("exact-model") < out.index("zero") < out.index("mine.py:broken")
    assert "59 × RuntimeError: [red]no[/red] \\x1b[2J good (mine.py, line" in out
    assert "59 × the action holds NaN" in out
    assert all(part in out for part in ("noise=0.5", "not tested", "sensing", "Gaussian"))
    assert {load_result(path).task.noise for path in Path("elsewhere").glob("*/*.json")} == {0.5}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_policy_file_as_windows_saves_it(magswarm, encoding):
    Path("mine.py").write_text(POLICIES, encoding, newline="\r\n")
    assert "NaN" in magswarm("run --policy mine.py:blank")[1]


def test_an_output_that_is_not_unicode_gets_escapes(magswarm, monkeypatch):
    monkeypatch.setattr("sys.stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert magswarm(f"verify {Path(__file__).parents[1]}/formats/result-v2.json")[0] == 0
    assert rb"\u03b1 0.28 /s" in out.buffer.getvalue()


def test_design_gains(magswarm):
    status, out, _ = magswarm("design gains --task Docking --power 22")
    assert status == 0
    assert all(part in out for part in ("set by the budget", "22 W of 22 W", "attitude_error[0].z"))


def test_run_animates_the_episode(magswarm):
    assert magswarm("run --task Formation6DoF --policy zero --video animation.gif")[0] == 0
    with Image.open("animation.gif") as animation:
        assert animation.size == (640, 360)
        assert animation.n_frames == 151


def test_a_baseline_runs_where_it_can(magswarm):
    rows = json.loads(magswarm("bench --policy sac --option fidelity=averaged --json")[1])
    assert [row["task"].partition(".")[0] for row in rows] == ["MagSwarm/TrackNear", "MagSwarm/Docking"]


def test_run_draws_the_episode(magswarm):
    status, out, _ = magswarm("run --task Docking --seed 3 --out plots/docking.png")
    assert status == 0
    assert out.count(" bound ") == 4
    assert imread("plots/docking.png").std() > 0.05


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bnch", "Did you mean 'bench'"),
        ("bench --episode 60", "--episodes"),
        ("bench --task TrakNear", "did you mean 'TrackNear-v0'"),
        ("bench --policy exact", "did you mean 'exact-model'"),
        ("bench --option nose=2", "did you mean 'noise'"),
        ("bench --option noise=loud", "noise: Input should be a valid number"),
        ("bench --option noise", "KEY=VALUE"),
        ("bench --option task=x", "unknown option 'task'"),
        ("bench --episodes 58", "needs at least 59"),
        ("bench --coverage 99", "coverage must be a share"),
        ("falsify --task all --policy zero", "takes one task"),
        ("run --case mine.py", "not JSON"),
        ("bench --episodes many", "valid integer"),
        ("bench --episodes 100000000", "to 100,000"),
        ("bench --seed -1", "seed must be"),
        ("bench --backend simm", "did you mean 'sim'"),
        ("bench --out mine.py", "it is a file"),
        ("bench --timeout 0 --policy mine.py", "mine.py:policy"),
        ("bench --timeout 0 --policy absent.py:x", "no file absent.py"),
        ("bench --policy mine.py:blnk", "did you mean 'blank'"),
        ("bench --timeout 0 --policy mine.py:np", "is a module"),
        ("bench --timeout 0 --policy unfinished.py:policy", "SyntaxError"),
        ("bench --timeout 0 --policy nowhere:policy", "No module named 'nowhere'"),
        ("bench --jobs 0", "jobs must be"),
        ("bench --jobs 2 --cluster tcp://127.0.0.1:1", "not both"),
        ("bench --cluster nowhere", "as in tcp://host:8786"),
        ("bench --batch 0", "batch must be"),
        ("bench --timeout -1", "timeout must be"),
        ("bench --timeout nan", "timeout must be"),
        ("robustness --episodes 10", "needs at least 59"),
        ("verify absent.json", "no file or folder absent.json"),
        ("verify .", "no result in ."),
        ("verify mine.py", "mine.py: not JSON"),
        ("verify mine.py --replay 3", "needs the --policy"),
        ("verify mine.py --fresh 3", "needs the --policy"),
        ("verify mine.py --policy zero --confirm --replay 3", "leave out --replay"),
        ("bench --policy mine.zip --actions resdual", "did you mean 'residual'"),
        ("bench --policy mine.zip --actions residual,scale=big", "scale must be"),
        ("bench --policy zero --vec-normalize none", "describe one model"),
        ("bench --policy mine.zip --frame-padding ones", "unknown frame padding"),
        ("board mine.py", "mine.py: not JSON"),
        ("board absent", "no file or folder absent"),
        ("board --no-published", "no result to show"),
        ("run --out plot.xyz", "plot format"),
        ("design gains --task TrackNear --power 1", "too little"),
        ("design gains --task TrackNear --coil-model mine.py", "mine.py: "),
        ("train coil-model --radius -1", "radius: Input should be greater than 0"),
        ("train coil-model --thickness 0.2", "no bore"),
        ("train noda --axes 4", "axes must be"),
        ("bench --task Docking --policy drift-consensus", "does not run on Docking-v0"),
        ("bench --task Swarm --option bodies=10001", "from 4 to 10,000"),
        ("bench --timeout 0 --policy mine.zip", "--trust-pickle"),
        ("bench --timeout 0 --policy absent.zip --trust-pickle", "cannot load absent.zip"),
        ("bench --timeout 0 --policy absent.safetensors", "absent.safetensors: No such file"),
        ("run --video animation.mp4", "video format"),
        ("train ppo --task Docking --actions wrnch", "did you mean 'wrench'"),
        ("train nod", "Did you mean 'noda'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(magswarm, line, message):
    status, out, err = magswarm(line)
    (complaint,) = err.removeprefix("loading\n").splitlines()
    assert status == 2
    assert out == ""
    assert message in complaint
    assert not Path("results").exists()
