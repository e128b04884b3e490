"""The sample was pickled by the release, whose classes were in other modules and whose tasks had fewer fields."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from magswarm_env import Estimate, MagSwarmEnv, State, get_task
from magswarm_env.tasks import Range


@pytest.fixture
def stored():
    return pickle.loads((Path(__file__).parent / "frozen-data-v1.pickle").read_bytes())


@pytest.mark.parametrize("name", ["TriangleNormalized", "Formation6DoF", "OrbitKeeping"])
def test_a_task_and_all_its_parts_are_todays(stored, name):
    old = stored["tasks"][name]
    new = get_task(name)
    assert old == new
    assert hash(old) == hash(new)
    assert old.model_dump_json() == new.model_dump_json()
    assert old.replace(noise=2).fingerprint == new.replace(noise=2).fingerprint


def test_a_range_a_state_and_an_estimate_are_todays(stored):
    env = MagSwarmEnv("TrackNear")
    observation, _ = env.reset(seed=0)
    assert stored["range"] == Range(key="noise", min=0, max=1)
    assert type(stored["state"]) is State
    for name, value in vars(env.state).items():
        np.testing.assert_allclose(getattr(stored["state"], name), value, rtol=1e-12)
    assert type(stored["estimate"]) is Estimate
    for old, new in zip(stored["estimate"], env.decode(observation), strict=True):
        np.testing.assert_allclose(old, new, rtol=1e-6)
