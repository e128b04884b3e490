import os
import subprocess
import sys
from pathlib import Path

import pytest

from leaderboards import evaluate, load_result, publish
from leaderboards.results.audit import faults
from leaderboards.results.files import PUBLISHED
from magswarm_env import get_task


def test_the_published_files_fit_in_eight_megabytes():
    assert sum(path.stat().st_size for path in PUBLISHED.rglob("*") if path.is_file()) < 8e6


def test_one_baselines_rows_are_rebuilt_and_the_others_are_kept(tmp_path, monkeypatch):
    task = get_task("BearingAngle").replace(horizon=2.0)
    for name, value in {
        "PUBLISHED": tmp_path,
        "SUITES": {"classic": [task]},
        "EPISODES": 59,
        "thread_count": lambda: 1,
    }.items():
        monkeypatch.setattr(publish, name, value)
    (folder := tmp_path / "simulation" / task.name).mkdir(parents=True)
    for name in ("zero", "random"):
        (folder / f"{name}.json").write_text("old")
    publish.main(["simulation"], ["zero"])
    rebuilt = load_result(folder / "zero.json")
    assert rebuilt.score == pytest.approx(evaluate(task, "zero").score, rel=1e-4)
    assert faults(rebuilt) == []
    assert (folder / "random.json").read_text() == "old"
    assert list(tmp_path.iterdir()) == [tmp_path / "simulation"]


def test_the_check_of_a_submitted_entry(tmp_path):
    script = Path(__file__).parents[2] / ".ci/entry"
    result = evaluate("BearingAngle", lambda observation: [0.0] * 8, name="idle")
    folder = tmp_path / "pull/leaderboards/published/entries/ann"
    path = result.replace(score=0.1).save(folder)

    def check():
        bins = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        return subprocess.run([script, "pull"], cwd=tmp_path, env=os.environ | {"PATH": bins}, capture_output=True)

    assert b"the score is given as 0.1" in check().stdout
    path.rename(folder / "confirmation-1.json")
    assert b"only a maintainer" in check().stderr
