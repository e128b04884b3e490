"""PPO on the native vector env against Stable-Baselines3's `DummyVecEnv`, and the renderer's frame rate."""

import time
from collections.abc import Iterator

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from baselines.fitting import one_thread
from baselines.sb3 import MagSwarmVecEnv
from benchmarks.harness import Job, Row, compare, seconds
from magswarm_env.tasks.ground import GROUND_TASKS

TASK = "magswarm_env:MagSwarm/TrackNear-v0"
STEPS = 128


class Clocked:
    """Adds up the time spent in a function."""

    def __init__(self, function):
        self.function = function
        self.total = 0.0

    def __call__(self, *args, **kwargs):
        start = time.perf_counter()
        try:
            return self.function(*args, **kwargs)
        finally:
            self.total += time.perf_counter() - start


def learner(env) -> PPO:
    """With the sizes of `magswarm train ppo`."""
    return PPO("MlpPolicy", env, n_steps=STEPS, batch_size=2048, n_epochs=4, seed=0, device="cpu")


def run() -> Iterator[Row]:
    with one_thread():
        for lanes, most, least in ((128, 25, 3), (32, None, None)):
            env = MagSwarmVecEnv(gym.make_vec(TASK, lanes))
            ours = learner(env)
            dummy = learner(DummyVecEnv([lambda: gym.make(TASK)] * lanes))
            jobs = [
                Job(lambda m=m: m.learn(3 * STEPS * m.n_envs, reset_num_timesteps=False), 3 * STEPS * lanes)
                for m in (ours, dummy)
            ]
            yield compare(f"PPO end to end, {lanes} envs, a step", jobs[0], "DummyVecEnv", jobs[1], least, rounds=5)
            env.step_wait = Clocked(env.step_wait)
            ours.collect_rollouts = Clocked(ours.collect_rollouts)
            for _ in range(3):
                jobs[0].call()
            yield Row(
                "   the env's share of a rollout",
                100 * env.step_wait.total / ours.collect_rollouts.total,
                "%",
                most=most,
            )

    rates = []
    for task in GROUND_TASKS:
        env = gym.make(task.id, render_mode="rgb_array")
        env.reset(seed=0)
        env.render()
        actions = [0.2 * env.action_space.sample() for _ in range(30)]
        rates.append(30 / seconds(lambda env=env, actions=actions: [(env.step(a), env.render()) for a in actions]))
    yield Row("rgb_array, the slowest ground task", min(rates), "frames/s", 30)
