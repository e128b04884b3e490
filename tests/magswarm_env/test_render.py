import copy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from magswarm_env import MagSwarmEnv, parallel_env
from magswarm_env.render.painter import _TARGET, _TRAIL_INK, _WAVES, _WINDINGS


def where(frame, colour):
    """Columns of the pixels of about that colour, the captions aside."""
    return np.nonzero(np.abs(frame[30:-30].astype(int) - colour).max(axis=2) < 30)[1]


def test_frames_follow_the_episode_and_leave_it_alone(task_id):
    drawn, plain = gym.make(task_id, render_mode="rgb_array"), gym.make(task_id)
    drawn.reset(seed=0), plain.reset(seed=0)
    first, action = drawn.render(), np.full(plain.action_space.shape, 0.2)
    assert data_equivalence(drawn.step(action), plain.step(action), exact=True)
    second = copy.deepcopy(drawn).render()
    assert first.shape == (360, 640, 3)
    assert first.dtype == np.uint8
    assert not np.array_equal(first, second)
    drawn.render(), drawn.reset(seed=0)
    assert np.array_equal(drawn.render(), first)


def test_the_picture_is_to_scale_and_has_its_parts():
    env = MagSwarmEnv("TrackNear", render_mode="rgb_array", disturbance=0)
    env.reset(seed=0, options={"position": [[0, 0, 0], [0.45, 0, 0]], "velocity": [[0, 0, 0], [-0.05, 0, 0]]})
    assert not len(where(env.render(), _WAVES[0]))
    for _ in range(4):
        env.step(np.array([1.0, 0, 0, 0, 0, 0, 0, 0]))
        frame = env.render()
    coils, targets = where(frame, _WINDINGS[1]), where(frame, _TARGET)
    assert np.ptp(coils) / np.ptp(targets) == pytest.approx((env.state.position[1, 0] + 0.15) / 0.36, rel=0.02)
    assert len(where(frame, _WAVES[0])) > 0 < len(where(frame, _TRAIL_INK))


def test_vector_and_parallel_envs_render():
    vector, single = (
        gym.make_vec("MagSwarm/Docking-v0", 2, render_mode="rgb_array"),
        parallel_env("Docking", render_mode="rgb_array"),
    )
    vector.reset(seed=0), single.reset(seed=1)
    assert np.array_equal(vector.render()[1], single.render())


def test_record_video(tmp_path):
    inner = gym.make("MagSwarm/Docking-v0", render_mode="rgb_array", max_episode_steps=5)
    with gym.wrappers.RecordVideo(inner, str(tmp_path / "videos"), disable_logger=True) as env:
        env.reset(seed=0)
        for _ in range(5):
            env.step(np.zeros(8))
    assert [path.stat().st_size > 1000 for path in (tmp_path / "videos").glob("*.mp4")] == [True]


def test_nothing_is_loaded_until_a_frame_is_asked_for_and_human_needs_no_display():
    code = """
import sys, os, gymnasium as gym
os.environ["MPLBACKEND"] = "agg"
name = "magswarm_env:MagSwarm/Docking-v0"
gym.make(name, render_mode="rgb_array").reset()
print("magswarm_env.render.painter" in sys.modules)
with gym.make(name, render_mode="human") as env:
    env.reset()
    print(env.unwrapped._window._picture.get_array().std() > 10)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["False", "True"]
    assert "no display" in done.stderr
