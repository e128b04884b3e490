"""A Stable-Baselines3 model is scored as it acts in the env that it was trained in."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import baselines
from baselines.sb3 import MagSwarmVecEnv
from baselines.wrappers import ResidualAction, WrenchAction
from leaderboards import evaluate
from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task
from magswarm_env.tasks import save_task
from magswarm_env.wrappers import OrbitNormalized

TASK = get_task("TrackNear").replace(horizon=3.0)


def small():
    return {"policy_kwargs": {"net_arch": [8]}, "device": "cpu", "seed": 0}


OFF_POLICY = {"buffer_size": 99, "learning_starts": 99}
ALGORITHMS = {
    "PPO": lambda env: sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, **small()),
    "A2C with gSDE": lambda env: sb3.A2C("MlpPolicy", env, use_sde=True, **small()),
    "SAC": lambda env: sb3.SAC("MlpPolicy", env, **OFF_POLICY, **small()),
    "DDPG": lambda env: sb3.DDPG("MlpPolicy", env, **OFF_POLICY, **small()),
    "TQC": lambda env: sb3_contrib.TQC("MlpPolicy", env, **OFF_POLICY, **small()),
    "CrossQ": lambda env: sb3_contrib.CrossQ("MlpPolicy", env, **OFF_POLICY, **small()),
    "TRPO": lambda env: sb3_contrib.TRPO("MlpPolicy", env, n_steps=8, batch_size=8, **small()),
    "RecurrentPPO": lambda env: sb3_contrib.RecurrentPPO("MlpLstmPolicy", env, n_steps=8, batch_size=8, **small()),
    "ARS": lambda env: sb3_contrib.ARS("MlpPolicy", env, **small()),
}


def native(*wrappers):
    env = MagSwarmVectorEnv(TASK, 2)
    for wrapper in wrappers:
        env = wrapper(env)
    return MagSwarmVecEnv(env)


def singles(wrapper):
    return DummyVecEnv([lambda: wrapper(MagSwarmEnv(TASK))] * 2)


STACKS = {
    "plain": native,
    "normalised": lambda: VecNormalize(native(), clip_obs=1.5),
    "only rewards normalised": lambda: VecNormalize(native(), norm_obs=False),
    "wrench": lambda: native(lambda env: WrenchAction(env, "inverse", "dipole")),
    "residual": lambda: singles(lambda env: ResidualAction(env, "exact-model", 0.3)),
    "orbital": lambda: native(OrbitNormalized, WrenchAction),
    "normalised, then stacked": lambda: VecFrameStack(VecNormalize(native(ResidualAction)), 3),
    "stacked, then normalised": lambda: VecNormalize(VecFrameStack(native(), 3)),
    "stacked by Gymnasium": lambda: singles(lambda env: gym.wrappers.FrameStackObservation(env, 3)),
}


def trained(env, algorithm="PPO"):
    """With weights large enough for every input to show in the power."""
    model = ALGORITHMS[algorithm](env)
    if algorithm != "ARS":
        model.learn(16)
    torch.manual_seed(0)
    for weights in model.policy.parameters():
        weights.data.normal_(0, 0.3)
    return model


def powers_in_training(model):
    """Of seeds 0 and 1, by Stable-Baselines3's own loop."""
    env, state, powers = model.get_env(), None, []
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    env.seed(0)
    observation = env.reset()
    for _ in range(TASK.steps):
        action, state = model.predict(observation, state, deterministic=True)
        observation, _, _, infos = env.step(action)
        powers.append([info["power"] for info in infos])
    return pytest.approx(np.mean(powers, axis=0), rel=1e-3)


def powers(policy, **told):
    return [episode.mean_power for episode in evaluate(TASK, policy, **told).episodes[:2]]


def saved(model):
    """The arguments that open the zip, with its statistics if it has any."""
    model.save("model.zip")
    if (normaliser := model.get_vec_normalize_env()) and normaliser.norm_obs:
        normaliser.save("statistics.pkl")
        return {"trust_pickle": True, "vec_normalize": "statistics.pkl"}
    return {"trust_pickle": True}


@pytest.mark.parametrize("stack", STACKS)
def test_its_wrappers_are_found_in_the_object_and_in_the_zip(magswarm, stack):
    model = trained(STACKS[stack]())
    told = saved(model)
    expected = powers_in_training(model)
    assert powers(model) == expected
    assert powers("model.zip", **told) == expected


@pytest.mark.parametrize("stack", STACKS)
def test_its_wrappers_are_kept_inside_a_safety_filter(stack):
    model = trained(STACKS[stack]())
    result = evaluate(TASK, baselines.SafetyFilter(model, TASK))  # which has nothing to change in three seconds
    assert [episode.mean_power for episode in result.episodes[:2]] == powers_in_training(model)
    assert "scored as a Stable-Baselines3 model" in result.identity.notes[0]


