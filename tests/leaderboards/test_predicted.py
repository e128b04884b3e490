import numpy as np
import pytest
from scipy import stats

import baselines
from leaderboards import evaluate
from leaderboards.entries.player import Player
from leaderboards.metrics.kinds import Kind
from leaderboards.results.episode import errors_of
from leaderboards.run.claims import analyse
from leaderboards.run.episodes import run_episodes
from magswarm_env import MagSwarmVectorEnv, get_task


def predicted(task, name="exact-model"):
    analysis = analyse(Player.of(baselines.make(name, task), task))
    return analysis and analysis.predicted


def steady_errors(task, count):
    outcomes = run_episodes(task, baselines.make("exact-model", task), range(5000, 5000 + count))
    return errors_of([outcome.episode for outcome in outcomes], Kind.POSITION)


@pytest.mark.parametrize(
    ("name", "policy", "delay"), [("TrackNear", "dipole-inverse", 2), ("BearingAngle", "exact-model", 0)]
)
def test_the_noise_part_is_the_spread_that_the_simulator_shows(name, policy, delay):
    task = get_task(name, fidelity="averaged", disturbance=0, mismatch=0, delay=delay)
    at_target = tuple(body.replace(start=None, start_spread=0.0, attitude_spread=0.0) for body in task.bodies)
    task, kind = task.replace(bodies=at_target), "position" if task.slides.any() else "attitude"
    env, controller, state, errors = MagSwarmVectorEnv(task, 100), baselines.make(policy, task), None, []
    observation, _ = env.reset(seed=0)
    for _ in range(task.steps):
        action, state = controller.predict(observation, state)
        observation, *_, info = env.step(action)
        errors.append(info[f"{kind}_error"])
    sigmas = stats.norm.isf(1e-3 / (2 * (task.steps // 4 + 1)))
    spread = np.sqrt(np.mean(np.square(errors[task.steps // 2 :])))
    # A hold has five or six readings, and the bound counts five.
    assert 0.95 * spread < getattr(predicted(task, policy), kind).noise / sigmas < 1.15 * spread


def test_it_holds_sharply_and_is_refuted_by_noise_beyond_its_assumptions():
    task = get_task("TrackNear")
    bound, errors = predicted(task).position, steady_errors(task, 300)
    assert max(errors) < bound.bound < 3 * max(errors)
    assert bound.tested(errors).status == "held"
    assert bound.tested(steady_errors(task.replace(noise=4.0), 59)).status == "refuted"
    # One episode in a thousand may be over, so two of them say little, and ten too much.
    assert [bound.tested([1.0] * over + [0.0] * (1000 - over)).status for over in (2, 10)] == ["held", "refuted"]


def test_it_holds_where_the_approach_is_all_that_there_is():
    result = evaluate(get_task("Docking", noise=0, disturbance=0, mismatch=0), "noda-mmh")
    assert 0.8 < result.position_bound / result.predicted.position.bound < 1


def test_rounding_that_no_noise_dithers_counts_as_bounded():
    task = get_task("TrackNear")
    task = task.replace(sensors=task.sensors.replace(range_noise=((0.2, 1e-5),)))
    bound = predicted(task).position
    assert bound.forces > 0.5e-3 > bound.noise
    assert max(steady_errors(task, 20)) < bound.bound


@pytest.mark.parametrize(
    ("task", "reason"),
    [
        (get_task("TrackNear", delay=16), "unstable"),
        (get_task("TrackFar", disturbance=8), "saturate"),
        (get_task("TrackNear", noise=12), "saturate"),
        (get_task("TrackNear").replace(horizon=10.0), "not near its target in time"),
        (get_task("TrackNear").replace(randomised=({"key": "bodies.1.mass", "min": 1, "max": 2},)), "ranges"),
    ],
)
def test_where_an_assumption_fails_there_is_a_reason_and_no_bound(task, reason):
    found = predicted(task)
    assert (found.position, reason in found.reason) == (None, True), found.reason


def test_the_loop_that_is_called_unstable_is():
    assert min(steady_errors(get_task("TrackNear", delay=16), 4)) > 0.02


def test_only_linear_laws_on_the_ground_have_one():
    assert predicted(get_task("TrackNear"), "ppo") is predicted(get_task("OrbitKeeping")) is None


def from_one_start(task, start):
    clamped, glider = task.bodies
    return task.replace(bodies=(clamped, glider.replace(start=(start, 0.0, 0.0), start_spread=0.0)))


def test_it_holds_where_the_ripple_is_all_that_there_is():
    """A slow carrier shakes the glider as it holds the slope."""
    task = from_one_start(get_task("TrackNear", noise=0, mismatch=0), 0.2).replace(carriers=(6.0,), horizon=400.0)
    bound, worst = predicted(task).position, max(steady_errors(task, 20))
    assert bound.bound - bound.ripple < worst < bound.bound
    assert bound.ripple < 6 * worst


@pytest.mark.parametrize(("gain", "mass"), [(0.2, 0.0), (0.0, 0.4)])
def test_it_holds_where_an_error_of_gain_or_mass_slows_the_approach(gain, mass):
    nominal = from_one_start(get_task("TrackNear", noise=0, disturbance=0, fidelity="averaged"), 0.28)
    spread, exact = (
        nominal.replace(scenario=nominal.scenario.replace(gain_spread=share * gain, mass_spread=share * mass))
        for share in (1, 0)
    )
    assert predicted(exact).position.bound < max(steady_errors(spread, 100)) < predicted(spread).position.bound


@pytest.mark.parametrize(("gain", "mass"), [(0.4, 0.0), (0.0, 0.6)])
def test_a_loop_that_only_strong_coils_or_a_light_glider_make_unstable_has_no_bound(gain, mass):
    nominal = from_one_start(get_task("TrackNear", delay=4, noise=0.01, disturbance=0, fidelity="averaged"), 0.201)
    spread, exact = (
        nominal.replace(scenario=nominal.scenario.replace(gain_spread=share * gain, mass_spread=share * mass))
        for share in (1, 0)
    )
    assert max(steady_errors(exact, 20)) < predicted(exact).position.bound < 1e-3 < max(steady_errors(spread, 100))
    assert "unstable" in predicted(spread).reason
