"""How long episodes last, what specs say of them, and how a batch starts the next."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import magswarm_env
from magswarm_env import MagSwarmEnv, get_task
from magswarm_env.tasks import Normalisation, save_task
from magswarm_env.wrappers import OrbitNormalized

NAME = "MagSwarm/BearingAngle-v0"  # 240 steps, and it cannot fail
LONG = get_task(NAME).replace(horizon=60.0)  # 320 steps
LENGTHS = [
    ({}, 240),
    ({"max_episode_steps": 7}, 7),
    ({"max_episode_steps": 300}, 300),
    ({"max_episode_steps": -1}, 240),
    ({"task": LONG}, 320),
    ({"task": LONG.replace(horizon=3.0)}, 16),
    ({"task": LONG, "max_episode_steps": 240}, 240),
    ({"task": LONG, "max_episode_steps": 330}, 330),
]


def length(env):
    """The steps to the truncation, which must be the first to have an ending."""
    env.reset(seed=0)
    for steps in range(1, 1000):
        *_, truncated, info = env.step(np.zeros(env.action_space.shape, np.float32))
        assert np.all(info["ending"] == truncated)
        if np.all(truncated):
            assert np.all(info["reason"] == "horizon")
            return steps
    return None


@pytest.mark.parametrize(("options", "steps"), LENGTHS)
def test_an_env_and_its_copy_from_json_run_as_long_as_asked(options, steps):
    env = gym.make(NAME, **options)
    assert length(env) == env.spec.max_episode_steps == env.unwrapped.spec.max_episode_steps == steps
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.task == env.unwrapped.task
    assert length(again) == steps
    assert gym.spec(NAME).max_episode_steps == 240


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
@pytest.mark.parametrize(("options", "steps"), LENGTHS)
def test_a_batch_runs_as_long_as_asked(options, steps, mode):
    gym.make(NAME).reset(seed=0)  # so that forked workers need not compile
    env = gym.make_vec(NAME, 2, vectorization_mode=mode, **options)
    try:
        assert length(env) == env.spec.max_episode_steps == steps
    finally:
        env.close()


def test_the_limit_of_a_spec_of_ones_own_and_of_the_parallel_env(monkeypatch):
    assert length(gym.make(EnvSpec("Mine-v0", MagSwarmEnv, max_episode_steps=250, kwargs={"task": NAME}))) == 250
    assert gym.make(NAME, task=LONG).get_wrapper_attr("_max_episode_steps") == 320
    assert length(magswarm_env.parallel_env(NAME, max_episode_steps=250).env) == 250
    monkeypatch.setitem(gym.registry, NAME, type(gym.spec(NAME))(NAME, MagSwarmEnv, kwargs={"task": NAME}))
    gym.spec(NAME).max_episode_steps = 260
    assert length(gym.make(NAME)) == 260


def test_a_limit_outside_an_entry_points_own_wrappers_counts_their_steps():
    def skipping():
        return gym.wrappers.MaxAndSkipObservation(MagSwarmEnv(NAME), 4)

    env = gym.make(EnvSpec("Skipping-v0", skipping, max_episode_steps=10, additional_wrappers=()))
    env.reset(seed=0)
    assert [env.step(np.zeros(8, np.float32))[3] for _ in range(10)] == [False] * 9 + [True]


def test_a_spec_holds_a_task_file_and_a_normalisation_whole(tmp_path):
    task = get_task("TrackNear").replace(horizon=90.0)
    path = save_task(task, tmp_path / "mine.toml")
    env = OrbitNormalized(gym.make(NAME, task=path, noise=2), Normalisation(radius=0.7))
    path.unlink()
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.task == task.replace(noise=2, normalisation=Normalisation(radius=0.7))


def test_every_task_survives_json(task_id):
    task = get_task(task_id).replace(noise=2)
    assert gym.make(EnvSpec.from_json(gym.make(NAME, task=task).spec.to_json())).unwrapped.task == task


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, magswarm_env.parallel_env])
def test_an_unknown_option_is_a_value_error_and_a_type_error(make):
    with pytest.raises(ValueError, match=r"did you mean 'noise'.*unexpected keyword argument 'nois'") as caught:
        make(NAME, nois=1)
    assert isinstance(caught.value, TypeError)


def test_the_task_cannot_be_swapped():
    with pytest.raises(ValueError, match="fixed"):
        gym.make_vec(NAME, 2, vectorization_mode="sync").set_attr("task", LONG)
    for env in (gym.make_vec(NAME), OrbitNormalized(gym.make(NAME))):
        with pytest.raises(ValueError, match="fixed"):
            env.task = LONG


def shown(info):
    """An info's values in the lanes that have them."""
    return {
        key: shown(value) if isinstance(value, dict) else [np.asarray(v).tolist() for v in value[info[f"_{key}"]]]
        for key, value in info.items()
        if not key.startswith("_")
    }


@pytest.mark.parametrize("numeric_info", [False, True])
@pytest.mark.parametrize("name", ["MagSwarm/TrackNear-v0", "MagSwarm/TriangleNormalized-v0"])
def test_same_step_resets_are_those_of_gymnasiums_own_batch(name, numeric_info):
    options = {"max_episode_steps": 25, "disturbance": 300, "delay": 1, "numeric_info": numeric_info}
    mode = {"autoreset_mode": AutoresetMode.SAME_STEP}
    native = gym.make_vec(name, 4, **mode, **options)
    looped = gym.make_vec(name, 4, vectorization_mode="sync", vector_kwargs=mode, **options)
    assert native.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert gym.make_vec(name).metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    assert gym.make_vec(EnvSpec.from_json(native.spec.to_json())).metadata == native.metadata
    native.reset(seed=7)
    looped.reset(seed=7)
    ended = []
    for action in np.random.default_rng(0).uniform(-1, 1, (80, *native.action_space.shape)):
        *ours, info = native.step(action)
        *theirs, wanted = looped.step(action)
        assert data_equivalence(ours, theirs, exact=True)
        assert shown(info) == shown(wanted)
        ended.append(np.sum(ours[2] | ours[3]))
    assert sum(ended) >= 12
    assert name != "MagSwarm/TrackNear-v0" or 1 in ended


def test_without_autoreset_an_ended_lane_must_be_reset():
    env = gym.make_vec(NAME, 2, max_episode_steps=1, autoreset_mode="Disabled")
    env.reset(seed=0)
    env.step(np.zeros((2, 8)))
    env.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(ResetNeeded, match="lane 1"):
        env.step(np.zeros((2, 8)))
    with pytest.raises(ValueError, match="did you mean 'SameStep'"):
        gym.make_vec(NAME, autoreset_mode="same_step")
