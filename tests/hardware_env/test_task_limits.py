"""Batteries, keep-out radii and moving targets on a rig."""

import numpy as np
import pytest

import baselines
from magswarm_env import get_task

NEAR = get_task("TrackNear")
HERE = {"home": False}
OHMS = 2.0


def with_bodies(**change):
    return NEAR.replace(bodies=tuple(body.replace(**change) for body in NEAR.bodies))


def test_the_host_keeps_a_batterys_account_and_homing_is_free(connect, tmp_path):
    task = with_bodies(battery=5.0)
    rig, env = connect(task, log=tmp_path / "log.csv")
    for seed in (0, 1):
        observation, _ = env.reset(seed=seed)
        assert env.unwrapped.decode(observation).charge == pytest.approx([5, 5])
        for _ in range(12):
            observation, *_ = env.step(np.array([0.3, 0, 0, 0, 0, 0.5, 0, 0]))
        assert env.unwrapped.decode(observation).charge == pytest.approx([0, 0], abs=1e-6)
        assert not rig.currents().any()
    rows = [line.split(",") for line in (tmp_path / "log.csv").read_text().splitlines() if ",episode," in line]
    amperes = np.array([row[-8:] for row in rows], float).reshape(-1, 2, 4)
    assert 0.5 * OHMS * task.hold * np.square(amperes).sum(axis=(0, 2)) == pytest.approx([10, 10], rel=0.005)


def test_a_keep_out_radius_ends_the_episode_before_it_is_reached(connect):
    rig, env = connect(with_bodies(keep_out=0.095))
    env.reset(options=HERE)
    terminated = False
    while not terminated:
        _, _, terminated, _, info = env.step(np.array([0.6, 0, 0, 0, 0.6, 0, 0, 0]))
    assert info["reason"] == "collision"
    assert not rig.currents().any()
    assert 0.19 < rig.state.position[1, 0] < 0.21


def test_a_moving_target_is_followed(connect):
    path = {"kind": "waypoints", "times": [40.0], "offsets": [[[0, 0, 0], [0.04, 0, 0]]]}
    task = NEAR.replace(target_motion=path, horizon=40.0)
    rig, env = connect(task)
    policy = baselines.make("exact-model", task)
    observation, _ = env.reset(seed=0)
    state = None
    seen = []
    for _ in range(task.steps):
        action, state = policy.predict(observation, state)
        observation, *_ = env.step(action)
        seen.append(rig.state.position[1, 0] + rig.hidden.range_bias[0])
    done = task.hold * np.arange(1, task.steps + 1)[-80:] / 40
    assert seen[-80:] == pytest.approx(0.2 + 0.04 * (3 * done**2 - 2 * done**3), abs=0.003)
