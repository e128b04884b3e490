"""How the bounds and the worst cases stand to episodes: `python -m benchmarks.bounds sharpness|sweep|worst`.

These are counts and ratios of errors, not times, so `make speed` leaves them out.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import baselines
from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.sources import Source
from leaderboards.metrics.kinds import free_kinds
from leaderboards.results.episode import errors_of, scores
from leaderboards.run.claims import analyse
from leaderboards.run.episodes import run_episodes
from leaderboards.run.falsify import falsify_job
from leaderboards.run.pools import InProcess
from leaderboards.run.rows import Row
from leaderboards.run.runner import run_job
from magswarm_env import Task, get_task
from magswarm_env.tasks.ground import GROUND_TASKS

FIRST_SEED = 5 * 10**8  # no bound is made from these
POLICIES = ("noda-mmh", "dipole-inverse", "pid", "kalman", "ppo-scratch")
SHARPNESS = (
    *(f"{task}:{name}" for task in ("TrackNear", "Docking") for name in ("noda-mmh", "kalman", "ppo-scratch")),
    *(f"{task}:noda-mmh" for task in ("Formation6DoF", "Dock6DoF", "OrbitKeeping")),
)
WORST = tuple(f"{task}:{name}" for task in ("TrackNear", "Docking", "Faults2") for name in ("noda-mmh", "ppo-scratch"))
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


def sharpness(*rows: str, episodes: int = 20_000) -> None:
    """The bound over the 99.9th percentile, for `rows` such as "TrackNear:kalman"."""
    for task, name in (row.split(":") for row in rows or SHARPNESS):
        for kind, bound, errors in against_episodes(get_task(task), name, episodes):
            ratio = bound / np.quantile(errors, 0.999)
            print(f"{task} {name} {kind}: {ratio:.2f} times; {np.sum(errors > bound)} of {episodes:,} over", flush=True)


def worst(*rows: str, episodes: int = 10_000) -> None:
    """The worst score of so many random episodes, and what three searches find with a tenth of them each."""
    for name, policy in (row.split(":") for row in rows or WORST):
        task = get_task(name)
        outcomes = run_episodes(task, baselines.make(policy, task), range(FIRST_SEED, FIRST_SEED + episodes))
        random = scores(task, [outcome.episode for outcome in outcomes]).max()
        row = Row(Source.named(policy), task, [0])
        cases = [run_job(falsify_job(row, episodes // 10, seed), InProcess()) for seed in range(3)]
        found = ", ".join(f"{case.harm:.3g} after {case.searched}" for case in cases)
        print(f"{name} {policy}: {random:.3g} at random; {found}", flush=True)


def sweep(settings: int = 60, episodes: int = 1000) -> None:
    """Draw settings of task, policy and options, and count the episodes over each bound that is given."""
    rng = np.random.default_rng(0)
    counts, given = [], 0
    for index in range(settings):
        options = {option: values[rng.integers(len(values))] for option, values in OPTIONS.items()}
        task = get_task(GROUND_TASKS[index % len(GROUND_TASKS)], **options)
        name = POLICIES[index // len(GROUND_TASKS) % len(POLICIES)]
        found = list(against_episodes(task, name, episodes))
        given += bool(found)
        counts += [int(np.sum(errors > bound)) for _, bound, errors in found]
        told = [f"{kind} {np.sum(e > bound)} over, worst at {e.max() / bound:.2f}" for kind, bound, e in found]
        print(task.name, name, *options.values(), "|", "; ".join(told) or "no bound", flush=True)
    print(f"{given} of {settings} settings have a bound: {sum(counts)} over, and at most {max(counts)} of {episodes:,}")


if __name__ == "__main__":
    commands: dict[str, Any] = {"sharpness": sharpness, "sweep": sweep, "worst": worst}
    commands[sys.argv[1]](*sys.argv[2:])
