"""Each of these runs on every registered task."""

import copy
import operator
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from magswarm_env import TASKS, MagSwarmEnv, MagSwarmVectorEnv, Task


def actions(env, count, seed=0):
    """Bodies that turn in orbit get gentle ones: full torque sets them tumbling, which is slow to follow."""
    task = (env.envs[0] if hasattr(env, "envs") else env).unwrapped.task
    size = 0.8 / len(task.bodies) if task.orbit and task.turns.any() else 1.0
    return np.random.default_rng(seed).uniform(-size, size, (count, *env.action_space.shape)).astype(np.float32)


def rollout(env, count=12):
    return [env.step(action) for action in actions(env, count)]


def same(a, b):
    return data_equivalence(a, b, exact=True)


def test_check_env_is_silent(env):
    with warnings.catch_warnings(action="error"):
        check_env(env.unwrapped)


def test_a_seed_fixes_everything_even_after_a_violent_episode(task_id):
    used, fresh = gym.make(task_id, delay=2), gym.make(task_id, delay=2)
    used.reset(seed=99)
    for action in np.sign(actions(used, 60)):
        if used.step(action)[2]:
            break
    stories = [[env.reset(seed=3), rollout(env), env.reset(), rollout(env)] for env in (used, fresh)]
    assert same(*stories)
    assert not same(stories[0][0], stories[0][2])


def test_unseeded_envs_differ(task_id):
    assert not same(gym.make(task_id).reset(), gym.make(task_id).reset())


def test_noise_does_not_change_the_scenario(task_id):
    truth = operator.itemgetter("position_error", "attitude_error")
    stories = []
    for noise in (0, 3):
        env = gym.make(task_id, noise=noise)
        stories.append([[truth(step[-1]) for step in (env.reset(seed=seed), *rollout(env))] for seed in (5, None)])
    assert same(*stories)


@pytest.mark.parametrize("lanes", [None, 3])
def test_outputs_share_no_memory_and_the_action_is_untouched(task_id, lanes):
    env = gym.make_vec(task_id, lanes) if lanes else gym.make(task_id)
    first = env.reset(seed=0)
    action = 3 * actions(env, 1)[0].astype(float)
    given, second = action.copy(), env.step(action)
    kept = copy.deepcopy((first, second))
    rollout(env, 3)
    assert same((first, second), kept)
    assert np.array_equal(action, given)


def test_the_horizon_truncates(task_id):
    task = TASKS[task_id]
    assert gym.spec(task_id).max_episode_steps == task.steps == task.horizon / task.hold
    env = MagSwarmEnv(task.replace(horizon=6 * task.hold))
    env.reset(seed=0)
    steps = [env.step(np.zeros(env.action_space.shape)) for _ in range(6)]
    assert [step[2:4] for step in steps] == [(False, False)] * 5 + [(False, True)]
    assert all(type(step[2]) is type(step[3]) is bool and type(step[1]) is float for step in steps)
    assert [step[4].get("reason") for step in steps] == [None] * 5 + ["horizon"]


def test_observations_and_rewards_stay_in_bounds(task_id):
    env = gym.make_vec(task_id, 8)
    assert np.abs(env.reset(seed=0)[0]).max() < 5
    for observation, reward, *_ in rollout(env, 100):
        assert observation in env.observation_space
        assert np.all((reward >= 0) & (reward <= 1))


def test_the_observation_decodes_to_the_true_state(task_id):
    env = gym.make(task_id, noise=0).unwrapped
    estimate, task, state = env.decode(env.reset(seed=2)[0]), env.task, env.state
    error = state.position - task.target
    assert np.allclose(
        estimate.position_error, error[task.ends[1]] - error[task.ends[0]], atol=1e-3 if task.orbit else 1e-7
    )
    assert len(set(env.observation_names)) == env.observation_space.shape[0]


def test_lane_i_is_the_single_env_on_seed_plus_i_across_episode_ends(task_id):
    options = {"max_episode_steps": 25, "disturbance": 3 if "/Array" in task_id else 300, "delay": 1}
    native = gym.make_vec(task_id, 3, **options)
    looped = gym.make_vec(task_id, 3, vectorization_mode="sync", **options)
    assert isinstance(native, MagSwarmVectorEnv)
    assert native.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    assert same(native.reset(seed=7), looped.reset(seed=7))
    endings = 0
    for ours, theirs in zip(rollout(native, 80), rollout(looped, 80), strict=True):
        assert same(ours[:4], theirs[:4])
        assert all(np.array_equal(ours[4][key], theirs[4][key]) for key in ("position_error", "power", "_power"))
        endings += np.sum(ours[2] | ours[3])
    assert endings >= 9


def test_reset_clears_a_pending_reset(task_id):
    env = gym.make_vec(task_id, 2, max_episode_steps=2)
    first = env.reset(seed=0), rollout(env, 2)
    assert first[1][-1][3].all()
    assert same(first, (env.reset(seed=0), rollout(env, 2)))


@pytest.mark.parametrize("lanes", [None, 2])
def test_snapshot_copy_and_pickle_replay(task_id, lanes):
    def make():
        return (gym.make_vec(task_id, lanes, delay=2) if lanes else gym.make(task_id, delay=2)).unwrapped

    def future(env):
        return rollout(env), env.reset(), rollout(env)

    env, other = make(), make()
    env.reset(seed=4)
    rollout(env, 5)
    snapshot, twins = env.snapshot(), [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = future(env)
    assert all(same(future(twin), expected) for twin in twins)
    for target in (env, env, other):
        target.restore(snapshot)
        assert same(future(target), expected)


def test_the_state_is_a_copy_with_the_documented_shapes(env):
    env.reset(seed=0)
    env.step(env.action_space.sample())
    task, state = env.unwrapped.task, env.unwrapped.state
    n = len(task.bodies)
    assert state.time == task.hold
    assert {x.shape for x in (state.position, state.velocity, state.angular_velocity, state.wheel_momentum)} == {(n, 3)}
    assert state.rotation.shape == (n, 3, 3)
    assert task.mass.shape == (n,)
    assert task.inertia.shape == (n, 3, 3)
    state.position[:] = 9
    assert not np.any(env.unwrapped.state.position == 9)


@pytest.mark.parametrize("lanes", [None, 2])
def test_a_bad_action_raises_before_anything_moves(task_id, lanes):
    env, twin = ((gym.make_vec(task_id, lanes) if lanes else gym.make(task_id)).unwrapped for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    good = actions(env, 1)[0]
    spoilt = [np.where(good == good.flat[-1], value, good) for value in (np.nan, np.inf)]
    for bad in (*spoilt, good[..., :-1], good[None], 0.0, None, good.astype(complex), good.astype(str)):
        with pytest.raises(ValueError, match=r"action.* must"):
            env.step(bad)
    assert same(rollout(env), rollout(twin))


def test_a_task_is_plain_data(task_id):
    task = TASKS[task_id]
    twin = Task.model_validate_json(task.model_dump_json())
    assert twin == task
    assert twin.fingerprint == task.fingerprint
    assert task.replace(noise=2).fingerprint != task.fingerprint == task.replace(summary="other").fingerprint
