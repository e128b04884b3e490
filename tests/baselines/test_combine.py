"""Laws, allocators and coil models, put together through `baselines.combine`."""

import numpy as np
import pytest

import baselines
from magswarm_env import MagSwarmVectorEnv, get_task


def actions(task, policy, steps=5):
    env = MagSwarmVectorEnv(task, 2)
    observation, _ = env.reset(seed=3)
    state = None
    taken = []
    for _ in range(steps):
        action, state = policy.predict(observation, state)
        taken.append(action)
        observation = env.step(action)[0]
    return np.array(taken)


@pytest.mark.parametrize(
    ("name", "parts", "gains"),
    [
        ("dipole-inverse", ("tracking", "inverse", "dipole"), {}),
        ("learned-model", ("tracking", "inverse", "learned"), {"rate": 0.1, "observer": 0.2}),
        ("optimal-allocation", ("designed", "optimal", "learned"), {"rate": 0.1}),
        ("pid", ("pid", "inverse", "dipole"), {"damping": 1.0}),
        ("drift-consensus", ("consensus", "noda", "learned"), {"gain_scale": 0.5}),
    ],
)
def test_each_baseline_is_a_combination(name, parts, gains):
    task = get_task("TriangleNormalized")
    combined = baselines.combine(task, *parts, **gains)
    assert np.array_equal(actions(task, combined), actions(task, baselines.make(name, task, **gains)))


@pytest.mark.parametrize("allocator", ["inverse", "noda", "optimal"])
def test_the_simulator_gives_the_accelerations_that_a_users_law_asks_for(allocator):
    task = get_task("Docking", fidelity="averaged", noise=0, disturbance=0, mismatch=0)
    wanted = np.array([4e-4, -0.02])

    def law(error, rate, memory):
        return np.tile(wanted, (len(error), 1)), memory + 1

    policy = baselines.combine(task, law, allocator, memory=1)
    env = MagSwarmVectorEnv(task, 2)
    observation, _ = env.reset(seed=0)
    action, state = policy.predict(observation)
    env.step(action)
    gained = np.column_stack([env.state.velocity[:, 1, 0], env.state.angular_velocity[:, 0, 2]])
    assert gained / task.hold == pytest.approx(np.tile(wanted, (2, 1)), rel=0.02)
    assert policy.predict(observation, state, np.array([True, False]))[1].tolist() == [[1], [2]]


def test_the_state_space_of_the_pid_acts_as_the_pid_near_its_target():
    pid = baselines.make("pid", "Docking")
    linear = baselines.combine("Docking", pid.state_space, model="dipole")
    draws = np.random.default_rng(0)
    observation = draws.normal(0, 0.01, (20, 6))
    state = draws.normal(0, 0.002, (20, 2))
    for own, other in zip(linear.predict(observation, state), pid.predict(observation, state), strict=True):
        assert own == pytest.approx(other, abs=1e-6)


def test_a_law_without_memory_takes_its_state_back():
    policy = baselines.combine("TrackNear", lambda error, rate, memory: (-0.1 * error - 0.5 * rate, memory))
    assert actions(get_task("TrackNear"), policy).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"law": "traking"}, "did you mean 'tracking'"),
        ({"allocator": "best"}, "unknown allocator"),
        ({"damping": 1.0}, "unknown gain of the tracking law"),
        ({"rate": -1}, "above zero"),
        ({"law": "consensus"}, "needs an orbit"),
        ({"memory": 2}, "only for a law that is a function"),
        ({"law": 3}, "law must be"),
        ({"law": max, "rate": 0.1}, "its own gains"),
        ({"law": baselines.StateSpace([], [], [], np.zeros((2, 4)))}, "for 2 coordinates"),
        ({"law": lambda error, rate, memory: error}, "must return"),
        ({"law": lambda error, rate, memory: (error[0], memory)}, "must have shape"),
    ],
)
def test_bad_parts_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        baselines.combine("TrackNear", **arguments).predict(np.zeros(4))


def test_a_state_space_checks_its_shapes():
    with pytest.raises(ValueError, match=r"B must have shape \(1, 2\)"):
        baselines.StateSpace([[1]], [[1]], [[1]], [[1, 1]])
