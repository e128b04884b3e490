"""The coils' mean power over the holds that an episode lasted."""

import math

import numpy as np

from leaderboards.metrics.metric import Metric, MetricValues, Step
from leaderboards.metrics.units import WATTS
from magswarm_env import Task
from magswarm_env.base.checks import Array


class _MeanPower:
    def __init__(self, task: Task, lanes: int) -> None:
        self._total = np.zeros(lanes)
        self._holds = np.zeros(lanes, int)

    def take(self, hold: Step) -> None:
        self._total += hold.stepped * hold.info["power"]
        self._holds += hold.stepped

    def values(self) -> Array:
        return self._total / np.maximum(self._holds, 1)


def _over_all_holds(run: MetricValues) -> float:
    return math.fsum(run.values * run.steps) / int(run.steps.sum()) if run.steps.any() else math.nan


MEAN_POWER = Metric(name="mean_power", unit=WATTS, meter=_MeanPower, figure=_over_all_holds, digits=4)
