"""The steady reward, the cost, success, the privileged state and starts for each lane."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task
from magswarm_env.tasks import Range

PULL = np.array([1.0, 0, 0, 0, 1, 0, 0, 0])


def flown(name, lanes=40, **options):
    """Each (steps, lanes): the rewards, the errors in tolerances, and success."""
    env = MagSwarmVectorEnv("TrackNear", lanes, **options)
    policy = baselines.make(name, env.task)
    observation, state, steps = env.reset(seed=0)[0], None, []
    for _ in range(env.task.steps):
        action, state = policy.predict(observation, state)
        observation, reward, _, _, info = env.step(action)
        steps.append([reward, info["position_error"] / env.task.position_tolerance, info["is_success"]])
    return np.swapaxes(steps, 0, 1)


def test_the_steady_reward_follows_its_formula_and_changes_no_motion():
    dense, errors, _ = flown("pid")
    steady, same_errors, _ = flown("pid", reward="steady")
    assert np.array_equal(errors, same_errors)
    last_quarter = np.arange(1, 321)[:, None] > 240
    assert steady == pytest.approx(0.01 * dense + 0.99 * last_quarter / (1 + 4 * errors**2))


def test_success_means_that_no_error_of_the_last_quarter_has_passed_the_tolerance():
    _, errors, success = flown("pid", noise=3.5)
    assert not success[:240].any()
    assert np.array_equal(success[240:], np.maximum.accumulate(errors[240:]) <= 1)
    assert 0 < success[-1].mean() < 1


@pytest.mark.parametrize("reward", ["dense", "steady"])
def test_the_cost_rises_through_the_margin_and_a_failure_pays_nothing(reward):
    env = gym.make("MagSwarm/TrackNear-v0", reward=reward)
    env.reset(seed=0)
    costs, gaps, ended = [], [], False
    while not ended:
        _, paid, ended, _, info = env.step(0.6 * PULL)
        costs.append(info["cost"])
        gaps.append(env.unwrapped.state.position[1, 0] - 0.16)
    assert costs == pytest.approx(np.clip(1 - np.array(gaps) / 0.016, 0, 1))
    assert costs[0] == 0
    assert costs[-1] == 1
    assert paid == 0
    assert not info["is_success"]
    assert any(0 < cost < 1 for cost in costs)


def test_a_formation_on_its_target_has_no_cost(task_id):
    env = MagSwarmEnv(task_id)
    assert env.reset(seed=0, options={"position": env.task.target})[1]["cost"] == 0


def test_the_privileged_state_is_the_truth():
    ranges = [Range(key="bodies.1.drag", min=0.0, max=0.05)]
    task = get_task("Degraded", delay=0).replace(randomised=ranges)
    env = MagSwarmVectorEnv(task, 50, privileged_info=True)
    first = env.reset(seed=0)[1]
    info = env.step(np.zeros((50, 8)))[4]
    seen = dict(zip(env.privileged_names, info["privileged_state"].T, strict=True))
    assert seen["position_error[0][0]"] * task.length_scale == pytest.approx(env.state.position[:, 1, 0] - 0.18)
    assert seen["episode_phase"] == pytest.approx(1 / 320)
    # The idle glider has met its slope and its drag, and nothing else.
    drag = 0.025 * (1 + seen["bodies.1.drag"])
    speed = seen["slope[1][0]"] * task.scenario.slope * -np.expm1(-drag * task.hold) / drag
    assert env.state.velocity[:, 1, 0] == pytest.approx(speed, rel=1e-4)
    fault = seen["disturbances.0.winding_fault.time"]
    assert -1 <= fault.min() < -0.8 < 0.8 < fault.max() <= 1
    assert first["privileged_state"].shape == (50, len(seen))


def test_the_privileged_state_is_in_the_info_alone_and_only_if_asked_for(task_id):
    plain, told = (gym.make(task_id, privileged_info=asked) for asked in (False, True))
    (observation, info), (same, more) = plain.reset(seed=1), told.reset(seed=1)
    assert np.array_equal(observation, same)
    assert more.keys() - info.keys() == {"privileged_state"}
    assert more["privileged_state"].shape == (len(set(told.unwrapped.privileged_names)),)


def test_each_lane_may_have_a_start_of_its_own():
    env = MagSwarmVectorEnv("Docking", 3)
    position = np.zeros((3, 2, 3))
    position[:, 1, 0] = 0.2, 0.3, 0.4
    env.reset(seed=0, options={"position": position, "velocity": [[0, 0, 0], [0.01, 0, 0]]})
    assert np.array_equal(env.state.position, position)
    assert env.state.velocity[:, 1, 0] == pytest.approx(0.01)

    position[:, 1, 0] = 0.0, 0.25, 0.0  # the other lanes' rows are not looked at
    env.reset(options={"position": position, "reset_mask": np.array([False, True, False])})
    assert env.state.position[:, 1, 0] == pytest.approx([0.2, 0.25, 0.4])
    with pytest.raises(ValueError, match=r"lane 0: .*overlap"):
        env.reset(options={"position": position})
    with pytest.raises(ValueError, match=r"position must"):
        env.reset(options={"position": position[:2]})


def test_bad_arguments():
    with pytest.raises(ValueError, match="did you mean 'steady'"):
        gym.make("MagSwarm/TrackNear-v0", reward="stedy")
    with pytest.raises(ValueError, match="privileged_info must be True or False"):
        gym.make_vec("MagSwarm/TrackNear-v0", privileged_info="yes")
