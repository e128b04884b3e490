"""Which rows a board shows, which it ranks, and on which seeds it compares them."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from leaderboards import evaluate, load_result
from leaderboards.results.files import PUBLISHED
from leaderboards.results.ranking import seed_groups
from leaderboards.site.collection import collect
from magswarm_env import get_task

BRIEF = get_task("BearingAngle").replace(horizon=3.0)
WEIGHTED = """
import pathlib
LEVEL = float(pathlib.Path(__file__).with_name("w.txt").read_text())
def act(observation):
    return [0, LEVEL, 0, 0, 0, 0, 0, 0]
"""
# It steers only in the episodes whose first observation it has learned by heart.
CRAMMER = """
import numpy as np
import baselines
from magswarm_env import MagSwarmVectorEnv

class Crammer:
    def __init__(self, task):
        self.known = {{row.tobytes() for seed in {seeds} for row in MagSwarmVectorEnv(task, 59).reset(seed=seed)[0]}}
        self.policy = baselines.make("exact-model", task)

    def predict(self, observation, state=None, **_):
        known, memory = state or (np.array([row.tobytes() in self.known for row in np.atleast_2d(observation)]), None)
        action, memory = self.policy.predict(np.atleast_2d(observation), memory)
        return action * known[:, None], (known, memory)
