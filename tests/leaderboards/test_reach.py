"""Reach: its figure, its interval and its ties; and when a rung is given up."""

import functools

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from leaderboards import Episode, load_result
from leaderboards.metrics.shape import shape_error
from leaderboards.results import reach_wording
from leaderboards.results.files import PUBLISHED
from leaderboards.results.identity import Identity
from leaderboards.results.overall import never, overalls, shipped_boards
from leaderboards.results.ranking import boards
from leaderboards.results.reach import Climb, frontiers, is_lost, looks
from leaderboards.results.result import sampled_figures
from leaderboards.results.wording import board_label
from leaderboards.run.episodes import run_episodes
from magswarm_env import MagSwarmEnv, get_task


@functools.cache
def episode(seed, score):
    """Of a task with a tolerance of 2 mm. A score of None is a collision."""
    errors = {"position_error": score and 2e-3 * score, "attitude_error": score and 0.0}
    return Episode(seed=seed, steps=1, ending="horizon" if score else "collision", cause=None, mean_power=0, **errors)


@functools.cache
def template():
    return load_result(PUBLISHED / "challenge/SpinUp-v0/kalman.json")


def row(rung, name, misses=(), episodes=299, first=0, collisions=(), **fields):
    task = get_task(rung)
    scores = dict.fromkeys(misses, 3.0) | dict.fromkeys(collisions)
    own = tuple(episode(first + seed, scores.get(seed, 0.5)) for seed in range(episodes))
    named = {"policy": name, "identity": Identity(origin=name), "task": task, "episodes": own, "held_out": ()}
    return template().model_copy(update=named | sampled_figures(task, own) | fields)


def ranking(rows, is_published=never):
    return list(frontiers(shipped_boards(boards(rows), "frontier"), is_published))


def table(rows, **options):
    (frontier,) = ranking(rows, **options)
    return {cells[1]: (cells[0], cells[2]) for cells in map(reach_wording.row, frontier.reaches)}


def test_reach_is_the_rungs_solved_and_the_share_on_the_lowest_unsolved():
    rows = [row("Faults1", "a"), row("Faults2", "a", range(10), 59), row("Faults3", "a", range(59), 59)]
    rows += [row("Faults4", "a"), row("Thrift16", "a", range(8)), row("Bare2", "a", range(30), 59)]
    ((reach,),) = (each.reaches for each in ranking(rows))
    assert {name: climb.reach for name, climb in reach.climbs.items()} == {
        "Thrift": 1,
        "Bare": 0,
        "Faults": 2 + 49 / 59,
    }
    assert reach.total == 3 + 49 / 59
    exact = stats.binomtest(49, 59).proportion_ci(1 - 2 * 0.05 / 25)
    assert reach.interval == pytest.approx((3 + exact.low, 3 + exact.high))
    assert not list(overalls(boards(rows)))


def test_a_collision_loses_a_rung_and_no_unsolved_rung_shows_as_whole():
    unscored = (episode(10**9, None),)
    rows = [row("Assemble3", "a", collisions=[298]), row("Assemble3", "b", held_out=unscored), row("Assemble3", "c")]
    assert {name: cells[1] for name, cells in table(rows).items()} == {"c": "1.00", "a": "0.99", "b": "0.99"}


def test_entries_are_tied_unless_their_seeds_tell_them_apart():
    rows = [row("Faults1", name, range(count), 59) for name, count in (("a", 10), ("b", 12), ("same", 10), ("c", 50))]
    assert {name: cells[0] for name, cells in table(rows).items()} == {"a": "1–3", "same": "1–3", "b": "1–3", "c": "4"}


def test_one_episode_that_tips_a_rung_is_no_lead_but_a_ladder_that_was_not_run_is():
    lucky = [row("Faults1", "a", range(8)), row("Faults2", "a", range(10), 59)]
    assert table([*lucky, row("Faults1", "b", range(9))]) == {"a": ("1–2", "1.83"), "b": ("1–2", "0.96")}
    assert table([*lucky, row("Faults1", "b", range(9)), row("Bare1", "a")])["a"][0] == "1"


def test_entries_that_are_alike_are_seldom_told_apart():
    rng = np.random.default_rng(0)
    verdicts = 0
    for _ in range(60):
        misses = [np.flatnonzero(rng.random(59) < 0.4).tolist() for _ in range(4)]
        rows = [row(rung, name, misses.pop(), 59) for rung in ("Faults1", "Bare1") for name in "ab"]
        verdicts += table(rows)["a"][0] != "1–2"
    assert verdicts <= 6


