"""The features and the history, as wrappers and in a scored policy."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, FrameStackObservation
from stable_baselines3 import PPO

import baselines
from baselines.sb3 import MagSwarmVecEnv
from baselines.wrappers import FeatureObservation, ObservationHistory, WrenchAction
from leaderboards import evaluate
from leaderboards.entries.built import BuiltPolicy
from magswarm_env import get_task

NAME = "MagSwarm/Docking-v0"
SHORT = get_task(NAME).replace(horizon=1.5)


def both(env):
    return ObservationHistory(FeatureObservation(env), 3)


def story(env, steps=20):
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, (steps, *env.action_space.shape))
    return [env.reset(seed=4)[0], *(env.step(action)[0] for action in actions)]


def test_the_history_is_gymnasiums_stack_of_frames():
    theirs = FlattenObservation(FrameStackObservation(gym.make(NAME), 3, padding_type="reset"))
    assert np.array_equal(story(ObservationHistory(gym.make(NAME), frames=3)), story(theirs))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("observe", ["estimates", "raw"])
def test_a_vector_wrapper_does_what_one_on_each_env_does_across_episodes(mode, observe):
    options = {"max_episode_steps": 6, "observe": observe}
    ours = both(gym.make_vec(NAME, 3, autoreset_mode=mode, **options))
    theirs = gym.vector.SyncVectorEnv([lambda: both(gym.make(NAME, **options))] * 3, autoreset_mode=mode)
    assert np.array_equal(story(ours, 17), story(theirs, 17))
    mine, other = (env.step(np.zeros((3, 8))) for env in (ours, theirs))
    assert mine[0] in ours.observation_space
    if mode == "SameStep":
        assert np.array_equal(np.stack(mine[4]["final_obs"]), np.stack(other[4]["final_obs"]))
    mask = np.array([False, True, False])
    assert np.array_equal(*(env.reset(options={"reset_mask": mask.copy()})[0] for env in (ours, theirs)))
    assert np.array_equal(*(env.step(np.zeros((3, 8)))[0] for env in (ours, theirs)))


def flown(policy, env):
    """The velocity that an episode ends with."""
    observation, state, ended = env.reset(seed=2)[0], None, False
    while not ended:
        action, state = policy.predict(observation, state, deterministic=True)
        observation, _, _, ended, _ = env.step(action)
    return env.unwrapped.state.velocity


def test_a_model_is_scored_under_its_wrappers_whether_they_are_detected_or_declared(tmp_path):
    lanes = MagSwarmVecEnv(both(WrenchAction(gym.make_vec(NAME, 2, task=SHORT))))
    model = PPO("MlpPolicy", lanes, n_steps=4, batch_size=8, seed=0).learn(8)
    expected = flown(model, both(WrenchAction(gym.make(NAME, task=SHORT))))
    model.save(tmp_path / "model.zip")
    declared = baselines.Wrapped(model, SHORT, actions="wrench", features=True, history=3)
    for policy in (BuiltPolicy.of(model, SHORT).policy, declared):
        assert flown(policy, gym.make(NAME, task=SHORT)) == pytest.approx(expected, rel=1e-5)
    stored = evaluate(SHORT, str(tmp_path / "model.zip"), trust_pickle=True)
    assert stored.score == pytest.approx(evaluate(SHORT, declared).score, rel=1e-4)
    assert "seeing the features; 3 stacked frames with reset padding" in stored.identity.notes[0]


def test_a_wrong_order_is_refused():
    with pytest.raises(ValueError, match="the env's own observations"):
        FeatureObservation(ObservationHistory(gym.make(NAME)))
    with pytest.raises(ValueError, match="no history already"):
        ObservationHistory(ObservationHistory(gym.make(NAME)))
    with pytest.raises(ValueError, match="frames must"):
        ObservationHistory(gym.make(NAME), 0)
    with pytest.raises(ValueError, match="a policy is a function"):
        baselines.Wrapped("noda-mmh", NAME)