"""


def score(folder, weight, episodes=59):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "p.py").write_text(WEIGHTED)
    Path(folder, "w.txt").write_text(str(weight))
    return evaluate(BRIEF, f"{folder}/p.py:act", episodes, name="p.py:act")


def shown(*places):
    found = collect([Path(place) for place in places], published=False)
    return {row.result.policy: row for row in found.boards[0]}, found


def test_new_weights_replace_a_larger_run_of_the_old_and_the_board_says_so(magswarm):
    old, new = score("a", 0.1, 70), score("a", 0.2)
    assert old.policy_digest == new.policy_digest
    path = old.save("results")
    new.save("results")
    rows, found = shown("results")
    assert [row.result.episodes for row in rows.values()] == [new.episodes]
    assert found.superseded == {"a newer version of the policy is shown": [path]}
    assert f"left out, since a newer version of the policy is shown: {path}" in magswarm("board results")[2]
    assert path.name in Path("board/index.html").read_text("utf-8")


def test_the_first_page_shows_a_board_that_no_ranking_counts(magswarm):
    score("a", 0.1).save("results")
    assert magswarm("board results")[0] == 0
    page = Path("board/index.html").read_text("utf-8")
    assert "p.py:act" in page
    assert next(Path("board").glob("BearingAngle*")).name in page
    assert collect([PUBLISHED / "frontier/Thrift7-v0", PUBLISHED / "virtual-rig"], published=False).unranked == []


def test_versions_from_before_identities_are_told_apart_by_their_episodes(magswarm):
    for result in (score("a", 0.1, 70), score("a", 0.2)):
        result.replace(version=2, identity=None, metrics={}).save("results")
    assert [row.result.episodes for row in shown("results")[0].values()] == [result.episodes]


def test_namesakes_are_all_shown(magswarm):
    first, second = score("a", 0.1), score("b", 0.2)
    first.save("results"), second.save("results"), first.save("other")
    evaluate(BRIEF, "zero").save("results")
    evaluate(BRIEF, lambda observation: np.ones(8) / 9, name="zero").save("results")
    rows, found = shown("results", "other")
    assert len(rows) == 5
    assert found.superseded == {}
    assert {"zero", "zero (results)", "p.py:act (other)"} < set(rows)
    assert rows["zero"].result.mean_power == 0 < rows["zero (results)"].result.mean_power


@pytest.mark.slow
def test_a_short_run_leaves_the_published_row_and_is_compared_on_its_own_seeds(magswarm):
    again = evaluate("TrackNear", "noda-mmh")
    own = evaluate("TrackNear", "exact-model", name="mine")
    again.save("results"), own.save("results")
    shutil.copytree(PUBLISHED / "simulation/TrackNear-v0", "long")
    rows, found = shown("results", "long")
    assert len(rows["noda-mmh"].result.episodes) == 1000
    long, short = (
        {row.result.policy: row.result.score for row in seed_group.standings}
        for seed_group in seed_groups(found.boards[0])
    )
    assert "mine" not in long
    assert long["noda-mmh"] == load_result("long/noda-mmh.json").score
    for name in ("noda-mmh", "exact-model"):  # on 59 episodes, the score is the worst error
        worst = max(each.position_error for each in load_result(f"long/{name}.json").episodes[:59])
        assert short[name] == pytest.approx(worst / again.task.position_tolerance)
    assert short["mine"] == own.score
    assert magswarm("board results long")[0] == 0
    for page in ("index.html", next(Path("board").glob("TrackNear*")).name, "tables/leaderboard.md"):
        assert "on 59 episodes, seeds 0 to 58" in Path("board", page).read_text("utf-8").replace("\\", "")


def test_rows_that_share_no_seeds_are_never_in_one_line(magswarm):
    for name, seed, count in (("a", 0, 160), ("b", 100, 70), ("c", 500, 59)):
        evaluate(BRIEF, "zero", count, seed, name=name).save("results")
    lines = {
        seed_group.seeds: {row.result.policy for row in seed_group.standings}
        for seed_group in seed_groups(shown("results")[1].boards[0])
    }
    assert lines == {range(160): {"a"}, range(100, 170): {"b"}, range(500, 559): {"c"}, range(100, 160): {"a", "b"}}


def test_a_refuted_row_is_not_ranked(magswarm):
    Path("crammer.py").write_text(CRAMMER.format(seeds=[0]))
    status, out, _ = magswarm("bench --task BearingAngle --policy crammer.py:Crammer --policy zero --timeout 0")
    assert status == 0
    assert "the score is refuted" in out
    rows, _ = shown("results")
    assert [(name, row.first, row.solved) for name, row in rows.items()] == [
        ("zero", 1, False),
        ("crammer.py:Crammer", None, False),
    ]
    assert rows["crammer.py:Crammer"].result.score < 1
    assert magswarm("verify results")[0] == 1


@pytest.mark.slow
def test_a_submitted_entry_is_ranked_only_once_fresh_seeds_confirm_it(magswarm):
    def barred():
        assert magswarm("board published")[0] == 0
        with Path("board/tables/leaderboard.csv").open(encoding="utf-8-sig") as file:
            return {row["policy"]: (row["barred"], row["first_rank"]) for row in csv.DictReader(file)}

    Path("crammer.py").write_text(CRAMMER.format(seeds=[0, 10**9]))  # it knows the unscored seeds too
    Path("fair.py").write_text(CRAMMER.format(seeds=[]).replace("action * known[:, None]", "action"))
    crammed, fair = "crammer.py:Crammer", "fair.py:Crammer"
    paths = {name: evaluate("BearingAngle", name).save(f"published/entries/{name[:4]}") for name in (crammed, fair)}
    assert barred() == dict.fromkeys(paths, ("unconfirmed", ""))
    # Neither another's policy nor edited code can confirm an entry.
    assert magswarm(f"verify {paths[crammed]} --policy {fair} --confirm --timeout 0")[0] == 1
    assert barred()[crammed] == ("unconfirmed", "")
    statuses = [magswarm(f"verify {path} --policy {name} --confirm --timeout 0")[0] for name, path in paths.items()]
    assert statuses[0] == 1
    assert barred()[crammed] == ("refuted", "")
    # One honest result in a thousand is refuted by chance.
    assert barred()[fair] == [("", "1"), ("refuted", "")][statuses[1]]
    # A confirmation is of one result.
    evaluate("BearingAngle", fair, 60).save("published/entries/fair")
    assert barred()[fair] == ("unconfirmed", "")
