from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from leaderboards import evaluate, sampled_bound
from leaderboards.bounds.budget import split
from leaderboards.bounds.law import LawRates, law_terms
from leaderboards.metrics.metric import largest
from leaderboards.results.bounds import Budget, SplitBudget, split_weights
from leaderboards.results.certificates import certificates
from magswarm_env import get_task
from magswarm_env.base.statistics import best_bound, certified_rank, contradicts, coverage, failure_bound, sampled_floor


def test_the_rank():
    assert certified_rank(59) == 59
    assert certified_rank(1000) == 962
    for n in (60, 93, 200, 5000):
        assert stats.binom.cdf(certified_rank(n) - 2, n, 0.95) < 0.95 <= stats.binom.cdf(certified_rank(n) - 1, n, 0.95)
    with pytest.raises(ValueError, match="at least 59"):
        sampled_bound(np.ones(58))
    with pytest.raises(ValueError, match="NaN"):
        sampled_bound([np.nan] * 59)


@pytest.mark.parametrize("law", [stats.uniform(), stats.lognorm(2), stats.halfcauchy()], ids=lambda law: law.dist.name)
@pytest.mark.parametrize("episodes", [59, 300])
def test_the_sampled_bound_covers_95_percent_with_95_percent_confidence(law, episodes):
    bounds = [sampled_bound(errors) for errors in law.rvs((4000, episodes), random_state=episodes)]
    assert 0.942 < np.mean(law.cdf(bounds) >= 0.95) < 0.975


def test_failures_count_as_infinite():
    assert sampled_bound([1.0] * 58 + [np.inf]) == np.inf
    assert sampled_bound([1.0] * 962 + [np.inf] * 38) == 1
    assert sampled_bound([1.0] * 961 + [np.inf] * 39) == np.inf


def respond(alpha, lam, departure, time, start=(0.0, 0.0)):
    system = [[0, 1], [-alpha * lam, -alpha - lam]], [[0], [1]], [[1, 0]], [[0]]
    return signal.lsim(system, departure, time, start)[1]


def test_the_papers_formula_is_no_bound_and_ours_is_tight():
    mass, alpha, lam, force, time = 1.15, 1.0, 0.25, 1e-3, np.linspace(0, 100, 500)
    settled = respond(alpha, lam, np.full(500, force / mass), time)[-1]
    budget = Budget(contraction=alpha, convergence=lam, departure=force / mass, error=0, composite=0)
    assert settled == pytest.approx(3.478e-3, rel=1e-3) == budget.bound(100.0)
    assert force / (alpha * np.sqrt(mass * lam)) == pytest.approx(1.865e-3, rel=1e-3)


@given(st.floats(0.1, 2), st.floats(0.1, 2), st.floats(-20, 20), st.floats(-20, 20), st.integers(0, 999))
def test_the_contraction_bound_holds_for_any_departure_within_budget(alpha, lam, error, rate, seed):
    time = np.linspace(0, 40, 400)
    departure = np.repeat(np.random.default_rng(seed).choice([-1.0, 1.0], 8), 50)
    path = np.abs(respond(alpha, lam, departure, time, (error, rate)))
    budget = Budget(
        contraction=alpha, convergence=lam, departure=1, error=abs(error), composite=abs(rate + lam * error)
    )
    assert np.all(np.maximum.accumulate(path[::-1])[::-1] <= budget.bound(time) * (1 + 1e-9))


def test_the_departure_is_recovered_from_the_motion():
    time = np.linspace(0, 0.1875, 25 * 40 - 39)
    path = respond(0.4, 0.3, 1e-3 + 2e-3 * np.sin(16 * np.pi * time), time, (5e-3, 0))[::40]
    terms = law_terms(path[None, :, None, None] * [0.6, 0.8, 0], 0.1875 / 24, 0.4, 0.3)
    assert [largest(term).item() for term in terms] == pytest.approx((3e-3, 5e-3, 1.5e-3), rel=0.02)


@pytest.mark.parametrize(("alpha", "lam"), [(0.3, 0.3), (0.3, 0.300001), (1.0, 0.2), (0.2, 1.0)])
def test_the_weights_of_the_split_are_the_norms_of_the_impulse_response(alpha, lam):
    time = np.linspace(0, 150, 30_001)
    g = respond(alpha, lam, 0 * time, time, (0, 1))
    slope = np.gradient(g, time, edge_order=2)
    norms = np.trapezoid(g, time), np.abs(np.diff(g)).sum(), 1 + np.abs(np.diff(slope)).sum()
    assert split_weights(alpha, lam, 10.0) == pytest.approx([*norms, np.exp(-10 * lam), g[2000:].max()], rel=1e-4)


