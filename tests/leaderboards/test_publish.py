import pytest

from leaderboards import evaluate, load_result, publish
from leaderboards.results.audit import faults
from magswarm_env import get_task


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