def test_only_the_published_seeds_rank_beside_the_published_rows():
    ours = row("Faults1", "ours")
    rows = [
        row("Faults1", "short", episodes=59),
        row("Faults1", "later", first=500),
        row("Faults1", "lost", range(59), 59),
    ]
    found = table([ours, *rows, row("Faults1", "long", range(9), 1000)], is_published=lambda result: result is ours)
    assert {name: cells[0] for name, cells in found.items() if "seeds" in cells[0]}.keys() == {"short", "later"}
    assert found["long"][1] == "0.96"  # which its 1,000 episodes solve, and their first 299 do not
    assert table([ours, rows[0]]) == {"ours": ("1–2", "1.00"), "short": ("1–2", "1.00")}


def test_an_entry_that_is_slower_than_real_time_is_marked_and_ranked_apart():
    rows = [row("Faults1", "slow"), row("Faults2", "slow", step_time=1.5), row("Faults2", "quick", step_time=0.9)]
    quick, slow = ranking(rows)
    assert [[each.policy for each in frontier.reaches] for frontier in (quick, slow)] == [["quick"], ["slow"]]
    assert "slower than real time" in reach_wording.label(slow)
    assert ["slower" in board_label(board[0].result) for board in boards(rows)] == [False, True, False]
    assert [each.summary()["real_time"] for each in rows] == [True, False, True]


@pytest.mark.parametrize("planned", [59, 100, 299, 1000])
def test_a_rung_is_lost_exactly_when_no_further_episodes_could_solve_it(planned):
    task = get_task("Faults1")
    for misses in range(45):
        best_case = row("Faults1", "a", range(misses), planned)
        assert is_lost(task, best_case.episodes[:59], planned) == (not best_case.solved)
    assert is_lost(task, row("Faults1", "a", collisions=[3]).episodes[:59], planned)
    assert (looks(planned)[0], looks(planned)[-1]) == (59, planned)


def test_giving_up_early_hardly_biases_the_share_and_its_interval_holds():
    """Exactly, over every count of misses at every look."""
    task = get_task("Faults1")
    stops = looks(299)
    allowed = max(misses for misses in range(59) if not is_lost(task, row("Faults1", "a", range(misses)).episodes, 299))

    @functools.cache
    def interval(episodes, misses):
        (board,) = boards([row("Faults1", "a", range(misses), episodes)])
        return Climb((board[0]._replace(barred="refuted"),)).interval

    for true in np.arange(0.8, 1, 0.02):
        going, done, mean, missed = np.ones(1), 0, 0.0, 0.0
        for stop in stops:
            chances = np.convolve(going, stats.binom.pmf(np.arange(stop - done + 1), stop - done, 1 - true))
            first = 0 if stop == 299 else allowed + 1
            for misses in first + np.flatnonzero(chances[first:] > 1e-6):
                low, high = interval(stop, int(misses))
                mean += chances[misses] * (1 - misses / stop)
                missed += chances[misses] * (not low <= true <= high)
            going, done = chances[: allowed + 1], stop
        assert -0.015 < mean - true < 1e-4
        assert missed < 0.02


def test_the_shapes_error_is_what_scipys_best_turn_leaves():
    rng = np.random.default_rng(0)
    targets = get_task("Array36").target
    bent = targets + rng.normal(0, 0.01, (5, 36, 3)) + targets[:, [1]] ** 2 * [0.1, 0, 0]
    moved = bent @ Rotation.random(5, rng).as_matrix() + rng.normal(size=(5, 1, 3))
    expected = [
        Rotation.align_vectors(each - each.mean(axis=0), targets - targets.mean(axis=0))[1] / 6 for each in moved
    ]
    assert shape_error(moved, targets) == pytest.approx(expected)
    cloud = rng.normal(size=(9, 3))
    assert shape_error(-cloud[None], cloud) > 0.3  # a mirror image is no rigid motion


def test_the_shape_is_measured_on_a_lattice_alone_and_against_the_turning_target():
    task = get_task("Swarm", bodies=9, disturbance=0).replace(horizon=1200.0)
    (outcome,) = run_episodes(task, lambda seen: np.zeros(task.action_size), [3])
    env, errors = MagSwarmEnv(task), []
    env.reset(seed=3)
    for step in range(1, task.steps + 1):
        env.step(np.zeros(task.action_size))
        free = np.matvec(task.orbit.transition(10.0 * step), np.hstack([task.target, task.target_velocity]))[:, :3]
        found = env.state.position
        errors.append(Rotation.align_vectors(found - found.mean(axis=0), free - free.mean(axis=0))[1] / 3)
    assert outcome.episode.shape_error == pytest.approx(max(errors[90:]))
    assert not hasattr(run_episodes(get_task("TrackNear"), lambda seen: np.zeros(8), [0])[0].episode, "shape_error")
