"""Each level of a ladder is the task that was given, at the level that it names."""

import json
from pathlib import Path

import pytest

from leaderboards import evaluate
from leaderboards.results.files import read_record
from leaderboards.results.robustness import Robustness, Rung, possible_levels, stressed_task
from magswarm_env import get_task
from magswarm_env.tasks import Range, save_task

SHORT = get_task("BearingAngle").replace(horizon=30.0)


def test_a_ladder_sets_out_from_the_tasks_own_level():
    degraded = get_task("Degraded")
    assert possible_levels(degraded, "delay") == [5, 8, 16, 32]
    assert possible_levels(degraded, "mismatch") == [12, 16, 32, 48]
    assert possible_levels(get_task("TrackNear", noise=0), "noise")[:3] == [0, 1, 1.5]
    assert stressed_task(degraded, "noise", 2) == degraded.replace(noise=2)


def test_a_range_is_scaled_to_have_the_level_as_its_middle():
    others = Range(key="mismatch", min=0.0, max=2.0)
    task = SHORT.replace(noise=2.0, randomised=[Range(key="noise", min=1.0, max=3.0), others])
    assert possible_levels(task, "noise")[:2] == [2, 3]
    assert stressed_task(task, "noise", 6) == task.replace(
        noise=6.0, randomised=[Range(key="noise", min=3.0, max=9.0), others]
    )


def test_the_command_scores_its_options_and_ranges(magswarm):
    task = SHORT.replace(noise=1.0, randomised=[Range(key="noise", min=0.5, max=1.5)])
    save_task(task, "mine.toml")
    status, out, _ = magswarm("robustness --task mine.toml --option delay=1 --policy pid --json")
    (row,) = json.loads(out)
    given = task.replace(delay=1)
    assert status == 0
    assert [row[factor]["levels"][0] for factor in ("noise", "delay")] == [1, 1]
    assert {row[factor]["scores"][0] for factor in ("noise", "delay")} == {evaluate(given, "pid").score}
    harder = given.replace(noise=1.5, randomised=[Range(key="noise", min=0.75, max=2.25)])
    assert row["noise"]["scores"][1] == evaluate(harder, "pid").score
    assert "reproduced" in magswarm("verify results --task mine.toml --policy pid --replay 2 --fresh 0")[1]


def test_an_older_record_whose_range_overruled_its_levels_is_refused(magswarm):
    record = read_record(Path(__file__).parents[1] / "formats/robustness-v2.json", Robustness)
    ranged = record.task.replace(randomised=[Range(key="noise", min=0.9, max=1.1)])
    Path("old.json").write_text(record.replace(task=ranged).model_dump_json())
    assert "its levels of noise were never applied" in magswarm("verify old.json")[1]


@pytest.mark.parametrize("collisions", [0, 1])
def test_one_collision_ends_the_ladder_of_a_challenge(collisions):
    rung = Rung(factor="noise", level=1, score=0.5, scores=(0.5,), barring_collisions=collisions)
    assert rung.solved == (not collisions)


def test_a_policy_that_fails_by_itself_is_reported_with_the_cause(magswarm):
    Path("mine.py").write_text("def broken(observation):\n    raise KeyError('lost')")
    _, _, err = magswarm("robustness --task brief.toml --policy mine.py:broken --json --timeout 0")
    assert "the policy itself failed: 59 × KeyError" in err
