"""Our wrappers among Gymnasium's: resets of some lanes, the order of wrappers, and the note on the action space."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector

import baselines
from baselines.coil_model import LearnedCoupling
from baselines.wrappers import ResidualAction, WrenchAction
from magswarm_env.tasks import Normalisation
from magswarm_env.wrappers import OrbitNormalized

NAME = "MagSwarm/TrackNear-v0"
ZEROS = np.zeros((2, 8), np.float32)
BATCHES = {
    "native": lambda: gym.make_vec(NAME, 2),
    "sync": lambda: gym.make_vec(NAME, 2, vectorization_mode="sync"),
    "async": lambda: gym.make_vec(NAME, 2, vectorization_mode="async"),
    "statistics": lambda: vector.RecordEpisodeStatistics(gym.make_vec(NAME, 2)),
}


def controlled(env):
    """With a clock and a controller's memory in each lane. The controller is one that is quick to compile."""
    return ResidualAction(OrbitNormalized(env), "dipole-inverse")


@pytest.mark.parametrize("batch", BATCHES)
def test_one_lanes_reset_leaves_the_other_alone(batch):
    singles = [controlled(gym.make(NAME)) for _ in range(2)]
    for seed, single in enumerate(singles):
        single.reset(seed=seed)
    env = controlled(BATCHES[batch]())
    env.reset(seed=0)
    for step in range(1, 13):
        observation, *_, info = env.step(ZEROS)
        assert np.array_equal(observation, [single.step(ZEROS[0])[0] for single in singles])
        if step % 5 == 0:
            options = {"reset_mask": np.array([False, True])}
            env.reset(options=options)
            singles[1].reset()
            assert "reset_mask" in options  # for the wrappers outside
    env.close()
    assert info["orbital_time"] == pytest.approx([120, 20])


@pytest.mark.parametrize("numeric_info", [False, True])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_they_follow_the_envs_own_resets(mode, numeric_info):
    options = {"max_episode_steps": 4, "numeric_info": numeric_info}
    ours = controlled(gym.make_vec(NAME, 2, autoreset_mode=mode, **options))
    theirs = gym.make_vec(NAME, 2, "sync", {"autoreset_mode": mode}, [controlled], **options)
    for env in (ours, theirs):
        env.reset(seed=0)
        env.step(ZEROS)
        env.reset(options={"reset_mask": np.array([False, True])})
    for _ in range(12):
        observation, *_, truncated, info = ours.step(ZEROS)
        expected, *_, wanted = theirs.step(ZEROS)
        assert np.array_equal(observation, expected)
        assert np.array_equal(info["orbital_time"], wanted["orbital_time"])
        for lane in np.flatnonzero(truncated) if mode is AutoresetMode.SAME_STEP else ():
            assert np.array_equal(info["final_obs"][lane], wanted["final_obs"][lane])
            assert info["final_info"]["orbital_time"][lane] == pytest.approx(40)
            assert np.array_equal(info["final_info"]["_orbital_time"], truncated)


def test_they_follow_a_single_envs_autoreset():
    env = OrbitNormalized(gym.wrappers.Autoreset(gym.make(NAME, max_episode_steps=2)))
    env.reset(seed=0)
    assert [env.step(ZEROS[0])[4]["orbital_time"] for _ in range(5)] == pytest.approx([10, 20, 0, 10, 20])


@pytest.mark.parametrize("wrapper", [WrenchAction, ResidualAction])
def test_action_wrappers_refuse_changed_actions(wrapper):
    def rescaled(env):
        return gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))

    for env in (
        rescaled(gym.make(NAME)),
        gym.make_vec(NAME, 2, "sync", wrappers=[rescaled]),
        WrenchAction(gym.make_vec(NAME, 2)),
        ResidualAction(gym.make(NAME)),
        gym.wrappers.ClipAction(ResidualAction(gym.make(NAME))),
    ):
        with pytest.raises(ValueError, match="own actions"):
            wrapper(env)
    clipped = gym.make_vec(NAME, 2, "sync", wrappers=[gym.wrappers.ClipAction])
    for env in (gym.wrappers.ClipAction(gym.make(NAME)), clipped):
        assert wrapper(env).level.size == wrapper(gym.make(NAME)).level.size


def test_orbit_normalized_refuses_a_list_of_infos():
    with pytest.raises(ValueError, match="outside DictInfoToList"):
        OrbitNormalized(vector.DictInfoToList(gym.make_vec(NAME, 2)))


NORMALISED = {"normalisation": Normalisation(radius=0.7).model_dump(mode="json")}
NOTES = [
    (WrenchAction, {"actions": "wrench", "allocator": "noda", "model": "learned"}),
    (
        lambda env: WrenchAction(env, "inverse", LearnedCoupling.load()),
        {"actions": "wrench", "allocator": "inverse", "model": None},
    ),
    (ResidualAction, {"actions": "residual", "baseline": "noda-mmh", "scale": 0.1}),
    (lambda env: OrbitNormalized(env, Normalisation(radius=0.7)), NORMALISED),
    (
        lambda env: ResidualAction(OrbitNormalized(env, Normalisation(radius=0.7)), "zero", scale=np.float32(0.5)),
        {"actions": "residual", "baseline": "zero", "scale": 0.5} | NORMALISED,
    ),
    (
        lambda env: OrbitNormalized(ResidualAction(env, baselines.make("zero", NAME), 1), Normalisation(radius=0.7)),
        {"actions": "residual", "baseline": None, "scale": 1.0} | NORMALISED,
    ),
]


@pytest.mark.parametrize(("wrap", "note"), NOTES)
def test_the_action_space_says_which_wrappers_it_is_of(wrap, note):
    single = wrap(gym.make(NAME))
    native = wrap(gym.make_vec(NAME, 2))
    spaces = [single.action_space, native.single_action_space, pickle.loads(pickle.dumps(single.action_space))]
    for mode in ("sync", "async"):
        looped = gym.make_vec(NAME, 1, mode, wrappers=[wrap])
        spaces.append(looped.single_action_space)
        looped.close()
    for space in spaces:
        assert space.magswarm == json.loads(json.dumps(space.magswarm)) == note
        assert space == gym.spaces.Box(-1, 1, space.shape, np.float32)
    assert not hasattr(single.unwrapped.action_space, "magswarm")
    assert not hasattr(native.unwrapped.single_action_space, "magswarm")
    assert getattr(single.env.action_space, "magswarm", None) != note
