"""Search baselines' tuning ranges. `python -m leaderboards.tuning` prints the constants of the tracking law.

One grid, on seeds that are never scored. The winner has the least geometric mean of the sampled bound
over all tasks and both inversion baselines, so the law favours neither coil model.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from rich.progress import track

from baselines.control.tuning import Tuning
from baselines.policies.catalogue import find
from baselines.seeds import FIRST_VALIDATION_SEED
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.run.episodes import run_episodes
from magswarm_env import Task
from magswarm_env.base.checks import InputError
from magswarm_env.base.statistics import LEAST_EPISODES, sampled_bound
from magswarm_env.tasks.ground import GROUND_TASKS

SEEDS = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + LEAST_EPISODES)


class Candidate(NamedTuple):
    """One `setting` of the tuned keywords, and the geometric mean of its `bounds` for each kind of error [m, rad]."""

    setting: Mapping[str, float]
    bounds: Mapping[Kind, float]


def grid(names: Sequence[str]) -> list[dict[str, float]]:
    """Every setting in the tuning ranges of the baselines `names`, which must share theirs."""
    ranges = find(names[0]).tuning
    if not ranges:
        raise InputError(f"{names[0]} has nothing to tune")
    for name in names[1:]:
        if find(name).tuning != ranges:
            raise InputError(f"{names[0]} and {name} have different tuning ranges, so they cannot share a search")
    return [dict(zip(ranges, values, strict=True)) for values in itertools.product(*ranges.values())]


def mean_bounds(names: Sequence[str], tasks: Sequence[Task], setting: Mapping[str, float]) -> dict[Kind, float]:
    """Geometric means of the sampled bounds, over each baseline on each of the `tasks` that it supports."""
    bounds: dict[Kind, list[float]] = {}
    for task, baseline in itertools.product(tasks, map(find, names)):
        if not baseline.supports(task):
            continue
        outcomes = run_episodes(task, baseline.build(task, **setting), SEEDS)
        for kind in free_kinds(task):
            errors = [kind.of(outcome.episode.errors()) for outcome in outcomes]
            bounds.setdefault(kind, []).append(sampled_bound(errors))
    if not bounds:
        raise InputError(f"none of these tasks is supported by {' or '.join(names)}")
    return {kind: float(np.exp(np.mean(np.log(each)))) for kind, each in bounds.items()}


def search(names: Sequence[str], tasks: Sequence[Task]) -> list[Candidate]:
    """Try every setting of `grid`."""
    return [Candidate(setting, mean_bounds(names, tasks, setting)) for setting in track(grid(names), "tuning")]


def best(candidates: Sequence[Candidate], kind: Kind) -> Candidate:
    """The first with the least bound of this kind."""
    return min(candidates, key=lambda candidate: candidate.bounds[kind])


def main() -> None:
    """Print the tracking law's grid, and its winners as `baselines/control/tuning.py` has them."""
    candidates = search(("dipole-inverse", "exact-model"), GROUND_TASKS)
    for setting, bounds in candidates:
        print(f"{Tuning(**setting)}: {bounds[Kind.POSITION] * 1e3:.3f} mm, {np.degrees(bounds[Kind.ATTITUDE]):.3f}°")
    for kind in Kind:
        print(f"{kind.name}_TUNING = {Tuning(**best(candidates, kind).setting)}")


if __name__ == "__main__":
    main()
