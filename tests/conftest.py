import os

import gymnasium as gym
import pytest
from hypothesis import settings

import magswarm_env

os.environ.setdefault("OMP_NUM_THREADS", "1")  # for torch: the test workers already fill the cores
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture(params=list(magswarm_env.TASKS), ids=lambda task_id: task_id.split("/")[1])
def task_id(request):
    return request.param


@pytest.fixture
def env(task_id):
    with gym.make(task_id) as env:
        env.action_space.seed(0)
        yield env
