"""The level "acceleration", the padded spaces, and the agents that share one network between axes."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import baselines
from baselines.network import Network
from baselines.rl.actions import LEVELS, EdgeWrench, make_level
from baselines.rl.agent import agent_for
from baselines.rl.axes import FEATURES
from baselines.training.learners import training_env
from baselines.training.rounds import fresh_notes
from baselines.training.settings import default_settings
from baselines.wrappers import AccelerationAction, EdgeWrenchAction, FeatureObservation, LadderPadding
from baselines.wrapping.sb3_model import AsTrained
from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, Model, get_task, parallel_vector_env
from magswarm_env.base.checks import InputError

QUIET = {"noise": 0, "disturbance": 0, "mismatch": 0}


@pytest.mark.parametrize("name", LEVELS)
def test_every_level_names_its_entries(name):
    level = make_level(name, get_task("Formation6DoF"))
    assert len(set(level.names)) == len(level.units) == len(level.unit_names) == level.size


def test_the_names_and_units_of_amplitudes_are_what_the_coils_get():
    task = get_task("Bare1")
    level = make_level("amplitude", task)
    action = np.zeros(level.size)
    chosen = [level.names.index(name) for name in ("amplitude[2].carrier[0].cos.y", "wheel_torque[1].z")]
    action[chosen] = 0.5
    amplitudes, wheels = Model(task).decode(action)
    assert [amplitudes[2, 0, 1, 1], wheels[1, 2]] == pytest.approx(0.5 * level.units[chosen])
    assert [level.unit_names[entry] for entry in chosen] == ["A·m²", "N·m"]
    assert EdgeWrench(get_task("Array16")).unit_names == ("m/s²",) * 12 + ("rad/s²",) * 3


@pytest.mark.parametrize("options", [{}, {"allocator": "noda"}, {"wheels": True}], ids=str)
def test_each_entry_accelerates_its_own_axis_by_its_unit(options):
    env = AccelerationAction(MagSwarmVectorEnv("Formation6DoF", 15, detailed_info=True, **QUIET), **options)
    level = getattr(env, "level")  # noqa: B009 (a vector wrapper's type has none)
    before = env.reset(seed=0)[1]["axis_rate"]
    after = env.step(0.05 * np.eye(15, level.size))[4]["axis_rate"]
    np.testing.assert_allclose((after - before) / level.units[:15], 0.05 * np.eye(15), atol=2e-3)
    assert [name.partition("[")[2] for name in level.names[:15]] == [
        name.partition("[")[2] for name in env.unwrapped.axis_names
    ]


def test_the_errors_of_axes_and_bodies_make_up_the_env_s():
    env = MagSwarmEnv("SpinUp", detailed_info=True, **QUIET)
    env.reset(seed=0)
    steps = [env.step(np.zeros(env.action_space.shape)) for _ in range(40)]
    (_, _, *_, last), (_, reward, *_, info) = steps[-2:]
    error = np.linalg.norm(info["axis_error"].reshape(-1, 3), axis=1)
    assert [error[0], error[1:].max()] == pytest.approx([info["position_error"], info["attitude_error"]])
    assert info["body_reward"].min() == pytest.approx(reward)
    assert info["body_error"].max() == pytest.approx(max(error[0] / 2e-3, error[1:].max() / np.radians(1)))
    assert (info["axis_reward"] >= reward).all()
    mean_rate = (last["axis_rate"] + info["axis_rate"])[:3] / 2
    np.testing.assert_allclose((info["axis_error"] - last["axis_error"])[:3], mean_rate, atol=1e-7)


def padded(name):
    return LadderPadding(FeatureObservation(AccelerationAction(MagSwarmEnv(name))))


def test_padding_gives_each_entry_one_place_on_a_ladder():
    low, high = padded("Assemble3"), padded("Assemble4")
    assert low.observation_space == high.observation_space
    assert low.action_space == high.action_space
    seen = dict(zip(low.padding.names, low.reset(seed=0)[0], strict=True))
    plain = MagSwarmEnv("Assemble3")
    assert [seen[name] for name in plain.observation_names] == plain.reset(seed=0)[0].tolist()
    assert [seen[f"has_acceleration[{edge}].x"] for edge in ("1-2", "2-3")] == [1, 0]
    assert seen["position_error[2-3].x"] == 0
    batch = LadderPadding(MagSwarmVectorEnv("Bare5", 2))
    assert batch.single_action_space == LadderPadding(MagSwarmEnv("Bare1")).action_space
    batch.reset(seed=0)
    assert batch.step(batch.action_space.sample())[0] in batch.observation_space
    with pytest.raises(InputError, match="no rung of a ladder"):
        LadderPadding(MagSwarmEnv("Docking"))


def test_a_body_s_spaces_are_alike_on_every_rung_of_array():
    small, large = (EdgeWrenchAction(parallel_vector_env(name, 1)) for name in ("Array16", "Array100"))
    assert small.env.observation_names == large.env.observation_names
    assert small.level.names == large.level.names


def test_a_padded_model_from_a_low_rung_flies_a_high_one_as_its_wrappers_would():
    model = PPO("MlpPolicy", padded("Assemble3"), n_steps=64, seed=0, device="cpu")
    task = get_task("Assemble4")
    wrapped = padded(task)
    seen, _ = wrapped.reset(seed=0)
    for _ in range(3):
        seen = wrapped.step(model.predict(seen, deterministic=True)[0])[0]
    declared = baselines.Wrapped(model, task, actions="acceleration", features=True, padded=True)
    for policy in (AsTrained(model, task), declared):
        env = gym.make(task.id)
        observation, state = env.reset(seed=0)[0], None
        for _ in range(3):
            action, state = policy.predict(observation, state)
            observation = env.step(action)[0]
        np.testing.assert_allclose(env.unwrapped.state.velocity, wrapped.unwrapped.state.velocity, rtol=1e-4)


@pytest.mark.parametrize(
    ("algorithm", "actions", "name"), [("ppo", "acceleration", "Swap"), ("ippo", "edge-wrench", "Array16")]
)
def test_an_agent_flies_as_its_lanes_did_in_training(algorithm, actions, name):
    task = get_task(name)
    settings = default_settings(algorithm, actions, task) | {"lanes": 1}
    actor = Network((np.random.default_rng(0).normal(0, 0.05, (1, len(FEATURES))),), (np.zeros(1),))
    lanes = training_env(algorithm, actions, task, settings)
    seen, _ = lanes.reset(seed=[5] * lanes.num_envs)
    env = MagSwarmVectorEnv(task, 1)
    observation, state = env.reset(seed=5)[0], None
    policy = agent_for(task, actor, fresh_notes(algorithm, actions, task, 0, settings))
    for _ in range(5):
        seen = lanes.step(actor(seen[:, : len(FEATURES)]))[0]
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
    np.testing.assert_allclose(env.state.velocity, lanes._env.unwrapped.state.velocity, rtol=1e-3, atol=1e-9)


def test_both_ends_of_an_edge_see_its_truth_as_they_see_its_estimate():
    task = get_task("Array16", noise=0)
    lanes = training_env("mappo", "edge-wrench", task, default_settings("mappo", "edge-wrench", task))
    seen, _ = lanes.reset(seed=[0] * lanes.num_envs)
    estimated = seen[:, FEATURES.index("position.fine_error")] + seen[:, FEATURES.index("attitude.fine_error")]
    np.testing.assert_allclose(seen[:, len(FEATURES)], estimated, atol=1e-3)  # only the truth has a rate yet
