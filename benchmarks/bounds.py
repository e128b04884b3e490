"""How the predicted bound stands to simulated episodes: `python -m benchmarks.bounds sharpness|sweep`.

These are counts and ratios of errors, not times, so `make speed` leaves them out.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import baselines
from leaderboards.entries.built import BuiltPolicy
from leaderboards.metrics.kinds import free_kinds
from leaderboards.results.episode import errors_of
from leaderboards.run.claims import analyse
from leaderboards.run.episodes import run_episodes
from magswarm_env import Task, get_task
from magswarm_env.tasks.ground import GROUND_TASKS

FIRST_SEED = 5 * 10**8  # no bound is made from these
POLICIES = ("noda-mmh", "dipole-inverse", "pid")
OPTIONS: dict[str, tuple[Any, ...]] = {
    "noise": (0, 0.1, 0.5, 1, 2),
    "disturbance": (0, 1, 2),
    "mismatch": (0, 1, 4, 8),
    "delay": (0, 1, 2, 3),
    "fidelity": ("resolved", "averaged"),
    "field": ("exact", "dipole"),
}


def against_episodes(task: Task, name: str, episodes: int) -> Iterator[tuple[str, float, np.ndarray]]:
    """Each kind of error, its bound, and the episodes' steady errors. Nothing where no bound is given."""
    player = BuiltPolicy.of(baselines.make(name, task), task)
    predicted = analyse(player).predicted
    if predicted is None or predicted.reason:
        return
    outcomes = run_episodes(task, player, range(FIRST_SEED, FIRST_SEED + episodes))
    for kind in free_kinds(task):
        if bound := kind.of(predicted):
            yield kind, bound.bound, np.array(errors_of([outcome.episode for outcome in outcomes], kind))


def sharpness(name: str = "noda-mmh", episodes: int = 20_000) -> None:
    """The bound over the 99.9th percentile, on the tasks that have only a track."""
    for task in ("TrackFar", "TrackNear", "TrackDistance"):
        for _, bound, errors in against_episodes(get_task(task), name, episodes):
            ratio = bound / np.quantile(errors, 0.999)
            print(f"{task} {name}: {ratio:.2f} times; {np.sum(errors > bound)} of {episodes:,} over", flush=True)


def sweep(settings: int = 60, episodes: int = 1000) -> None:
    """Draw settings of task, policy and options, and count the episodes over each bound that is given."""
    rng = np.random.default_rng(0)
    policies = [name for name in POLICIES if name in baselines.POLICIES]
    counts, given = [], 0
    for index in range(settings):
        options = {option: values[rng.integers(len(values))] for option, values in OPTIONS.items()}
        task = get_task(GROUND_TASKS[index % len(GROUND_TASKS)], **options)
        name = policies[index // len(GROUND_TASKS) % len(policies)]
        found = list(against_episodes(task, name, episodes))
        given += bool(found)
        counts += [int(np.sum(errors > bound)) for _, bound, errors in found]
        told = [f"{kind} {np.sum(e > bound)} over, worst at {e.max() / bound:.2f}" for kind, bound, e in found]
        print(task.name, name, *options.values(), "|", "; ".join(told) or "no bound", flush=True)
    print(f"{given} of {settings} settings have a bound: {sum(counts)} over, and at most {max(counts)} of {episodes:,}")


if __name__ == "__main__":
    {"sharpness": sharpness, "sweep": sweep}[sys.argv[1]](*sys.argv[2:3] if sys.argv[1] == "sharpness" else ())
