"""The Stable-Baselines3 adapter under other wrappers, against Stable-Baselines3's own `DummyVecEnv`."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import vector
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from baselines.sb3 import MagSwarmVecEnv
from baselines.wrappers import ResidualAction
from magswarm_env import get_task
from magswarm_env.wrappers import OrbitNormalized

NAME = "MagSwarm/TrackNear-v0"
OPTIONS = {"max_episode_steps": 30, "disturbance": 200}  # lanes end at different times, and in both ways
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (70, 4, 8)).astype(np.float32)


def story(env):
    env.seed(3)
    env.reset()
    return [env.step(action) for action in ACTIONS]


@pytest.mark.parametrize(
    "batch",
    [{}, {"autoreset_mode": "SameStep"}, {"autoreset_mode": "Disabled"}, {"vectorization_mode": "sync"}],
    ids=str,
)
@pytest.mark.parametrize("numeric_info", [False, True])
def test_every_info_is_what_dummy_vec_env_gives(batch, numeric_info):
    options = OPTIONS | {"numeric_info": numeric_info}
    ours = MagSwarmVecEnv(OrbitNormalized(gym.make_vec(NAME, 4, **batch, **options)))
    theirs = DummyVecEnv([lambda: OrbitNormalized(gym.make(NAME, **options))] * 4)
    for (*mine, infos), (*expected, wanted) in zip(story(ours), story(theirs), strict=True):
        assert data_equivalence(mine, expected, exact=True)
        for done, got, want in zip(mine[2], infos, wanted, strict=True):
            assert set(got) ^ set(want) == {"episode" if done else "TimeLimit.truncated"}
            assert all(np.array_equal(got[key], want[key]) for key in got.keys() & want.keys())
    for got, want in zip(ours.reset_infos, theirs.reset_infos, strict=True):
        assert got["position_error"] == want["position_error"]


class Extra(gym.vector.VectorWrapper):
    def step(self, actions):
        *step, info = self.env.step(actions)
        odd = np.array([False, True])
        return *step, info | {"is_success": odd, "cost": {"heat": np.array([1.0, 2.0])}, "_cost": odd, "stage": 3}


def test_a_wrappers_keys_reach_the_lanes_that_have_them():
    env = MagSwarmVecEnv(Extra(gym.make_vec(NAME, 2)))
    env.reset()
    infos = env.step(np.zeros((2, 8)))[3]
    assert [(info["is_success"], info.get("cost"), info["stage"]) for info in infos] == [
        (False, None, 3),
        (True, {"heat": 2.0}, 3),
    ]


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_gymnasiums_running_statistics_survive_a_lanes_reset(mode):
    seen = vector.NormalizeObservation(vector.RecordEpisodeStatistics(gym.make_vec(NAME, 4, mode, **OPTIONS)))
    paid = vector.NormalizeReward(seen, gamma=1.0)
    env = MagSwarmVecEnv(paid)
    plain = MagSwarmVecEnv(gym.make_vec(NAME, 4, **OPTIONS))
    for each in (env, plain):
        each.seed(3)
        each.reset()
    returns = np.zeros(4)
    alone = 0
    for action in ACTIONS[:29]:
        observation, _, done, infos = env.step(action)
        raw, reward, _, wanted = plain.step(action)
        assert observation == pytest.approx((raw - seen.obs_rms.mean) / np.sqrt(seen.obs_rms.var + 1e-8), abs=1e-5)
        returns = (returns + reward) * ~done
        assert paid.accumulated_reward[returns > 0] == pytest.approx(returns[returns > 0], rel=1e-4)
        for lane in np.flatnonzero(done):
            assert infos[lane]["episode"]["l"] == wanted[lane]["episode"]["l"]
            assert infos[lane]["episode"]["r"] == pytest.approx(wanted[lane]["episode"]["r"])
        alone += done.sum() == 1
    assert alone
    assert seen.obs_rms.count == pytest.approx(4 * 30, abs=0.01)


def test_set_attr_reaches_what_get_attr_reads_and_refuses_the_task():
    inner = vector.NormalizeObservation(gym.make_vec(NAME, 2))
    env = MagSwarmVecEnv(vector.ClipReward(inner, 0, 1))
    env.set_attr("update_running_mean", False)
    assert not inner.update_running_mean
    assert env.get_attr("update_running_mean") == [False, False]
    for name, value in [("task", get_task(NAME, noise=8)), ("noise", 8), ("max_episode_steps", 9)]:
        with pytest.raises(ValueError, match="fixed"):
            env.set_attr(name, value)
    with pytest.raises(ValueError, match="outside DictInfoToList"):
        MagSwarmVecEnv(vector.DictInfoToList(inner))


@pytest.mark.parametrize("native", [True, False])
def test_a_saved_model_tells_its_wrappers(native, tmp_path):
    if native:
        env = MagSwarmVecEnv(ResidualAction(gym.make_vec(NAME, 2, max_episode_steps=5), "zero", 0.2))
    else:
        env = DummyVecEnv([lambda: ResidualAction(gym.make(NAME, max_episode_steps=5), "zero", 0.2)] * 2)
    PPO("MlpPolicy", env, n_steps=8, batch_size=16, device="cpu").learn(16).save(tmp_path / "model.zip")
    note = PPO.load(tmp_path / "model.zip", device="cpu").action_space.magswarm
    assert note == {"actions": "residual", "baseline": "zero", "scale": 0.2}
