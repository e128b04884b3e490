"""Raw observations, against the plain env, the true state and the actions given."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magswarm_env import MagSwarmEnv, ObservationLayout, get_task, parallel_env
from magswarm_env.wrappers import OrbitNormalized

TASKS = ["TrackNear", "Triangle", "BearingAngle", "Formation6DoF", "OrbitKeeping"]


@pytest.mark.parametrize("name", TASKS)
def test_the_estimates_come_first_and_the_last_action_last(name):
    plain = MagSwarmEnv(name, delay=2)
    raw = MagSwarmEnv(name, delay=2, observe="raw")
    assert raw.task.fingerprint == plain.task.fingerprint
    plain.reset(seed=1)
    observation, _ = raw.reset(seed=1)
    assert not raw.readings(observation).last_action.any()
    for action in np.random.default_rng(0).uniform(-0.1, 0.1, (4, raw.task.action_size)):
        expected, *_ = plain.step(action)
        observation, *_ = raw.step(action)
        assert observation in raw.observation_space
        assert np.array_equal(observation[: len(expected)], expected)
        assert np.array_equal(plain.decode(observation).separation, raw.decode(expected).separation)
        assert raw.readings(observation).last_action == pytest.approx(action, abs=1e-7)
