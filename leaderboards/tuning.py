"""Tune the tracking law: `python -m leaderboards.tuning` prints the constants of `baselines/control/law.py`.

One grid, on seeds that are never scored. The winner has the least geometric mean of the sampled bound
over all tasks and both inversion baselines, so the law favours neither coil model.
"""

import itertools

import numpy as np
from rich.progress import track

from baselines.control.law import TrackingLaw, Tuning
from baselines.policies.catalogue import build
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.run.episodes import run_episodes
from magswarm_env.base.statistics import LEAST_EPISODES, sampled_bound
from magswarm_env.tasks.ground import GROUND_TASKS

SEEDS = range(2 * 10**9, 2 * 10**9 + LEAST_EPISODES)
GRID = [Tuning(*point) for point in itertools.product((0.05, 0.07, 0.09, 0.11, 0.14, 0.2), (0.05, 0.1, 0.2))]


def mean_bounds(tuning: Tuning) -> list[float]:
    """Geometric means of the position bounds [m] and of the attitude bounds [rad]."""
    bounds: dict[Kind, list[float]] = {kind: [] for kind in Kind}
    for task, name in itertools.product(GROUND_TASKS, ("dipole-inverse", "exact-model")):
        outcomes = run_episodes(task, build(name, task, TrackingLaw(task, tuning, tuning)), SEEDS)
        for kind in free_kinds(task):
            bounds[kind].append(sampled_bound([kind.of(outcome.episode.errors()) for outcome in outcomes]))
    return [float(np.exp(np.mean(np.log(each)))) for each in bounds.values()]


def main() -> None:
    """Print the grid and its winners."""
    found = np.array([mean_bounds(tuning) for tuning in track(GRID, "tuning")])
    for tuning, (position, attitude) in zip(GRID, found, strict=True):
        print(f"{tuning}: {position * 1e3:.3f} mm, {np.degrees(attitude):.3f}°")
    for name, best in zip(("POSITION_TUNING", "ATTITUDE_TUNING"), found.argmin(axis=0), strict=True):
        print(f"{name} = {GRID[best]}")


if __name__ == "__main__":
    main()
