"""Count collisions with and without the safety filter: `python examples/safety_filter.py TASK EPISODES [DELAY]`."""

import sys
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike, NDArray

import baselines
from magswarm_env import REASONS, MagSwarmVectorEnv, ObservationLayout, Task, get_task

Array = NDArray[np.float64]


class Rammer:
    """It pulls every edge shut as hard as the coils allow."""

    def __init__(self, task: Task) -> None:
        self._layout = ObservationLayout(task)
        self._slides = task.edge_slides
        self._separation = np.zeros(0)
        self._inner = baselines.combine(task, self._law)

    def _law(self, error: Array, rate: Array, memory: Array) -> tuple[Array, Array]:
        wanted = np.zeros_like(error)
        wanted[:, : self._separation.shape[1]] = -self._separation  # in m/s², far more than the coils can give
        return wanted, memory

    def predict(
        self, observation: ArrayLike, state: object = None, episode_start: object = None, deterministic: bool = True
    ) -> tuple[Array, object]:
        self._separation = self._layout.decode(np.atleast_2d(observation)).separation[:, self._slides]
        return self._inner.predict(observation, state, episode_start)


def endings(task: Task, policy: baselines.Policy, episodes: int) -> Counter[str]:
    """How the episodes with the seeds from 0 end."""
    env = MagSwarmVectorEnv(task, episodes)
    observation, _ = env.reset(seed=0)
    state = None
    first = np.zeros(episodes, int)
    restarting = np.zeros(episodes, bool)
    fresh = restarting
    while not first.all():
        action, state = policy.predict(observation, state, fresh)
        observation, *_, info = env.step(action)
        fresh = restarting
        restarting = info["ending"] > 0
        first = np.where(first > 0, first, info["ending"])
    return Counter(REASONS[each] for each in first)


def main(name: str = "TrackNear", episodes: str = "100", delay: str = "0") -> None:
    task = get_task(name, delay=int(delay))
    policies = {"zero": baselines.make("zero", task), "random": baselines.make("random", task), "rammer": Rammer(task)}
    for label, policy in policies.items():
        bare = endings(task, policy, int(episodes))
        filtered = endings(task, baselines.SafetyFilter(policy, task), int(episodes))
        print(f"{task.name} {label}: {dict(bare)} without the filter, {dict(filtered)} with it", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
