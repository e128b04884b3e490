"""`python -m benchmarks.tracking_constants` prints the constants of the tracking law.

They come from one fixed grid, on seeds that are never scored. The winner has the least geometric mean of the sampled
bound over the ground tasks and both inversion baselines, so the law favours neither coil model.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from statistics import geometric_mean

import numpy as np

from baselines.control.tuning import TRACKING_RANGES, Tuning
from leaderboards.commands.options import open_pool
from leaderboards.commands.running import run_counted
from leaderboards.entries.sources import Source
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.results.episode import errors_of
from leaderboards.run.rows import Row
from leaderboards.run.runner import Job
from leaderboards.run.tune import SEARCH_SEEDS, variants_job
from magswarm_env import Task
from magswarm_env.base.statistics import sampled_bound
from magswarm_env.tasks.ground import GROUND_TASKS

_BASELINES = ("dipole-inverse", "exact-model")


def mean_bounds_job(tuning: Tuning, tasks: Sequence[Task]) -> Job[dict[Kind, float]]:
    """For each kind of error, the geometric mean of the sampled bounds [m, rad]."""
    bounds = defaultdict(list)
    for task, name in itertools.product(tasks, _BASELINES):
        for episodes in (yield from variants_job(Row(Source.named(name), task, SEARCH_SEEDS), [tuning._asdict()])):
            for kind in free_kinds(task):
                bounds[kind].append(sampled_bound(errors_of(episodes, kind)))
    return {kind: geometric_mean(each) for kind, each in bounds.items()}


def main() -> None:
    """Print the grid, and its winners as `baselines/control/tuning.py` has them."""
    grid = [Tuning(*values) for values in itertools.product(TRACKING_RANGES["rate"], TRACKING_RANGES["observer"])]
    episodes = len(grid) * len(GROUND_TASKS) * len(_BASELINES) * len(SEARCH_SEEDS)
    with open_pool(1, None) as pool:
        found = run_counted([mean_bounds_job(tuning, GROUND_TASKS) for tuning in grid], pool, "tuning", episodes)
    for tuning, bounds in zip(grid, found, strict=True):
        print(f"{tuning}: {bounds[Kind.POSITION] * 1e3:.3f} mm, {np.degrees(bounds[Kind.ATTITUDE]):.3f}°")
    for kind in Kind:
        print(f"{kind.name}_TUNING = {grid[np.argmin([bounds[kind] for bounds in found])]}")


if __name__ == "__main__":
    main()
