"""`magswarm bench` on the ladders, as a user runs it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import baselines
from benchmarks.shortcuts import SHORTCUTS
from leaderboards import load_result
from leaderboards.results.audit import faults
from leaderboards.results.episode import scores
from leaderboards.results.files import PUBLISHED
from leaderboards.results.reach import is_lost, rung_episodes
from leaderboards.run import climb
from leaderboards.run.episodes import run_episodes
from magswarm_env import TASKS
from magswarm_env.tasks import LADDERS

IDLE = """
import numpy as np

class Idle:
    def __init__(self, task):
        self.entries = task.action_size

    def predict(self, observation, state=None, **_):
        return np.zeros((*observation.shape[:-1], self.entries)), None
"""


@pytest.mark.slow
def test_a_climb_stops_at_the_first_rung_that_is_lost_and_its_rows_verify(magswarm):
    status, out, err = magswarm("bench --ladder faults --policy zero --policy kalman --episodes 80 --json")
    rows = {(each["policy"], each["task"][9:-3]): each for each in json.loads(out)}
    assert status == 0
    assert {key: each["episodes"] for key, each in rows.items()} == {
        ("zero", "Faults1"): 59,
        ("kalman", "Faults1"): 80,
        ("kalman", "Faults2"): 59,
    }
    assert [(each["ladder"], each["solved"]) for each in rows.values()] == [
        ("Faults", each) for each in (True, False, False)
    ]
    lost = rows["kalman", "Faults2"]
    assert 0.5 < lost["success"] < 1
    assert lost["ladder_reach"] == 1 + lost["success"]
    assert "Faults" in err
    assert magswarm("verify results")[0] == 0
    (path,) = Path("results").glob("Faults1*/kalman*.json")
    assert "reproduced" in magswarm(f"verify {path} --policy kalman --fresh 0 --replay 5")[1]
    (given_up,) = Path("results").glob("Faults2*/kalman*.json")
    assert "reproduced" in magswarm(f"verify {given_up} --policy kalman --fresh 0 --replay 5")[1]
    assert [len(load_result(each).unscored) for each in (path, given_up)] == [59, 0]
    untested = load_result(path).replace(held_out=())
    assert faults(untested) == ["the unscored episodes, which test its score, are missing"]
    status, out, _ = magswarm("board results")
    assert re.search(rf"1 +kalman +1\.{int(100 * lost['success'])} ", out)
    page = Path("board/frontier.html").read_text("utf-8")
    assert page.count("Solved by kalman.") == 1
    assert page.count("No solution is known here.") == 28
    assert "kalman" in Path("board/tables/frontier.tex").read_text("utf-8")


def test_all_rungs_goes_on_and_an_interrupted_climb_resumes(magswarm, monkeypatch):
    command = "bench --ladder Faults --all-rungs --policy zero --jobs 1 --timeout 0"
    whole = climb.rung_job

    def interrupted(row):
        if row.task.name == "Faults3-v0":
            raise KeyboardInterrupt
        return whole(row)

    with monkeypatch.context() as patch:
        patch.setattr(climb, "rung_job", interrupted)
        assert magswarm(command)[0] == 130
    status, out, err = magswarm(command)
    assert status == 0
    assert "Resumed an unfinished run" in err
    assert len(list(Path("results").glob("Faults*/*.json"))) == 5
    assert re.search(r"1 +zero +0\.00 +0\.00–0\.10 +0\.00", out)


def test_a_central_policy_climbs_the_other_ladders_and_is_told_why_not_array(magswarm):
    Path("idle.py").write_text(IDLE)
    status, out, _ = magswarm("bench --ladder Array --ladder Faults --policy idle.py:Idle --timeout 0")
    assert status == 0
    assert "Array16-v0 scores only decentralised entries" in " ".join(out.split())
    assert [path.parent.name[:7] for path in Path("results").rglob("*.json")] == ["Faults1"]
    for flags in ("--ladder Array", "--task Array36"):
        status, _, err = magswarm(f"bench {flags} --policy idle.py:Idle --timeout 0")
        assert status == 2
        assert "baselines.PerBody" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ladder Fault", "did you mean 'Faults'"),
        ("--ladder Bare --task Docking", "leave out --task"),
        ("--ladder Bare --suite challenge", "any other --suite"),
        ("--all-rungs", "is for --suite frontier"),
        ("--ladder Array --policy kalman", "kalman does not run on Array16-v0"),
        ("--suite frontier --episodes 20", "too few"),
        ("--suite frontier --backend virtual-rig", "one task at a time"),
    ],
)
def test_a_climb_that_cannot_be_made_is_refused(magswarm, flags, message):
    status, _, err = magswarm(f"bench {flags}")
    assert status == 2
    assert message in err


@pytest.mark.parametrize("name", SHORTCUTS)
@pytest.mark.parametrize(
    "rung", [pytest.param(rungs[0], marks=[pytest.mark.slow] * (name == "Array")) for name, rungs in LADDERS.items()]
)
def test_no_shortcut_keeps_an_episode_of_the_easiest_rungs_within_tolerance(rung, name):
    """`python -m benchmarks.shortcuts` tries every rung."""
    task = TASKS[rung]
    outcomes = run_episodes(task, SHORTCUTS[name](task), range(3))
    assert np.all(scores(task, [each.episode for each in outcomes]) > 2)
    assert not any(each.episode.ending == "policy_fault" for each in outcomes)


def test_every_baseline_is_published_as_far_as_it_climbs():
    for rungs in LADDERS.values():
        for name in baselines.supported(rungs[0]):
            for task in map(TASKS.get, rungs):
                if name not in baselines.supported(task):
                    break
                result = load_result(PUBLISHED / "frontier" / task.name / f"{name}.json")
                planned = rung_episodes(task)
                assert len(result.episodes) == planned or is_lost(task, result.episodes, planned)
                if not result.solved:
                    break
