"""An ending as a number and as text, and both through `NumpyToTorch`."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch

import hardware_env
import magswarm_env
from magswarm_env import REASONS

NAME = "MagSwarm/TrackNear-v0"
CRASH = {"velocity": [[0, 0, 0], [-5.0, 0, 0]]}
NUMBERS = {"position_error", "attitude_error", "power", "ending", "cost", "is_success"}


def test_the_codes_are_fixed():
    assert REASONS[:5] == ("", "horizon", "collision", "left_track", "escape")


@pytest.mark.parametrize("numeric_info", [False, True])
@pytest.mark.parametrize(("start", "endings"), [(None, [0, 0, 1]), (CRASH, [0, 2])])
def test_every_info_has_the_ending_and_only_the_last_a_reason(start, endings, numeric_info):
    env = gym.make(NAME, max_episode_steps=2, numeric_info=numeric_info)
    infos = [env.reset(seed=0, options=start)[1], *(env.step(np.zeros(8, np.float32))[4] for _ in endings[1:])]
    assert [info["ending"] for info in infos] == endings
    assert all(set(info) == NUMBERS for info in infos[:-1])
    last = infos[-1]
    assert last.get("reason") == (None if numeric_info else REASONS[endings[-1]])
    assert last == pickle.loads(pickle.dumps(last)) == last.copy()
    assert b"magswarm" not in pickle.dumps(last)
    if numeric_info:
        assert type(last) is dict
        assert all(isinstance(value, np.number) for value in last.values())
    else:
        assert json.loads(json.dumps(last)) == last


def test_a_batchs_reasons_behave_as_an_object_array():
    env = gym.make_vec(NAME, 2, max_episode_steps=2)
    env.reset(seed=0)
    env.step(np.zeros((2, 8)))
    env.reset(options={"reset_mask": np.array([True, False])})
    info = env.step(np.zeros((2, 8)))[4]
    assert info["ending"].tolist() == [0, 1]
    assert info["reason"].tolist() == pickle.loads(pickle.dumps(info))["reason"].tolist() == [None, "horizon"]
    assert type(info["reason"] == "horizon") is np.ndarray
    assert (info["reason"] == "horizon").any() is np.True_


@pytest.mark.parametrize("numeric_info", [False, True])
def test_an_agents_last_info(numeric_info):
    env = magswarm_env.parallel_env(NAME, numeric_info=numeric_info)
    env.reset(seed=0, options=CRASH)
    info = env.step(dict.fromkeys(env.agents, np.zeros(4)))[4]["body_0"]
    for each in (info, dict(info), copy.deepcopy(info), pickle.loads(pickle.dumps(info))):
        assert each["ending"] == 2
        assert each.get("reason") == (None if numeric_info else "collision")


@pytest.mark.parametrize("numeric_info", [False, True])
def test_a_rig_gives_the_same_endings(numeric_info):
    task = magswarm_env.get_task(NAME).replace(horizon=30.0)
    with (
        hardware_env.VirtualRig(task, lockstep=True) as rig,
        hardware_env.make(task, rig.ports, numeric_info=numeric_info) as env,
    ):
        infos = [env.reset(seed=0, options={"home": False})[1]]
        while not infos[-1]["ending"]:
            infos.append(env.step(np.array([1, 0, 0, 0, 1, 0, 0, 0], np.float32))[4])
    assert infos[-1]["ending"] == 2
    assert infos[-1].get("reason") == (None if numeric_info else "collision")
    assert (
        set(infos[-1]) - {"reason"}
        == set(infos[0])
        == NUMBERS | {"missed_deadlines", "outliers", "blind_holds", "heat"}
    )


def test_a_single_env_through_numpy_to_torch():
    env = gym.wrappers.NumpyToTorch(gym.make(NAME))
    env.reset(seed=0, options=CRASH)
    info = env.step(torch.zeros(8))[4]
    assert torch.is_tensor(info["ending"])
    assert info["ending"] == 2
    assert info["reason"] == "collision"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"autoreset_mode": "SameStep"},
        {"numeric_info": True},
        {"numeric_info": True, "autoreset_mode": "SameStep"},
        {"numeric_info": True, "vectorization_mode": "sync"},
    ],
    ids=str,
)
def test_a_batch_through_numpy_to_torch(options):
    if "numeric_info" not in options and gym.__version__.startswith("1.1."):
        pytest.skip("Gymnasium 1.1 does not convert through DLPack")
    env = gym.wrappers.vector.NumpyToTorch(gym.make_vec(NAME, 2, max_episode_steps=2, **options))
    plain = gym.make_vec(NAME, 2, max_episode_steps=2)
    for each, zeros in ((plain, np.zeros((2, 8))), (env, torch.zeros(2, 8))):
        each.reset(seed=0)
        each.step(zeros)
        (each if each is plain else env.env).reset(options={"reset_mask": np.array([True, False])})
    wanted = plain.step(np.zeros((2, 8)))[0]
    observation, *_, info = env.step(torch.zeros(2, 8))
    last = info.get("final_info", info)
    assert last["ending"].tolist() == last.get("reason", last["ending"]).tolist() == [0, 1]
    assert torch.equal(info.get("final_obs", observation)[1], torch.from_numpy(wanted[1]))
