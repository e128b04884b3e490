import os
import signal

import gymnasium as gym
import pytest
from hypothesis import settings

from tests.every_task import EVERY_TASK

os.environ.setdefault("OMP_NUM_THREADS", "1")  # for torch: the test workers already fill the cores
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores Ctrl-C, and tests send it
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture(params=EVERY_TASK)
def task_id(request):
    return request.param


@pytest.fixture
def env(task_id):
    with gym.make(task_id) as env:
        env.action_space.seed(0)
        yield env
