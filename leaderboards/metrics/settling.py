"""When an episode's errors are within tolerance for good, at the ends of holds. A run's figure is the median."""

import numpy as np

from leaderboards.metrics.kinds import free_kinds
from leaderboards.metrics.metric import Metric, MetricValues, Step
from leaderboards.metrics.units import SECONDS
from magswarm_env import Task
from magswarm_env.base.checks import Array


class _SettlingTime:
    def __init__(self, task: Task, lanes: int) -> None:
        self._task = task
        self._tolerances = {f"{kind}_error": kind.tolerance(task) for kind in free_kinds(task)}
        self._first_within = np.ones(lanes, int)  # holds done when it was first within, and has been since

    def take(self, hold: Step) -> None:
        for key, tolerance in self._tolerances.items():
            self._first_within[hold.info[key] > tolerance] = hold.step + 2

    def values(self) -> Array:
        """Infinite for an episode that ends outside."""
        return np.where(self._first_within > self._task.steps, np.inf, self._first_within * self._task.hold)


def _median(run: MetricValues) -> float:
    return float(np.sort(run.values)[len(run.values) // 2])


SETTLING_TIME = Metric(
    name="settling_time", unit=SECONDS, meter=_SettlingTime, figure=_median, heading="settles", needs_horizon=True
)
