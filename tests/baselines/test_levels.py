import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import baselines
import hardware_env
from baselines.wrappers import ResidualAction, WrenchAction
from hardware_env import VirtualRig
from magswarm_env import MagSwarmEnv, get_task
from magswarm_env.wrappers import OrbitNormalized

both = pytest.mark.parametrize("wrapper", [WrenchAction, ResidualAction])
QUIET = {"noise": 0, "disturbance": 0, "mismatch": 0, "fidelity": "averaged"}


@pytest.mark.parametrize("allocator", ["noda", "inverse", "optimal"])
def test_a_wrench_action_gives_the_acceleration_that_it_names(allocator):
    env = WrenchAction(MagSwarmEnv("Docking", **QUIET), allocator, "exact")
    env.reset(seed=0)
    env.step(np.array([-0.2, 0.1]))
    state = env.unwrapped.state
    gained = np.array([state.velocity[1, 0], state.angular_velocity[0, 2]])
    assert gained / state.time == pytest.approx(env.level.units * [-0.2, 0.1], rel=0.01)


def test_wrench_actions_on_free_bodies():
    env = WrenchAction(MagSwarmEnv("Formation6DoF", **QUIET), model="exact")
    env.reset(seed=0)
    env.step(action := np.random.default_rng(0).uniform(-0.005, 0.005, 21))
    state, asked = env.unwrapped.state, action * env.level.units
    assert np.diff(state.velocity, axis=0).ravel() == pytest.approx(asked[:6], abs=1e-9)
    assert state.angular_velocity.ravel() == pytest.approx(asked[6:15], abs=1e-7)


@pytest.mark.parametrize("inner", [lambda env: env, OrbitNormalized], ids=["plain", "normalised"])
def test_a_zero_residual_is_the_baseline(inner):
    wrapped, plain = (
        ResidualAction(inner(gym.make("MagSwarm/Docking-v0")), "exact-model"),
        gym.make("MagSwarm/Docking-v0"),
    )
    policy = baselines.make("exact-model", "Docking")
    for seed in (0, 1):
        wrapped.reset(seed=seed)
        observation, state = plain.reset(seed=seed)[0], None
        for _ in range(10):
            action, state = policy.predict(observation, state)
            observation, reward, *_ = plain.step(action)
            assert wrapped.step(np.zeros(8))[1] == pytest.approx(reward, rel=1e-5)


@both
def test_the_vector_wrapper_is_the_single_one_in_each_lane(wrapper):
    name, options = "MagSwarm/Docking-v0", {"max_episode_steps": 6}
    native = wrapper(gym.make_vec(name, 2, **options))
    looped = gym.make_vec(name, 2, vectorization_mode="sync", wrappers=[wrapper], **options)
    native.action_space.seed(0), native.reset(seed=0), looped.reset(seed=0)
    for _ in range(20):
        action = native.action_space.sample()
        assert data_equivalence(native.step(action)[:4], looped.step(action)[:4], exact=True)


@pytest.mark.slow
@both
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_they_pass_the_checker_on_every_task(wrapper, task_id):
    if "noda-mmh" in baselines.supported(task_id):
        check_env(wrapper(gym.make(task_id)), skip_render_check=True)
    else:
        with pytest.raises(ValueError, match=r"needs|cannot control"):
            wrapper(gym.make(task_id))


@both
def test_on_a_rig_they_drive_and_a_bad_action_stops_the_coils(wrapper):
    with VirtualRig("TrackNear", lockstep=True) as rig, wrapper(hardware_env.make("TrackNear", rig.ports)) as env:
        env.reset(seed=0, options={"home": False})
        for _ in range(3):
            env.step(np.full(env.action_space.shape, -0.3))
        assert np.any(rig.currents())
        with pytest.raises(ValueError, match="finite"):
            env.step(np.full(env.action_space.shape, np.nan))
        assert not np.any(rig.currents())


@both
def test_bad_use(wrapper):
    env = wrapper(gym.make("MagSwarm/TrackNear-v0"))
    env.reset(seed=0)
    for action in (np.zeros(3), np.full(env.action_space.shape, np.nan)):
        with pytest.raises(ValueError, match="action must"):
            env.step(action)
    assert env.unwrapped.state.time == 0
    with pytest.raises(ValueError, match="own observations"):
        wrapper(gym.wrappers.FrameStackObservation(MagSwarmEnv(get_task("TrackNear")), 2))
