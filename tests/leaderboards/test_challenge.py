"""What solves a challenge task and what cannot, and the ranking across a suite."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import baselines
from leaderboards import evaluate, load_result
from leaderboards.commands import options
from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.entry import Entry
from leaderboards.entries.sources import Source
from leaderboards.results.episode import scores
from leaderboards.results.files import PUBLISHED
from leaderboards.results.overall import overalls
from leaderboards.results.ranking import boards
from leaderboards.results.result import sampled_figures
from leaderboards.run.episodes import run_episodes
from leaderboards.site.player import policy_clips
from magswarm_env import get_task
from magswarm_env.tasks import SUITES

NAMES = [task.name.removesuffix("-v0") for task in SUITES["challenge"]]


def small(name):
    return get_task(name, bodies=4) if name == "OrbitArray" else get_task(name)


def fly(task, policy):
    return [outcome.episode for outcome in run_episodes(task, policy, range(2))]


def published(task, policy, board="simulation"):
    return load_result(PUBLISHED / board / f"{task}-v0" / f"{policy}.json")


class Burner:
    """It steers as a good controller does, with every winding at its peak."""

    def __init__(self, task):
        self.task = task
        self.policy = baselines.make("noda-mmh" if task.orbit else "kalman", task)

    def predict(self, observation, state=None, **_):
        action, state = self.policy.predict(observation, state)
        size = np.prod(self.task.action_shape)
        coils = action[:, :size].reshape(-1, *self.task.action_shape) + 1e-6
        load = np.linalg.norm(coils, axis=3, keepdims=True).sum(axis=2, keepdims=True)
        return np.hstack([(coils / load).reshape(-1, size), action[:, size:]]), state


@pytest.mark.parametrize("name", NAMES)
def test_burning_full_power_solves_nothing(name):
    task = small(name)
    assert scores(task, fly(task, Burner(task))).min() > 1


@pytest.mark.parametrize("name", NAMES)
def test_the_oracle_solves_every_task(name):
    task = small(name)
    assert scores(task, fly(task, BuiltPolicy(Entry(Source.named("oracle")), task))).max() < 1


def test_a_path_through_the_keep_out_zones_solves_nothing_though_the_hulls_never_touch():
    task = get_task("Swap")
    careless = task.replace(bodies=[body.replace(keep_out=None) for body in task.bodies])
    cutter = baselines.make("mpc", careless, keep_out=0.1)
    assert all(0 < episode.clearance < 0.04 for episode in fly(careless, cutter))
    assert [episode.ending for episode in fly(task, cutter)] == ["collision"] * 2


@pytest.mark.parametrize(("task", "solved"), [("Docking", True), ("FastDock", False)])
def test_one_collision_leaves_a_challenge_task_unsolved_whatever_the_score(task, solved):
    good = published("Docking", "kalman")
    crash = good.episodes[0].replace(ending="collision", position_error=None, attitude_error=None)
    episodes = (crash, *good.episodes[1:])
    result = good.model_copy(update={"task": get_task(task), "episodes": episodes})
    assert sampled_figures(result.task, episodes)["score"] < 1
    assert result.solved == result.summary()["solved"] == boards([result])[0][0].solved == solved


def test_a_users_policy_cannot_borrow_the_oracles_sight():
    task = get_task("FastDock")
    result = evaluate(task, baselines.make("oracle", task), name="oracle")
    assert not result.is_oracle
    assert {episode.ending for episode in result.episodes} == {"policy_fault"}


def groups(board):
    """Into how many parts the ranked rows fall, if every row of one part must beat every row of the next."""
    ranked = [row for row in board if row.first]
    return sum(all(row.last <= place or row.first > place for row in ranked) for place in range(1, len(ranked) + 1))


def test_the_published_board_separates_the_methods():
    (overall,) = overalls(boards([load_result(path) for path in PUBLISHED.glob("challenge/*/*.json")]))
    totals = {total.policy: total for total in overall.totals}
    assert totals["oracle"].solved == totals["noda-mmh"].run == 9
    assert overall.totals[0].solved >= 6
    assert max(totals["pid"].solved, totals["dipole-inverse"].solved) <= 2
    assert sum(groups(board) >= 3 for board in overall.boards) >= 6


@pytest.mark.parametrize(("task", "second"), [("Swap", "oracle"), ("FastDock", "zero")])
def test_the_player_of_an_open_task_opens_on_the_oracle(task, second):
    rows = [published(task, policy, "challenge") for policy in ("mpc", "zero", "oracle")]
    assert [name for name, _ in policy_clips(rows, lambda result: None)][:2] == ["mpc", second]


@pytest.mark.slow
def test_a_suite_is_scored_from_the_command_line_and_ends_on_the_overall_table(magswarm, monkeypatch):
    monkeypatch.setattr(options, "SUITES", {"challenge": [get_task("FastDock"), get_task("Degraded")]})
    status, out, _ = magswarm("bench --suite challenge --policy zero --policy oracle --episodes 59 --jobs 1")
    *_, idle, oracle = (line.split() for line in out.split("Result files")[0].strip().splitlines())
    assert status == 0
    assert idle[:3] == ["1", "zero", "0"]
    assert oracle[:3] == ["unranked", "oracle", "2"]
    assert magswarm("board results")[0] == 0
    totals = list(csv.DictReader(Path("board/tables/overall.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["policy"], row["rank"], row["solved"]) for row in totals] == [("zero", "1", "0"), ("oracle", "", "2")]
    rows = json.loads(magswarm("bench --suite challenge --policy zero --json")[1])
    assert [(row["episodes"], row["solved"]) for row in rows] == [(299, False)] * 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bench --suite hard", "classic, challenge"),
        ("bench --suite challenge --task Docking", "not both"),
        ("bench --task Docking --policy oracle --backend virtual-rig", "cannot run on a rig"),
    ],
)
def test_bad_choices_are_refused(magswarm, line, message):
    status, _, error = magswarm(line)
    assert status == 2
    assert message in error
