import numpy as np
import pytest
from scipy import stats

import baselines
from leaderboards import evaluate
from leaderboards.entries.built import BuiltPolicy
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.results.certificates import certificates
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
        (get_task("TrackNear", delay=16), "not near its target in time"),
        (get_task("TrackNear", noise=40), "does not settle"),
        (get_task("TrackFar", disturbance=8), "not near its target in time"),
        (get_task("TrackNear").replace(horizon=10.0), "not near its target in time"),
        (get_task("TrackNear").replace(randomised=({"key": "bodies.1.mass", "min": 1, "max": 2},)), "ranges"),
    ],
)
def test_where_an_assumption_fails_there_is_a_reason_and_no_bound(task, reason):
    found = predicted(task)
    assert found.position is None, found.reason
    assert reason in found.reason, found.reason


def test_only_a_linear_law_on_the_ground_has_one_unasked():
    for task, name in (("TrackNear", "ppo"), ("OrbitKeeping", "noda-mmh")):
        assert analyse(BuiltPolicy.of(baselines.make(name, task), get_task(task)), None).predicted is None


@pytest.mark.parametrize(
    ("name", "policy"),
    [
        ("TrackNear", "ppo-scratch"),
        pytest.param("TrackNear", "kalman", marks=pytest.mark.slow),
        pytest.param("Dock6DoF", "noda-mmh", marks=pytest.mark.slow),
        pytest.param("OrbitKeeping", "noda-mmh", marks=pytest.mark.slow),
    ],
)
def test_it_holds_for_policies_that_declare_nothing_and_in_space(name, policy):
    task = get_task(name)
    found = predicted(task, policy)
    for kind in free_kinds(task):
        worst = max(steady_errors(task, 300, baselines.make(policy, task), kind))
        assert worst < kind.of(found).bound < 3 * worst


def from_one_start(task, start):
    clamped, glider = task.bodies
    return task.replace(bodies=(clamped, glider.replace(start=(start, 0.0, 0.0), start_spread=0.0)))


@pytest.mark.slow
def test_it_holds_where_the_ripple_is_all_that_there_is():
    """With a whole period of ripple to a hold, the glider shakes between the ends of holds and not at them."""
    task = from_one_start(get_task("TrackNear", noise=0, mismatch=0), 0.2).replace(
        carriers=(np.pi / 0.1875,), horizon=200.0
    )
    bound, worst = predicted(task).position, max(steady_errors(task, 20))
    assert bound.bound - bound.ripple - bound.forces < worst < bound.bound < 2 * worst


@pytest.mark.parametrize(("gain", "mass"), [(0.2, 0.0), (0.0, 0.4)])
@pytest.mark.slow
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
    assert predicted(spread).position is None


class Pid:
    """A user's PID on the facing windings, which pull 16.64 mN at their peaks."""

    def __init__(self, task, gains=(0.2, 0.7, 0.02)):
        self.layout, self.hold, self.gains = ObservationLayout(task), task.hold, np.array(gains)

    def predict(self, observation, state=None, **_):
        seen = self.layout.decode(np.atleast_2d(observation))
        error, rate = seen.position_error[:, 0, :1], seen.velocity[:, 0, :1]
        state = 0 * error if state is None else state
        pull = np.clip(np.hstack([error, rate, state]) @ self.gains * 1.15 / 16.64e-3, -1, 1)
        action = np.zeros((len(pull), 8))
        action[:, 0], action[:, 4] = np.sqrt(np.abs(pull)), np.sqrt(np.abs(pull)) * np.sign(pull)
        return action, state + self.hold * error.clip(-0.01, 0.01)


def test_a_users_controller_gets_the_bound_with_no_matrices():
    task = get_task("TrackNear")
    result = evaluate(task, Pid, details=True)
    errors = steady_errors(task, 1000, Pid(task))
    assert max(errors) < result.predicted.position.bound == result.summary()["predicted_bound"] < 2.5 * max(errors)
    assert "times the gain" in list(certificates(result))[1].detail


def test_the_loop_bears_what_its_margins_say_and_no_more():
    plain = get_task("TrackNear", disturbance=0, mismatch=0, fidelity="averaged")
    margins = predicted(plain, Pid(plain)).position.margins
    near = from_one_start(plain.replace(noise=0.0, horizon=200.0), 0.2001)

    def grows(gain=1.0, delay=0):
        task = near.replace(delay=delay)
        return steady_errors(task, 1, Pid(task, gain * Pid(task).gains))[0] > 1e-4

    assert [grows(gain=share * margins.gain) for share in (0.9, 1.1)] == [False, True]
    holds = int(margins.delay / plain.hold)
    assert [grows(delay=holds), grows(delay=holds + 1)] == [False, True]
    assert 0.5 < margins.phase / margins.delay / 0.7 < 1.5  # the crossover is near the damping's gain


def test_a_policy_that_is_not_smooth_at_its_target_gets_no_bound_or_a_true_one():
    class Relay(Pid):
        def predict(self, observation, state=None, **_):
            action, state = super().predict(observation, state)
            return np.sign(action) * np.maximum(np.abs(action), 0.35), state

    task = get_task("TrackNear")
    found = predicted(task, Relay(task))
    assert found.reason or max(steady_errors(task, 1000, Relay(task))) < found.position.bound


def test_a_battery_that_may_run_flat_leaves_no_bound():
    task = get_task("TrackNear")
    energies = [each.energy for each in evaluate(task, "exact-model", details=False).episodes]
    tight = task.replace(bodies=tuple(body.replace(battery=max(energies) / 2) for body in task.bodies))
    ample = task.replace(bodies=tuple(body.replace(battery=5 * max(energies)) for body in task.bodies))
    assert predicted(tight).position is None
    assert predicted(ample).position.bound == pytest.approx(predicted(task).position.bound)


def test_a_policy_with_an_estimator_of_its_own_is_not_probed_for_its_rates():
    task = get_task("TrackNear")
    policy = Pid(task)
    policy.observe, policy.rates = "raw", baselines.make("noda-mmh", task).rates
    assert analyse(BuiltPolicy.of(policy, task), False).response == {}
