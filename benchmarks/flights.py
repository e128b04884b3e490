"""What the benchmarks that fly whole episodes report of them."""

import time
from collections.abc import Sequence
from typing import Any

from leaderboards.results.episode import Episode, finite, scores
from leaderboards.results.wording import score_figure
from leaderboards.run.episodes import run_episodes
from magswarm_env import MagSwarmEnv, Task


def episodes_of(task: Task, policy: Any, seeds: Sequence[int]) -> list[Episode]:
    return [outcome.episode for outcome in run_episodes(task, policy, seeds)]


def worst_score(task: Task, episodes: Sequence[Episode]) -> str:
    """That of the worst episode, which is the score of 59, or how many of them fail."""
    found = scores(task, episodes)
    failures = sum(finite(score) is None for score in found)
    return f"{failures} fail" if failures else score_figure(max(found))


def call_times(task: Task, policy: Any, holds: int) -> list[float]:
    """In the first `holds` of an episode [s]."""
    env = MagSwarmEnv(task, observe="raw")
    observation, state, times = env.reset(seed=0)[0], None, []
    for _ in range(min(holds, task.steps)):
        began = time.process_time()
        action, state = policy.predict(observation, state)
        times.append(time.process_time() - began)
        observation = env.step(action)[0]
    return times
