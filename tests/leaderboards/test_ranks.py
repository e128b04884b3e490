"""Paired tests tell rows apart no more often than they say, and `magswarm compare` reports them."""

import itertools
import json

import numpy as np
import pytest

from leaderboards import evaluate, load_result
from leaderboards.results.files import PUBLISHED
from leaderboards.results.pairing import PairedScores, significant
from leaderboards.results.ranking import standings
from leaderboards.results.result import sampled_figures
from magswarm_env import get_task


def errors(rng, episodes, factors, failing=0.0):
    """Of several policies: a seed that is hard for one is hard for all."""
    found = np.exp(rng.normal(0, 0.5, episodes) + rng.normal(0, 0.2, (len(factors), episodes))) * np.c_[factors]
    return np.where(rng.random(found.shape) < failing, np.inf, found)


@pytest.mark.parametrize(("episodes", "failing"), [(10, 0), (30, 0), (59, 0.03), (300, 0.03)])
def test_a_board_of_like_policies_shows_a_difference_once_in_twenty_at_most(episodes, failing):
    rng = np.random.default_rng(episodes)

    def any_verdict():
        pairs = itertools.combinations(errors(rng, episodes, [1.0] * 4, failing), 2)
        return any(significant([PairedScores(*pair, 0.95).p_value for pair in pairs]))

    assert np.mean([any_verdict() for _ in range(300)]) <= 0.06


@pytest.mark.parametrize("episodes", [5, 10, 30, 200])
def test_the_interval_holds_the_true_ratio_at_every_size(episodes):
    rng = np.random.default_rng(episodes)
    low, high = np.transpose([PairedScores(*errors(rng, episodes, [1.3, 1]), 0.95).ratio_interval for _ in range(1500)])
    assert np.mean((low <= 1.3) & (high >= 1.3)) > 0.94
    assert episodes < 200 or np.median(high / low) < 1.15


def test_the_episodes_that_it_asks_for_settle_a_tie():
    rng = np.random.default_rng(0)
    needed = PairedScores(*errors(rng, 100_000, [1, 1.07]), 0.95).episodes_needed

    def verdicts(episodes):
        pairings = [PairedScores(*errors(rng, episodes, [1, 1.07]), 0.95) for _ in range(400)]
        return np.mean([each.p_value <= 0.05 for each in pairings if each.first_leads])

    assert verdicts(needed // 4) < 0.4 < 0.72 < verdicts(needed) < 0.92


def test_a_bad_tail_loses_to_a_worse_median():
    steady, sharp = errors(np.random.default_rng(0), 1000, [1, 0.7])
    sharp[:150] = np.inf
    pairing = PairedScores(steady, sharp, 0.95)
    assert pairing.wins < pairing.losses
    assert pairing.first_leads
    assert pairing.p_value < 1e-6


def test_rows_are_ranked_by_their_pairs():
    base = evaluate(get_task("BearingAngle").replace(horizon=1.0), "zero")
    hardness, noise = np.linspace(0.1, 1, 59), 1 + 0.01 * (-1) ** np.arange(59)

    def row(name, shares):
        sizes = shares * base.task.attitude_tolerance
        scored = tuple(
            e.replace(attitude_error=s if s < 9 else None) for e, s in zip(base.episodes, sizes, strict=False)
        )
        return base.replace(policy=name, episodes=scored, held_out=(), **sampled_figures(base.task, scored))

    rows = [row("d", 1.1 * hardness), row("few", hardness[:10]), row("b", hardness), row("fails", 900 * hardness)]
    rows += [row("a", 0.98 * hardness), row("c", noise * hardness)]
    found = [(each.result.policy, each.rank) for each in standings(rows)]
    assert found == [("a", "1"), ("b", "2–3"), ("c", "2–3"), ("d", "4"), ("few", "–"), ("fails", "–")]


def test_compare_takes_policies_and_results(magswarm):
    stored = PUBLISHED / "simulation/BearingAngle-v0"
    run = json.loads(magswarm("compare zero exact-model --task BearingAngle --episodes 59 --json")[1])
    zero, exact = (load_result(stored / f"{name}.json").episodes[:59] for name in ("zero", "exact-model"))
    ratios = [a.attitude_error / b.attitude_error for a, b in zip(zero, exact, strict=True)]
    assert run["verdict"] == "second"
    assert run["episodes"] == 59
    assert run["episodes_needed"] is None
    assert run["ratio_interval"][0] < run["ratio"] == pytest.approx(np.median(ratios), rel=1e-4)
    same = json.loads(magswarm(f"compare {stored}/zero.json {stored}/zero.json --json")[1])
    assert same["verdict"] == "tie"
    assert same["ratio"] == 1
    assert same["episodes"] == 1000
    out = magswarm(f"compare exact-model {evaluate('BearingAngle', 'zero', seed=500).save('.')}")[1]
    assert all(part in out for part in ("59 episodes on the same seeds", "exact-model is better"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare zero random", "--task"),
        ("compare zero {0}/Docking-v0/zero.json --task TrackNear", "not the task given"),
        ("compare {0}/TrackFar-v0/zero.json {0}/Docking-v0/zero.json", "different boards"),
        ("compare zero sac --task Triangle", "does not run on"),
    ],
)
def test_what_cannot_be_compared_is_refused(magswarm, line, message):
    status, _, err = magswarm(line.format(PUBLISHED / "simulation"))
    assert status == 2, err
    assert message in err, err
