"""Entries that do not steer must solve no rung: `python -m benchmarks.shortcuts [RUNG]...`.

Each is flown until its rung is certainly lost, which nine misses show, or one on a rung of 59 episodes.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import baselines
from leaderboards.results.episode import scores
from leaderboards.results.reach import is_lost, rung_episodes
from leaderboards.run.episodes import run_episodes
from magswarm_env import AgentLayout, MagSwarmEnv, Task, get_task
from magswarm_env.tasks import LADDERS
from magswarm_env.view import View

_PLANNED_SEED = 5_000_000


class Script:
    """Gives the rows of `plan` (holds, entries) in turn, and then its last, whatever it observes."""

    def __init__(self, plan: np.ndarray) -> None:
        self._plan = plan

    def predict(self, observation: np.ndarray, state: int | None = None, **_: Any) -> tuple[np.ndarray, int]:
        hold = state or 0
        action = self._plan[min(hold, len(self._plan) - 1)]
        return np.broadcast_to(action, (*observation.shape[:-1], len(action))), hold + 1


class Scripts:
    """As `Script`, for one body, with a plan (holds, n, entries) for each. A body knows its own by its edges' carriers,
    as far as those differ."""

    def __init__(self, task: Task, plan: np.ndarray) -> None:
        layout = AgentLayout(task)
        self._labels = np.hstack([layout.entries("present"), layout.entries("carrier")]).ravel()
        self._known = layout.observations(MagSwarmEnv(task).reset(seed=0)[0])[:, self._labels]
        self._plan = plan

    def predict(self, observation: np.ndarray, state: Any = None, **_: Any) -> tuple[np.ndarray, Any]:
        hold, body = state or (0, np.abs(observation[:, None, self._labels] - self._known).sum(axis=2).argmin(axis=1))
        return self._plan[min(hold, len(self._plan) - 1), body], (hold + 1, body)


def _scripted(task: Task, plan: np.ndarray) -> Any:
    if task.controller == "any":
        return Script(plan)
    return baselines.PerBody(Scripts(task, AgentLayout(task).actions(plan)), task)


def full_power(task: Task) -> Any:
    coils = np.arange(task.action_size) < np.prod(task.action_shape)
    return _scripted(task, 1.0 * coils[None])


def replay(task: Task) -> Any:
    """Repeats what the oracle did in one episode, or where it does not run, random actions."""
    env = MagSwarmEnv(task)
    try:
        policy = baselines.make("oracle", task)
        policy.estimator.watch(View(env))
    except ValueError:  # too many bodies
        policy = baselines.make("random", task)
    observation, _ = env.reset(seed=_PLANNED_SEED)
    state, plan, ended = None, [], False
    while not ended:
        action, state = policy.predict(observation, state)
        plan.append(action)
        observation, _, failed, over, _ = env.step(action)
        ended = failed or over
    return _scripted(task, np.array(plan))


SHORTCUTS: dict[str, Callable[[Task], Any]] = {
    "zero": functools.partial(baselines.make, "zero"),
    "random": functools.partial(baselines.make, "random"),
    "full power": full_power,
    "replay": replay,
}

if __name__ == "__main__":
    for task in map(get_task, sys.argv[1:] or [rung for rungs in LADDERS.values() for rung in rungs]):
        planned = rung_episodes(task)
        for name, build in SHORTCUTS.items():
            episodes = [each.episode for each in run_episodes(task, build(task), range(9 if planned > 59 else 1))]
            verdict = "lost" if is_lost(task, episodes, planned) else "NOT LOST"
            print(task.name, name, verdict, f"best score {scores(task, episodes).min():.3g}", sep=" | ", flush=True)