def test_its_wrappers_are_kept_as_the_base_of_a_residual():
    model = trained(STACKS["normalised, then stacked"]())
    env = ResidualAction(MagSwarmEnv(TASK), baseline=model)
    env.reset(seed=0)
    found = [env.step(np.zeros(8))[4]["power"] for _ in range(TASK.steps)]
    assert np.mean(found) == pytest.approx(powers_in_training(model).expected[0], rel=1e-3)


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_an_adapter_keeps_its_statistics_or_refuses(magswarm, algorithm):
    model = trained(VecNormalize(native(WrenchAction)), algorithm)
    assert powers(baselines.Wrapped(model, TASK, actions="wrench")) == powers_in_training(model)
    with pytest.raises(ValueError, match="trained with actions='wrench', which this adapter does not repeat"):
        baselines.Wrapped(model, TASK)
    model.save("model.zip")
    alone = type(model).load("model.zip")
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        baselines.Wrapped(alone, TASK, actions="wrench")
    with pytest.raises(ValueError, match="load it with the env that it was trained in"):
        baselines.SafetyFilter(alone, TASK)


@pytest.mark.parametrize("algorithm", list(ALGORITHMS)[1:])
def test_a_zip_of_any_algorithm(magswarm, algorithm):
    model = trained(native(ResidualAction), algorithm)
    assert powers("model.zip", **saved(model)) == powers_in_training(model)


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_missing_statistics_are_asked_for_and_never_unpickled_unasked(magswarm, algorithm):
    model = trained(VecNormalize(native()), algorithm)
    saved(model)
    save_task(TASK, "t.toml")
    line = "bench --task t.toml --policy model.zip --trust-pickle --timeout 0 --json"
    status, _, err = magswarm(line)
    assert status == 2
    assert "--vec-normalize statistics.pkl" in err
    with pytest.raises(ValueError, match="normalised observations"):
        evaluate(TASK, type(model).load("model.zip", device="cpu"))
    with pytest.raises(ValueError, match="--trust-pickle"):
        evaluate(TASK, model, vec_normalize="statistics.pkl")
    status, out, err = magswarm(f"{line} --vec-normalize statistics.pkl")
    assert json.loads(out)[0]["mean_power"] == evaluate(TASK, model).mean_power
    assert "normalised by the statistics of the file" in err


def test_a_model_that_has_no_note_of_its_wrappers_takes_the_users_word(magswarm, capfd):
    model = trained(STACKS["residual"]())
    expected = powers_in_training(model)
    del model.action_space.magswarm  # as in a zip from before the wrappers left one
    told = saved(model)
    assert powers("model.zip", **told) != expected
    assert "amplitude actions (assumed" in capfd.readouterr().err
    assert powers("model.zip", **told, actions="residual,baseline=exact-model,scale=0.3") == expected


def test_a_flattened_stack_takes_the_users_word_on_its_padding(magswarm):
    flat = gym.wrappers.FlattenObservation
    model = trained(singles(lambda env: flat(gym.wrappers.FrameStackObservation(env, 3))))
    told = saved(model)
    assert powers(model) == powers("model.zip", **told, frame_padding="reset")
    assert powers(model) == powers_in_training(model) != powers("model.zip", **told)


def test_a_residual_on_an_object_needs_its_env(magswarm):
    model = trained(native(lambda env: ResidualAction(env, baselines.make("dipole-inverse", TASK))))
    assert powers(model) == powers_in_training(model)
    with pytest.raises(ValueError, match="baseline was an object"):
        evaluate(TASK, "model.zip", **saved(model))


@pytest.mark.parametrize(
    ("wrapper", "told", "message"),
    [
        (lambda env: gym.wrappers.TransformObservation(env, np.negative, None), {}, "under TransformObservation"),
        (lambda env: gym.wrappers.TransformAction(env, np.negative, None), {}, "under TransformAction"),
        (gym.wrappers.NormalizeObservation, {}, "several sets of statistics"),
        (WrenchAction, {"actions": "residual"}, "trained with wrench actions"),
        (lambda env: env, {"actions": "wrench"}, "fit no level of action"),
        (lambda env: MagSwarmEnv("Docking"), {}, r"it observes \(6,\)"),
    ],
)
def test_what_cannot_be_repeated_is_refused(wrapper, told, message):
    with pytest.raises(ValueError, match=message):
        evaluate(TASK, trained(singles(wrapper)), **told)


@pytest.mark.slow
def test_a_model_in_a_policy_file_is_scored_in_a_worker_as_it_was_trained(magswarm):
    model = trained(STACKS["normalised, then stacked"]())
    saved(model)
    save_task(TASK, "t.toml")
    Path("p.py").write_text("from stable_baselines3 import PPO\nmodel = PPO.load('model.zip', device='cpu')\n")
    line = "bench --task t.toml --policy p.py:model --trust-pickle --vec-normalize statistics.pkl --json"
    assert json.loads(magswarm(line)[1])[0]["mean_power"] == pytest.approx(evaluate(TASK, model).mean_power, rel=1e-4)


def test_a_flag_that_only_a_model_can_take_is_refused_for_any_other_policy():
    for policy in ("zero", lambda observation: np.zeros(8)):
        with pytest.raises(ValueError, match="no Stable-Baselines3 model"):
            evaluate(TASK, policy, frame_padding="zero")
