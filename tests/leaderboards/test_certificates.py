import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from leaderboards import evaluate, sampled_bound
from leaderboards.bounds.budget import law_terms
from leaderboards.metrics.metric import largest
from leaderboards.results.bounds import Budget
from leaderboards.results.ranking import standings
from leaderboards.results.result import sampled_figures
from magswarm_env import get_task
from magswarm_env.base.statistics import certified_rank, contradicts, sampled_floor


def test_the_rank():
    assert (certified_rank(59), certified_rank(1000)) == (59, 962)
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


@pytest.mark.parametrize("episodes", [59, 1000])
def test_a_scores_interval_holds_the_true_percentile_nine_times_in_ten(episodes):
    samples = np.random.default_rng(episodes).uniform(size=(1500, episodes))
    assert 0.89 < np.mean([sampled_floor(each) <= 0.95 <= sampled_bound(each) for each in samples]) < 0.94


@pytest.mark.parametrize(("scored", "rank"), [(10, 10), (59, 59), (1000, 962)])
def test_honest_fresh_episodes_contradict_a_bound_once_in_a_thousand(scored, rank):
    rng = np.random.default_rng(scored)
    bounds = np.concatenate([np.sort(rng.random((5000, scored), np.float32))[:, rank - 1] for _ in range(8)])
    over = rng.binomial(200, 1 - bounds)
    least = next(count for count in range(201) if contradicts(count, 200, scored))
    assert np.mean(over >= least) < 0.0015
    assert np.mean(over >= least - 2) > 0.0008


def test_rows_whose_intervals_overlap_are_tied():
    base = evaluate(get_task("BearingAngle").replace(horizon=1.0), "zero")

    def row(name, low, high, count=59):
        errors = np.linspace(low, high, count) * base.task.attitude_tolerance
        scored = tuple(base.episodes[0].replace(attitude_error=e if e < 9 else None) for e in errors)
        return base.replace(policy=name, episodes=scored, held_out=(), **sampled_figures(base.task, scored))

    rows = row("d", 0, 1.1), row("few", 0, 0.1, 10), row("b", 0, 1), row("fails", 0, 900), row("a", 0, 0.5)
    found = [(each.result.policy, each.rank) for each in standings([*rows, row("c", 0, 1.05), row("e", 0, 1.15)])]
    assert found == [("a", "1"), ("b", "2–4"), ("c", "2–5"), ("d", "2–5"), ("e", "3–5"), ("few", "–"), ("fails", "–")]
