import numpy as np
import pytest
from scipy import stats

import baselines
from leaderboards import evaluate
from leaderboards.entries.built import BuiltPolicy
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.results.episode import errors_of
from leaderboards.run.claims import analyse
from leaderboards.run.episodes import run_episodes
from magswarm_env import MagSwarmVectorEnv, ObservationLayout, get_task


def predicted(task, name="exact-model"):
    return analyse(BuiltPolicy.of(baselines.make(name, task) if isinstance(name, str) else name, task)).predicted


def steady_errors(task, count, policy=None, kind=Kind.POSITION):
    outcomes = run_episodes(task, policy or baselines.make("exact-model", task), range(5000, 5000 + count))
    return errors_of([outcome.episode for outcome in outcomes], kind)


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
    sigmas = stats.norm.isf(1e-4 / (2 * (task.steps // 4 + 1)))
    spread = np.sqrt(np.mean(np.square(errors[task.steps // 2 :])))
    assert 0.95 * spread < getattr(predicted(task, policy), kind).noise / sigmas < 1.07 * spread


def test_it_holds_sharply_and_is_refuted_by_noise_beyond_its_assumptions():
    task = get_task("TrackNear")
    bound, errors = predicted(task).position, steady_errors(task, 300)
    assert max(errors) < bound.bound < 2.2 * max(errors)
    assert bound.tested(steady_errors(task.replace(noise=4.0), 59)).status == "refuted"
    # One episode in a thousand may be over, so ten of a thousand are too many, and none says little.
    statuses = [
        bound.tested([1.0] * over + [0.0] * (count - over)).status for over, count in ((0, 1000), (10, 1000), (9, 9000))
    ]
    assert statuses == ["not tested", "refuted", "held"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("TrackNear", {"disturbance": 0, "mismatch": 0, "delay": 3}),
        ("BearingAngle", {"fidelity": "averaged", "mismatch": 4}),
    ],
)
def test_it_holds_where_the_approach_is_all_that_there_is(name, options):
    """Starts between the corners, and windings whose gains differ from each other, end up worst here."""
    task = get_task(name, noise=0, **options).replace(horizon=30.0)
    (kind,) = free_kinds(task)
    bound, errors = kind.of(predicted(task)).bound, np.array(steady_errors(task, 2000, kind=kind))
    assert np.sum(errors > bound) <= 2
    assert bound < 2 * errors.max()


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
        (get_task("TrackNear", noise=12), "saturate"),
        (get_task("TrackFar", disturbance=8), "not near its target in time"),
        (get_task("TrackNear").replace(horizon=10.0), "not near its target in time"),
        (get_task("TrackNear").replace(randomised=({"key": "bodies.1.mass", "min": 1, "max": 2},)), "ranges"),
    ],
)
def test_where_an_assumption_fails_there_is_a_reason_and_no_bound(task, reason):
    found = predicted(task)
    assert found.position is None, found.reason
    assert reason in found.reason, found.reason


def test_the_loop_that_is_called_unstable_is():
    assert min(steady_errors(get_task("TrackNear", delay=16), 4)) > 0.02


def test_only_linear_laws_on_the_ground_have_one():
    assert predicted(get_task("TrackNear"), "ppo") is predicted(get_task("OrbitKeeping")) is None


def from_one_start(task, start):
    clamped, glider = task.bodies
    return task.replace(bodies=(clamped, glider.replace(start=(start, 0.0, 0.0), start_spread=0.0)))


def test_it_holds_where_the_ripple_is_all_that_there_is():
    """With a whole period of ripple to a hold, the glider shakes between the ends of holds and not at them."""
    task = from_one_start(get_task("TrackNear", noise=0, mismatch=0), 0.2).replace(
        carriers=(np.pi / 0.1875,), horizon=200.0
    )
    bound, worst = predicted(task).position, max(steady_errors(task, 20))
    assert bound.bound - bound.ripple < worst < bound.bound
    assert bound.ripple < 8 * worst


@pytest.mark.parametrize(("gain", "mass"), [(0.2, 0.0), (0.0, 0.4)])
def test_it_holds_where_an_error_of_gain_or_mass_slows_the_approach(gain, mass, monkeypatch):
    nominal = from_one_start(get_task("TrackNear", noise=0, disturbance=0, fidelity="averaged"), 0.28)
    monkeypatch.setattr("leaderboards.bounds.predicted._ROUNDS_IF_MOSTLY_APPROACH", 1)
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


class Pid:
    """A user's PID on the facing windings, which pull 16.64 mN at their peaks."""

    def __init__(self, task, declared_hold=None, gains=(0.2, 0.7, 0.02)):
        self.layout, self.hold, (stiffness, damping, integral) = ObservationLayout(task), task.hold, gains
        self.gains = np.array(gains)
        self.state_space = baselines.StateSpace(
            [[1]], [[declared_hold or task.hold, 0]], [[-integral]], [[-stiffness, -damping]]
        )

    def predict(self, observation, state=None, **_):
        seen = self.layout.decode(np.atleast_2d(observation))
        error, rate = seen.position_error[:, 0, :1], seen.velocity[:, 0, :1]
        state = 0 * error if state is None else state
        pull = np.clip(np.hstack([error, rate, state]) @ self.gains * 1.15 / 16.64e-3, -1, 1)
        action = np.zeros((len(pull), 8))
        action[:, 0], action[:, 4] = np.sqrt(np.abs(pull)), np.sqrt(np.abs(pull)) * np.sign(pull)
        return action, state + self.hold * error.clip(-0.01, 0.01)


def test_a_users_controller_that_declares_its_state_space_gets_the_bound(magswarm):
    task = get_task("TrackNear")
    result = evaluate(task, Pid)
    errors = steady_errors(task, 1000, Pid(task))
    assert max(errors) < result.predicted.position.bound == result.summary()["predicted_bound"] < 2.5 * max(errors)


def test_a_policy_with_an_estimator_of_its_own_is_neither_predicted_nor_probed():
    task = get_task("TrackNear")
    policy = Pid(task)
    policy.observe, policy.rates = "raw", baselines.make("noda-mmh", task).rates
    analysis = analyse(BuiltPolicy.of(policy, task))
    assert "raw readings" in analysis.predicted.reason
    assert analysis.response == {}


def test_a_form_that_the_policy_does_not_follow_gets_none():
    task = get_task("TrackNear")
    assert "state 0 (A and B)" in predicted(task, Pid(task, declared_hold=1.0)).reason
    (weak := Pid(task)).gains /= 10
    assert "acceleration 0 (C and D)" in predicted(task, weak).reason
    assert "1 outputs, for 2 coordinates" in predicted(get_task("Docking"), Pid(task)).reason
    with pytest.raises(ValueError, match=r"B must have shape \(1, 2\)"):
        baselines.StateSpace([[1]], [[1]], [[1]], [[1, 1]])
