"""The safety filter, judged by the simulator's own collisions."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import baselines
from baselines import SafetyFilter
from baselines.control.safety.forces import PairForces, within_peak
from baselines.control.safety.worst_case import worst_case
from magswarm_env import MagSwarmVectorEnv, Model, get_task

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples/safety_filter.py"))
Rammer = EXAMPLE["Rammer"]
SHORT = get_task("TrackNear").replace(horizon=25.0)


def actions(policy):
    """The bytes of all that it does in eight episodes."""
    env = MagSwarmVectorEnv(SHORT, 8)
    observation, _ = env.reset(seed=7)
    state = None
    taken = []
    for _ in range(SHORT.steps):
        action, state = policy.predict(observation, state)
        taken.append(action.tobytes())
        observation = env.step(action)[0]
    return taken


def made(name, task):
    return Rammer(task) if name == "rammer" else baselines.make(name, task)


@pytest.mark.parametrize(
    ("name", "task"),
    [
        ("zero", SHORT),
        ("random", get_task("Docking").replace(horizon=25.0)),
        ("rammer", SHORT.replace(delay=5, noise=3.0, disturbance=1.5)),
        ("rammer", get_task("Triangle").replace(horizon=60.0)),
        ("rammer", get_task("Formation6DoF").replace(horizon=200.0)),
        ("rammer", get_task("OrbitKeeping").replace(horizon=500.0)),
    ],
    ids=lambda each: getattr(each, "name", each),
)
def test_it_stops_collisions_that_happen_without_it(name, task):
    assert "collision" in EXAMPLE["endings"](task, made(name, task), 12)
    assert "collision" not in EXAMPLE["endings"](task, SafetyFilter(made(name, task), task), 12)


def test_a_safe_policy_with_memory_keeps_every_bit_of_its_actions():
    policy = baselines.make("exact-model", SHORT)
    assert actions(SafetyFilter(policy, SHORT)) == actions(policy)


def test_clearance_keeps_the_bodies_further_apart():
    env = MagSwarmVectorEnv(SHORT, 4)
    policy = SafetyFilter(Rammer(SHORT), SHORT, clearance=0.04)
    observation, _ = env.reset(seed=0)
    state = None
    least = np.inf
    for _ in range(SHORT.steps):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
        least = min(least, env.state.position[:, 1, 0].min())
    assert 0.20 < least < 0.225


@pytest.mark.parametrize(
    "task",
    [get_task("Triangle", delay=2), get_task("Formation6DoF"), get_task("Swarm", bodies=4)],
    ids=lambda task: task.name,
)
def test_each_lane_gets_the_same_action_in_any_batch(task):
    policy = SafetyFilter(Rammer(task), task, clearance=0.1 if task.turns.any() else 0.2)
    env = MagSwarmVectorEnv(task, 3)
    observation, _ = env.reset(seed=0)
    state = None
    states = [None] * 3
    changed = False
    for _ in range(12):
        action, state = policy.predict(observation, state)
        changed |= state.changed.any()
        assert action in env.action_space
        for lane in range(3):
            alone, states[lane] = policy.predict(observation[lane], states[lane])
            assert np.array_equal(alone, action[lane])
        observation = env.step(action)[0]
    assert changed
    restarted = policy.predict(observation, state, np.array([True, False, False]))[0]
    assert np.array_equal(restarted[0], policy.predict(observation[0])[0])
    assert np.array_equal(restarted[1], policy.predict(observation[1], states[1])[0])


@pytest.mark.parametrize("fidelity", ["resolved", "averaged"])
def test_its_forces_are_the_simulators_within_each_hold(fidelity):
    task = get_task("Triangle", fidelity=fidelity, noise=0, disturbance=0, mismatch=0)
    forces = PairForces(task, worst_case(task))
    env = MagSwarmVectorEnv(task, 5)
    env.reset(seed=0)
    for step in range(4):
        action = np.random.default_rng(step).uniform(-1, 1, (5, *task.action_shape))
        drive = within_peak(np.pad(action.reshape(5, 3, 4, 2), [(0, 0)] * 3 + [(0, 1)]))
        near = forces.encounters(env.state.position, np.tile(np.eye(3), (5, 3, 1, 1)))
        overlaps = Model(task).dynamics.overlaps(np.tile(task.carriers, (5, 1)) * step * task.hold, ahead=0)
        before = env.state.velocity.copy()
        env.step(action.reshape(5, -1))
        found = (env.state.velocity - before) / task.hold
        assert forces.effect(near, drive, overlaps).acceleration == pytest.approx(found, abs=0.01 * np.abs(found).max())


def test_a_wider_observation_reaches_the_policy_whole():
    class Raw:
        observe = "raw"

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.full(8, observation[-1]), (state or 0) + 1

    policy = SafetyFilter(Raw(), SHORT)
    observation = np.array([1.0, 0, 0, 1, np.nan, 0.125])
    action, state = policy.predict(observation, policy.predict(observation)[1])
    assert policy.observe == "raw"
    assert action.tolist() == [0.125] * 8
    assert state.policy == 2
    assert not hasattr(SafetyFilter(baselines.make("zero", SHORT), SHORT), "observe")


def test_a_function_gets_one_lane_at_a_time():
    policy = SafetyFilter(lambda observation: [0] * len(observation) * 2, SHORT)
    action, state = policy.predict(np.array([[1.0, 0, 0, 1], [-0.3, -1, 0, 1]]))
    assert state.changed.tolist() == action.any(axis=1).tolist() == [False, True]


def test_bad_input():
    zero = baselines.make("zero", SHORT)
    for arguments, message in [
        (("zero", SHORT), "predict"),
        ((zero, SHORT, -1), "clearance"),
        ((zero, get_task("Swarm", bodies=201)), "up to 200 bodies"),
    ]:
        with pytest.raises(ValueError, match=message):
            SafetyFilter(*arguments)
    with pytest.raises(ValueError, match="observation must"):
        SafetyFilter(zero, SHORT).predict(np.zeros(3))
    with pytest.raises(ValueError, match="action must be finite"):
        SafetyFilter(lambda observation: np.full(8, np.nan), SHORT).predict(np.zeros(4))


def test_it_keeps_the_charge_to_brake():
    task = get_task("FastDock")
    assert set(EXAMPLE["endings"](task, SafetyFilter(made("random", task), task), 59)) == {"horizon"}


def test_it_allows_for_a_slope_that_a_disturbance_or_a_range_adds():
    level = SHORT.replace(scenario=SHORT.scenario.replace(slope=0.0))
    disturbed = level.replace(disturbances=[{"kind": "slope", "spread": 3e-3}])
    ranged = level.replace(randomised=[{"key": "scenario.slope", "min": 0.0, "max": 3e-3}])
    for task in (disturbed, ranged):
        assert worst_case(task).slope.max() == pytest.approx(3e-3)
        assert "collision" not in EXAMPLE["endings"](task, SafetyFilter(Rammer(task), task), 12)


def test_it_refuses_coils_that_it_cannot_count_on():
    with pytest.raises(ValueError, match="cannot count on braking in Degraded"):
        SafetyFilter(baselines.make("zero", "Degraded"), "Degraded")
