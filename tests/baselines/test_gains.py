import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines import design_gains
from magswarm_env.physics import Coil, coupling


@pytest.mark.parametrize(
    ("task", "budgets"), [("TrackNear", (20, 24, 28)), ("Docking", (18, 22, 26)), ("Triangle", (20, 28, 36))]
)
def test_a_smaller_budget_gives_a_smaller_rate(task, budgets):
    designs = [design_gains(task, watts) for watts in (*budgets, 1000)]
    assert np.all(np.diff([gains.contraction_rate for gains in designs]) > 0.01)
    assert designs[-1].contraction_rate == pytest.approx(designs[-1].rate_limit, rel=1e-5)
    for gains in designs:
        assert np.linalg.eigvals(np.linalg.solve(gains.mass, gains.matrix)).min() == pytest.approx(
            gains.contraction_rate
        )
    assert [gains.design_power for gains in designs[:-1]] == pytest.approx(budgets, rel=1e-4)


def test_one_axis_has_a_closed_form():
    coil = Coil(radius=0.075, axes=2)
    pull = 0.5e-7 * np.linalg.norm(coupling([0.3, 0, 0], np.eye(3), np.eye(3), coil)[0].reshape(3, 3), 2)
    acceleration = 24 / (2 * coil.power_weight[0]) * pull / 1.15  # that 24 W gives at the farthest start
    assert design_gains("TrackNear", 24, "exact").contraction_rate == pytest.approx(
        (acceleration - 1e-3) / (0.28 * 0.01), rel=1e-4
    )


@pytest.mark.parametrize("budget", [1e-3, 1, 100])
def test_the_papers_power_rows_hold_at_any_budget(budget):
    """With its multiplier at zero they read `[[c · budget · ε, u], [u, 1]] ⪰ 0`, and ε is free."""
    command, scaled = 10.0, cp.Variable(nonneg=True)
    program = cp.Problem(cp.Minimize(scaled), [cp.bmat([[budget * scaled, command], [command, 1]]) >> 0])
    assert program.solve(solver=cp.CLARABEL) == pytest.approx(command**2 / budget, rel=1e-3)


@pytest.mark.parametrize(("task", "budget"), [("Docking", 20), ("Triangle", 25)])
def test_the_running_controller_keeps_to_the_budget(task, budget):
    env, policy = gym.make_vec(f"MagSwarm/{task}-v0", 16), baselines.make("noda-mmh", task, power=budget)
    observation, state, watts = env.reset(seed=0)[0], None, []
    for _ in range(env.task.steps):
        action, state = policy.predict(observation, state)
        observation, _, failed, _, info = env.step(action)
        watts.append(info["power"])
        assert not failed.any()
    assert 0.999 * budget < np.max(watts) <= budget
    assert np.median(info["position_error"]) < 0.01
    assert policy.rates.contraction == design_gains(task, budget).contraction_rate


def test_the_solver_in_the_loop_agrees_with_noda():
    env = gym.make_vec("MagSwarm/Docking-v0", 8, fidelity="averaged")
    outcomes = []
    for name in ("noda-mmh", "optimal-allocation"):
        info = env.step(baselines.make(name, env.task).predict(0.1 * env.reset(seed=0)[0])[0])[4]
        outcomes.append((info["power"], env.state.velocity[:, 1, 0]))
    assert np.allclose(*outcomes, rtol=0.05, atol=1e-5)


def test_extreme_budgets():
    assert design_gains("Docking", 1e12).contraction_rate == pytest.approx(0.28, rel=1e-5)
    with pytest.raises(ValueError, match=r"holding its slope alone takes 15\.\d W"):
        design_gains("Docking", 0.01)


def test_bad_budgets_and_options():
    with pytest.raises(ValueError, match=r"holding its slope alone takes 18\.\d W"):
        design_gains("TrackNear", 5)
    for watts in (0, -1, np.nan, "7"):
        with pytest.raises(ValueError, match="power must be a number above zero"):
            design_gains("TrackNear", watts)
    with pytest.raises(ValueError, match="did you mean 'power'"):
        baselines.make("noda-mmh", "TrackNear", powr=30)
    with pytest.raises(ValueError, match="takes no options"):
        baselines.make("zero", "TrackNear", power=30)
    with pytest.raises(ValueError, match="unknown option of exact-model: 'power'"):
        baselines.make("exact-model", "TrackNear", power=30)
