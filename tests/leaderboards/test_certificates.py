import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from leaderboards import evaluate, sampled_bound
from leaderboards._contraction import Budget, departures
from leaderboards._evaluate import judge_budget
from magswarm_env._statistics import certified_rank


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
    ((departure, error, composite),) = departures(path[None, :, None, None] * [0.6, 0.8, 0], 0.1875 / 24, 0.4, 0.3)
    assert (departure, error, composite) == pytest.approx((3e-3, 5e-3, 1.5e-3), rel=0.02)


def test_an_understated_budget_is_refuted():
    result = evaluate("TrackNear", "exact-model")
    measured, errors = result.contraction.position, [episode.position_error for episode in result.episodes]
    assert not {e.seed for e in result.episodes} & {e.seed for e in result.contraction.calibration}
    assert judge_budget(result.task, measured.budget, errors) == measured
    assert measured.status == "held"
    understated = measured.budget.model_copy(
        update={"departure": measured.budget.departure / 200, "error": 0, "composite": 0}
    )
    assert judge_budget(result.task, understated, errors).status == "refuted"
    assert judge_budget(result.task, measured.budget, [*errors, np.inf]).status == "refuted"
