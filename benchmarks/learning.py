"""The time that PPO takes to solve TrackNear, on the native batch and on `DummyVecEnv`; and the frame rate."""

import math
import statistics
import time
from collections.abc import Iterator

import gymnasium as gym
from stable_baselines3.common.vec_env import DummyVecEnv

from baselines.fitting import one_thread
from baselines.rl.agent import agent_for
from baselines.training.learners import make_learner, shaped_reward
from baselines.training.rounds import fresh_notes, learn_in_rounds, try_out
from baselines.training.settings import default_settings
from baselines.wrappers import FeatureObservation, WrenchAction
from benchmarks.harness import Row, duration, seconds
from magswarm_env import get_task
from magswarm_env.tasks.ground import GROUND_TASKS

TASK = get_task("TrackNear")
SETTINGS = default_settings("ppo", "wrench", TASK) | {"privileged_critic": False}  # which needs a batch
SEEDS = 3


class Shaped(gym.Wrapper):
    """One env as `magswarm train` sets up a batch."""

    def __init__(self) -> None:
        super().__init__(FeatureObservation(WrenchAction(gym.make(TASK.id))))

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, shaped_reward(TASK, SETTINGS, reward, terminated, info), terminated, truncated, {}


def time_to_solve(seed: int, native: bool) -> float:
    """Seconds of learning, until a round's agent keeps all 64 validation episodes within the tolerance."""
    lanes = None if native else DummyVecEnv([Shaped] * SETTINGS["lanes"])
    model = make_learner("ppo", "wrench", TASK, seed, SETTINGS, lanes)
    notes = fresh_notes("ppo", "wrench", TASK, seed, SETTINGS)
    spent = 0.0
    began = time.perf_counter()
    for actor in learn_in_rounds(model, notes):
        spent += time.perf_counter() - began
        score = try_out(TASK, agent_for(TASK, actor, notes)).score
        if score is not None and score <= 1:
            return spent
        began = time.perf_counter()
    return math.inf


def run() -> Iterator[Row]:
    with one_thread():
        times = [(time_to_solve(seed, True), time_to_solve(seed, False)) for seed in range(SEEDS)]
    ours, dummy = map(statistics.median, zip(*times, strict=True))
    yield Row(
        "PPO, time to a solved TrackNear", dummy / ours, "×", ours=duration(ours), peer=f"DummyVecEnv {duration(dummy)}"
    )

    rates = []
    for task in GROUND_TASKS:
        env = gym.make(task.id, render_mode="rgb_array")
        env.reset(seed=0)
        env.render()
        actions = [0.2 * env.action_space.sample() for _ in range(30)]
        rates.append(30 / seconds(lambda env=env, actions=actions: [(env.step(a), env.render()) for a in actions]))
    yield Row("rgb_array, the slowest ground task", min(rates), "frames/s", 30)
