"""The ranking across a suite compares like with like, and ties what no paired test separates."""

import functools
import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from leaderboards import load_result
from leaderboards.results.files import PUBLISHED, write_record
from leaderboards.results.identity import Identity
from leaderboards.results.overall import is_open, overalls
from leaderboards.results.ranking import boards
from leaderboards.results.result import sampled_figures
from leaderboards.results.wording import overall_remarks
from leaderboards.site import collection
from leaderboards.site.collection import collect
from magswarm_env import get_task

TASKS = ("TrackNear", "TrackFar", "Triangle")
MINUTES = itertools.count()


@functools.cache
def published(task, policy="kalman"):
    return load_result(PUBLISHED / "simulation" / f"{task}-v0" / f"{policy}.json")


def made_up(task, name, scores, first_seed=0, digest=None, **identity):
    """A sound result with these scores, which is newer than any made before."""
    model = published(task)
    tolerance = model.task.position_tolerance
    one = model.episodes[0]
    episodes = tuple(
        one.model_copy(update={"seed": seed, "position_error": score * tolerance})
        for seed, score in enumerate(np.asarray(scores).tolist(), first_seed)
    )
    count = max(len(episodes) // 5, 59)
    held_out = [episodes[0].model_copy(update={"seed": first_seed + 10**9 + each}) for each in range(count)]
    flat = (float(np.min(scores)) * tolerance,) * len(model.curves["position"].median)
    fields = {
        "policy": name,
        "policy_digest": digest,
        "identity": Identity(**({"origin": name} | identity)),
        "created": f"2030-01-01T00:00:00.{next(MINUTES):06d}+00:00",
        "seeds": (first_seed, len(episodes)),
        "episodes": episodes,
        "held_out": tuple(held_out),
        "curves": {"position": model.curves["position"].replace(median=flat, worst=flat)},
        "films": {},
    }
    return model.model_copy(update=fields | sampled_figures(model.task, episodes))


def drawn(rng, episodes=59, scale=0.4):
    return scale * rng.lognormal(0, 0.15, episodes)


def ranks(overall):
    return {total.policy: total.barred or (total.rank, total.last_rank) for total in overall.totals}


def test_the_rank_is_by_tasks_solved_and_then_by_the_capped_geometric_mean():
    tasks = ["TrackNear", "Docking", "Formation6DoF"]
    rows = {name: [published(task, name) for task in tasks] for name in ("zero", "pid", "noda-mmh", "kalman")}
    rows["ppo"] = [published(task, "ppo") for task in tasks[:2]]
    (overall,) = overalls(boards([row for own in rows.values() for row in own]))
    assert [(each.rank, each.policy, each.solved, each.run) for each in overall.totals] == [
        (1, "kalman", 3, 3),
        (2, "noda-mmh", 3, 3),
        (3, "pid", 2, 3),
        (4, "ppo", 2, 2),
        (5, "zero", 0, 3),
    ]
    for total in overall.totals:
        capped = [min(row.score or np.inf, 10) for row in rows[total.policy]]
        assert total.mean == pytest.approx(stats.gmean([*capped, 10][:3]))


def test_a_changed_task_does_not_count():
    rows = [published(task, "pid") for task in ("TrackNear", "Docking")]
    easier = rows[1].model_copy(update={"task": get_task("Docking", noise=0)})
    assert not list(overalls(boards([rows[0], easier])))


def test_entries_that_are_alike_are_told_apart_once_in_twenty_at_most_though_the_tasks_share_their_luck():
    rng = np.random.default_rng(0)
    untied = held = 0
    truth = 0.4 * np.exp(0.15 * stats.norm.ppf(0.95))
    for _ in range(100):
        luck = {name: drawn(rng) for name in "abc"}
        (overall,) = overalls(boards([made_up(task, name, luck[name]) for task in TASKS for name in luck]))
        untied += set(ranks(overall).values()) != {(1, 3)}
        held += sum(total.interval[0] <= truth <= total.interval[1] for total in overall.totals)
        assert all(total.interval[0] <= total.mean <= total.interval[1] for total in overall.totals)
    assert untied <= 5
    assert held >= 0.88 * 300


def test_a_real_lead_breaks_a_tie():
    rng = np.random.default_rng(0)
    scales = {"better": 0.3, "same": 0.4, "twin": 0.4}
    rows = [made_up(task, name, drawn(rng, scale=scale)) for task in TASKS for name, scale in scales.items()]
    (overall,) = overalls(boards(rows))
    assert ranks(overall) == {"better": (1, 1), "same": (2, 3), "twin": (2, 3)}


def test_one_lucky_episode_decides_a_task_and_no_rank():
    scores = np.full(59, 0.8)
    unlucky = np.r_[1.01, scores[1:]]
    rows = [made_up(task, "a", scores) for task in TASKS[:2]]
    (overall,) = overalls(boards([*rows, made_up(TASKS[0], "b", unlucky), made_up(TASKS[1], "b", scores)]))
    assert [(total.solved, total.rank, total.last_rank) for total in overall.totals] == [(2, 1, 2), (1, 1, 2)]


def test_entries_are_compared_on_the_same_seeds_or_not_at_all():
    scores = drawn(np.random.default_rng(0), 400)
    spans = {"long": (0, 299), "short": (0, 59), "elsewhere": (300, 359)}
    rows = [made_up(task, name, scores[a:b], a) for task in TASKS for name, (a, b) in spans.items()]
    (overall,) = overalls(boards(rows))
    assert ranks(overall) == {"long": (1, 2), "short": (1, 2), "elsewhere": "other seeds"}
    assert [total.mean for total in overall.totals[:2]] == pytest.approx([scores[:59].max()] * 2)
    assert overall_remarks(overall)[0] == "Each task is scored on 59 episodes, seeds 0 to 58."


def test_a_decentralised_row_counts_and_closes_its_task():
    scores = np.full(59, 0.5)
    rows = [made_up(task, "central", 4 * scores) for task in TASKS[:2]]
    (overall,) = overalls(boards([*rows, made_up(TASKS[0], "local", scores, decentralised=True)]))
    assert [(total.policy, total.solved) for total in overall.totals] == [("local", 1), ("central", 0)]
    assert [board[0].result.task.name for board in overall.boards if is_open(board)] == ["TrackFar-v0"]


def site(tmp_path, monkeypatch, own, shipped=()):
    monkeypatch.setattr(collection, "PUBLISHED", tmp_path / "shipped")
    for folder, results in (("results", own), ("shipped", shipped)):
        (tmp_path / folder).mkdir()
        for result in results:
            write_record(tmp_path / folder / Path(result._new_name()).name, result)
    found = collect([tmp_path / "results"], published=True)
    assert not found.left_out
    return found


@pytest.mark.parametrize(
    ("before", "after", "counted"),
    [
        ({"digest": "old"}, {"digest": "new"}, 1),
        ({"digest": "same"}, {"digest": "same"}, 2),
        ({"digest": "same", "data": {"w": "1"}}, {"digest": "same", "data": {"w": "2"}}, 1),
        ({"digest": "same", "data": {"near": "1"}}, {"digest": "same", "data": {"far": "2"}}, 2),
    ],
    ids=["other code", "the same", "other weights", "weights for each task"],
)
def test_only_one_version_of_a_policy_counts(tmp_path, monkeypatch, before, after, counted):
    scores = np.full(59, 0.5)
    rows = [made_up(TASKS[0], "mine", scores, **before), made_up(TASKS[1], "mine", scores, **after)]
    (overall,) = site(tmp_path, monkeypatch, rows).overalls
    assert overall.totals[0].run == counted
    assert [result.task.name for result in overall.outdated] == ["TrackNear-v0"] * (2 - counted)


def test_an_object_that_is_seen_to_change_loses_its_earlier_rows(tmp_path, monkeypatch):
    rows = [
        made_up(task, "mine", np.full(59, score)) for task, score in ((TASKS[0], 0.5), (TASKS[1], 0.5), (TASKS[1], 0.2))
    ]
    (overall,) = site(tmp_path, monkeypatch, rows).overalls
    assert [result.task.name for result in overall.outdated] == ["TrackNear-v0"]


def test_a_short_run_leaves_the_published_ranking_and_gets_a_table_on_its_seeds(tmp_path, monkeypatch):
    shipped = [published(task, name) for task in TASKS[:2] for name in ("kalman", "mpc")]
    own = [made_up(task, "mine", np.full(59, 0.9)) for task in TASKS[:2]]
    whole, short = site(tmp_path, monkeypatch, own, shipped).overalls
    assert whole.totals == next(overalls(boards(shipped))).totals
    assert short.seeds == [range(59)] * 2
    assert ranks(short)["mine"] == (3, 3)


@pytest.mark.parametrize(
    ("factors", "seeds", "shown"),
    [
        ([1, 1.2, 1, 0.85], range(59), {"kalman": 1000}),
        ([1], range(5000, 6500), {"kalman": 1000}),
        ([0.7], range(59), {"kalman": 1000, "kalman (results)": 59}),
    ],
    ids=["rounds otherwise", "longer on other seeds", "changed"],
)
def test_no_local_run_displaces_a_published_one(tmp_path, monkeypatch, factors, seeds, shown):
    row = published("TrackNear")
    scores = np.resize([each.position_error / row.task.position_tolerance for each in row.episodes], len(seeds))
    local = made_up(
        "TrackNear", "kalman", scores * np.resize(factors, len(seeds)), seeds[0], baseline="kalman", origin=None
    )
    episodes = [
        old.model_copy(update={"seed": new.seed, "position_error": new.position_error})
        for old, new in zip(itertools.cycle(row.episodes), local.episodes)
    ]
    local = local.model_copy(update={"episodes": tuple(episodes), **sampled_figures(row.task, episodes)})
    (board,) = site(tmp_path, monkeypatch, [local], [row]).boards
    assert {each.result.policy: len(each.seeds) for each in board} == shown