@given(st.floats(0.1, 2), st.floats(0.1, 2), st.sampled_from([0.0, 0.5, 3.0]), st.integers(0, 999))
def test_the_split_bound_holds_on_any_motion_from_its_start_on(alpha, lam, fast_time, seed):
    """No law need have made the motion: the departure is whatever it leaves."""
    rng, time = np.random.default_rng(seed), np.arange(3000) * 0.01
    frequencies = 10 ** rng.uniform(-1.5, 1.5, 5)
    path = 10 ** rng.uniform(-2, 0, 5) @ np.sin(np.outer(frequencies, time) + rng.uniform(0, 7, (5, 1)))
    path += rng.normal(0, 30) * (1 + rng.normal() * time) * np.exp(-min(alpha, lam) * time)
    terms = law_terms(path[None, :, None], 0.01, alpha, lam)
    parts = split(terms, 0.01, LawRates(alpha, lam), fast_time)
    again = parts.slow + np.diff(parts.medium, axis=1) / 0.01 + np.diff(parts.fast, 2, axis=1) / 0.01**2
    assert again == pytest.approx(terms.departure, abs=1e-6 * np.abs(terms.departure).max())
    sizes = {name: np.abs(part).max() for name, part in parts._asdict().items()}
    bound = SplitBudget(contraction=alpha, convergence=lam, **sizes).bound(time[:-1])
    assert np.all(np.maximum.accumulate(np.abs(path[:0:-1]))[::-1] <= 1.001 * bound)


@pytest.mark.parametrize(
    ("episodes", "wanted"), [(1, 0.95), (10, 0.95), (30, 0.95), (59, 0.95), (1000, 0.95), (700, 0.99)]
)
def test_a_scores_interval_holds_the_true_percentile_nine_times_in_ten_at_every_size(episodes, wanted):
    samples, share = np.random.default_rng(episodes).uniform(size=(1500, episodes)), coverage(episodes, wanted)
    floors, bounds = (np.array([end(each, wanted) for each in samples]) for end in (sampled_floor, best_bound))
    assert np.mean(bounds >= share) > 0.935
    assert 0.885 < np.mean((floors <= share) & (share <= bounds)) < 0.97


@pytest.mark.parametrize(("episodes", "rate"), [(10, 0.3), (59, 0.03), (59, 0.06), (1000, 0.03)])
def test_the_failure_bound_covers_the_true_rate(episodes, rate):
    bounds = np.array([failure_bound(failures, episodes) for failures in range(episodes + 1)])
    assert stats.binom.pmf(np.arange(episodes + 1), episodes, rate) @ (bounds >= rate) >= 0.95
    assert stats.binom.cdf(3, episodes, bounds[3]) == pytest.approx(0.05)


def test_a_higher_coverage_takes_more_episodes_and_is_a_board_of_its_own(magswarm):
    assert "needs at least 2,995" in magswarm("bench --task brief.toml --coverage 0.999 --episodes 1000")[2]
    assert "for 99% of episodes, 299 episodes" in magswarm("bench --task brief.toml --policy zero --coverage 0.99")[1]
    usual, rare = (evaluate("brief.toml", "zero", 1000, coverage=share) for share in (0.95, 0.99))
    errors = np.sort([episode.position_error for episode in rare.episodes])
    assert usual.position_bound == errors[961]
    assert rare.position_bound == errors[995]
    assert rare.coverage == 0.99
    assert stats.binom.cdf(994, 1000, 0.99) < 0.95 <= stats.binom.cdf(995, 1000, 0.99)
    assert sampled_bound(errors, 0.99) == rare.position_bound
    usual.save("results"), rare.save("results")
    assert magswarm("verify results --task brief.toml --policy zero --replay 3 --fresh 0")[0] == 0
    assert magswarm("board results")[0] == 0
    assert len(list(Path("board").glob("Docking*.html"))) == 2
    assert magswarm(f"verify {usual.replace(coverage=0.99).save('edited')} --task brief.toml")[0] == 1


def test_a_sampled_bound_is_called_held_only_if_the_test_had_the_power_to_refute_it():
    task = get_task("BearingAngle").replace(horizon=1.0)
    for episodes, status in ((59, "not tested"), (1000, "held")):
        (bound,) = certificates(result := evaluate(task, "zero", episodes))
        others = len(result.unscored)
        over = np.random.default_rng(0).binomial(others, 0.15, 2000)  # three times as often as it claims
        caught = np.mean([contradicts(count, others, episodes) for count in over])
        assert bound.status == status
        assert (caught >= 0.8) == (status == "held")


@pytest.mark.parametrize(("scored", "rank"), [(10, 10), (59, 59), (1000, 962)])
def test_honest_fresh_episodes_contradict_a_bound_once_in_ten_thousand(scored, rank):
    """The share of episodes over the k-th smallest of N is a beta draw."""
    rng = np.random.default_rng(scored)
    over = rng.binomial(200, rng.beta(scored - rank + 1, rank, 3_000_000))
    least = next(count for count in range(201) if contradicts(count, 200, scored))
    assert np.mean(over >= least) < 1.2e-4
    assert np.mean(over >= least - 1) > 0.8e-4


def test_a_scores_interval_holds_at_every_number_of_episodes():
    """Exactly: of N uniform errors, the number under a share p is binomial."""
    for episodes in [*range(1, 400), 1000, 100_000]:
        ranks = np.arange(1.0, episodes + 1)
        floor, bound = sampled_floor(ranks), best_bound(ranks)
        below_floor, below_bound = stats.binom.cdf([floor - 1, bound - 1], episodes, coverage(episodes))
        assert below_bound - below_floor >= 0.9 - 1e-9, episodes
    assert coverage(10) == pytest.approx(0.741, abs=1e-3)
