"""Minari and TorchRL, on whole episodes."""

import subprocess
import sys

import gymnasium as gym
import minari
import numpy as np
import pytest

from magswarm_env import get_task
from magswarm_env.wrappers import OrbitNormalized

NAME = "MagSwarm/TrackNear-v0"
# In a process of its own, since importing TorchRL changes settings of the whole process.
TORCHRL = f"""
import gymnasium as gym
import magswarm_env
from torchrl.envs import GymEnv, GymWrapper, PettingZooWrapper
from torchrl.envs.utils import check_env_specs

env = GymEnv({NAME!r}, max_episode_steps=330, task=magswarm_env.get_task("BearingAngle"), frame_skip=2)
check_env_specs(env)
assert len(env.rollout(400)) == 165

env = GymEnv({NAME!r}, max_episode_steps=3, numeric_info=True).auto_register_info_dict()
assert env.rollout(9)["next", "ending"].flatten().tolist() == [0, 0, 1]

env = GymWrapper(gym.make_vec({NAME!r}, 2, max_episode_steps=3, autoreset_mode="SameStep"))
assert env.rollout(6, break_when_any_done=False)["next", "done"][0].flatten().tolist() == [False, False, True] * 2

for numeric_info in (False, True):
    env = PettingZooWrapper(magswarm_env.parallel_env({NAME!r}, max_episode_steps=3, numeric_info=numeric_info))
    check_env_specs(env)
    endings = env.rollout(6, break_when_any_done=False)["next", "body", "info", "ending"]
    assert endings[:, 0].tolist() == [0, 0, 1, 0, 0, 1]
"""


@pytest.mark.filterwarnings("ignore::UserWarning:minari", "ignore:Implicitly cleaning up:ResourceWarning")
@pytest.mark.parametrize("numeric_info", [False, True])
@pytest.mark.parametrize("wrapper", [lambda env: env, OrbitNormalized], ids=["bare", "normalised"])
def test_minari_stores_infos_and_recovers_a_custom_task(wrapper, numeric_info, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    task = get_task(NAME).replace(horizon=0.75, position_tolerance=0.004)
    env = minari.DataCollector(wrapper(gym.make(NAME, task=task, numeric_info=numeric_info)), record_infos=True)
    for seed in range(2):
        errors = [env.reset(seed=seed)[1]["position_error"]]
        errors += [env.step(np.zeros(8, np.float32))[4]["position_error"] for _ in range(4)]
    env.create_dataset("magswarm/short-v0")
    env.close()
    dataset = minari.load_dataset("magswarm/short-v0")
    episode = dataset[1]
    assert episode.infos["ending"].tolist() == [0, 0, 0, 0, 1]
    assert episode.infos["position_error"].tolist() == errors
    again = dataset.recover_environment()
    assert again.unwrapped.task == task
    assert np.array_equal(again.reset(seed=1, options={"minari_autoseed": False})[0], episode.observations[0])


@pytest.mark.slow
def test_torchrl_rolls_out_past_an_ending():
    done = subprocess.run([sys.executable, "-c", TORCHRL], capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
