"""A policy is shown what it asks for: in the simulator, on a rig, under our wrappers and as a stored model."""

import contextlib

import numpy as np
import pytest

import baselines
import hardware_env
from baselines.wrappers import ResidualAction, WrenchAction
from hardware_env import VirtualRig
from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.identity_check import try_out
from leaderboards.run.episodes import Keep, run_episodes
from leaderboards.run.rig import RigLane
from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, ObservationLayout, get_task

TASK = get_task("TrackNear").replace(horizon=1.5)
RAW = ObservationLayout(TASK, observe="raw")


class Demanding:
    """Fails unless it gets `width` entries."""

    def __init__(self, observe, width):
        self.observe = observe
        self.width = width

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        assert observation.shape[-1] == self.width
        return np.zeros((*observation.shape[:-1], 8)), None


def demanding_policies():
    return Demanding("raw", len(RAW.names)), Demanding(print, RAW.estimated)


def test_in_the_simulator_and_in_its_check():
    for policy in demanding_policies():
        assert [each.episode.ending for each in run_episodes(TASK, policy, [0, 1])] == ["horizon"] * 2
        assert len(try_out(BuiltPolicy.of(policy, TASK)).signature) == 24
    with pytest.raises(ValueError, match='observe = "raw", got'):
        BuiltPolicy.of(Demanding("Raw", 0), TASK)


def test_on_a_rig():
    with VirtualRig(TASK, 0, lockstep=True) as rig, contextlib.closing(RigLane(TASK, rig)) as lane:
        for policy in demanding_policies():
            assert run_episodes(TASK, policy, [0], rig=lane)[0].episode.ending == "horizon"


def test_a_rig_gives_its_readings_and_flags_a_missing_one():
    angles = [0.25]
    noise = np.random.default_rng(0)

    def marker(body):
        return angles[-1] and angles[-1] + noise.normal(0, 2e-3)

    with (
        VirtualRig("Docking", 0, lockstep=True) as rig,
        hardware_env.make("Docking", rig.ports, marker=marker, observe="raw") as env,
    ):
        env.reset(options={"home": False})
        plant = env.unwrapped.plant
        read = env.unwrapped.readings(env.step(np.full(8, 0.1))[0])
        assert read.separation[0, 0] == pytest.approx(plant.senses.ranges[0], abs=1e-7)
        assert read.range_age == pytest.approx(plant.senses.ages + env.unwrapped.task.sensors.latency)
        assert read.attitude_error[0, 2] == pytest.approx(0.25, abs=0.01)
        assert read.marker_seen.tolist() == [True, False]
        angles.append(None)
        plant.driver.read = lambda when, read=plant.driver.read: read(when)._replace(ranges=())
        observation, *_ = env.step(np.zeros(8))
        assert observation in env.observation_space
        read = env.unwrapped.readings(observation)
        assert not read.marker_seen.any()
        assert not read.range_seen.any()


@pytest.mark.parametrize("name", ["zero", "random", "ppo", "noda-mmh", "pid"])
def test_a_baseline_acts_the_same_on_a_raw_env(name):
    observation, _ = MagSwarmVectorEnv("TrackNear", 3, observe="raw").reset(seed=0)
    policy = baselines.make(name, "TrackNear")
    assert np.array_equal(policy.predict(observation)[0], policy.predict(observation[:, : RAW.estimated])[0])


@pytest.mark.parametrize("wrapper", [ResidualAction, WrenchAction])
def test_a_level_of_action_does_the_same_on_a_raw_env(wrapper):
    seen = []
    for observe in ("estimates", "raw"):
        env = wrapper(MagSwarmEnv(TASK, observe=observe))
        env.reset(seed=0)
        seen.append([env.step(np.full(env.action_space.shape, 0.5))[0][: RAW.estimated] for _ in range(3)])
    assert np.array_equal(*seen)


# TrackNear's raw observation has 15 entries, so four of them are as wide as 15 plain frames.
@pytest.mark.parametrize(("observe", "frames"), [("raw", 1), ("raw", 4), ("estimates", 15)])
def test_a_stable_baselines_model_sees_what_it_was_trained_on(observe, frames):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecFrameStack

    from baselines.sb3 import MagSwarmVecEnv

    env = VecFrameStack(MagSwarmVecEnv(MagSwarmVectorEnv(TASK, 1, observe=observe)), frames)
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, device="cpu", seed=0).learn(8)
    env.seed(5)
    observation = env.reset()
    expected = []
    for _ in range(TASK.steps):
        expected.append(model.predict(observation, deterministic=True)[0])
        observation, *_ = env.step(expected[-1])
    model.env = None
    (outcome,) = run_episodes(TASK, model, [5], Keep(history=True))
    np.testing.assert_allclose(outcome.history.actions, np.concatenate(expected), atol=1e-7)
