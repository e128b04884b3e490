"""`pid` follows the linear law that it declares, and solves the ground tasks."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.seeds import FIRST_VALIDATION_SEED
from leaderboards.results.episode import scores
from leaderboards.run.episodes import run_episodes
from magswarm_env import get_task
from magswarm_env.tasks.ground import GROUND_TASKS


@pytest.mark.parametrize("task", GROUND_TASKS, ids=lambda task: task.name)
def test_one_tuning_rule_solves_every_ground_task(task):
    seeds = range(FIRST_VALIDATION_SEED + 1000, FIRST_VALIDATION_SEED + 1016)
    outcomes = run_episodes(task, baselines.make("pid", task), seeds)
    assert scores(task, [outcome.episode for outcome in outcomes]).max() < 0.7


def test_the_simulator_moves_as_the_state_space_says():
    ideal = {"fidelity": "averaged", "field": "dipole", "noise": 0, "disturbance": 0, "mismatch": 0}
    env = gym.make("MagSwarm/Docking-v0", **ideal).unwrapped
    policy = baselines.make("pid", env.task)
    law = policy.state_space
    env.reset(seed=0, options={"position": [[0, 0, 0], [0.18, 0, 0]], "rotation": [np.eye(3)] * 2})
    observation = np.array([0.01, -0.02, 0.02, 0.004, 0, 1])
    y = np.array([0.001, 0.02, -0.0004, 0.004])
    z = np.array([0.01, -0.03])
    # The estimate is a little off the true pose, which the tolerance allows for.
    action, after = policy.predict(observation, z[None])
    env.step(action)
    gained = np.array([env.state.velocity[1, 0], env.state.angular_velocity[0, 2]])
    assert after[0] == pytest.approx(law.A @ z + law.B @ y)
    assert gained / env.task.hold == pytest.approx(law.C @ z + law.D @ y, rel=0.15)


def test_the_integral_waits_in_saturation_and_unwinds_in_it():
    policy = baselines.make("pid", "TrackFar")
    far_out = np.array([5.0, 0, 0, 1])
    assert not policy.predict(far_out)[1].any()
    wound = np.array([[-1000.0]])
    assert policy.predict(far_out, wound)[1] > wound


def test_a_lattice_and_a_state_of_another_size_are_refused():
    assert "pid" not in baselines.supported("Swarm")
    with pytest.raises(ValueError, match="state must have shape"):
        baselines.make("pid", get_task("Docking")).predict(np.zeros(6), np.zeros((1, 3)))
