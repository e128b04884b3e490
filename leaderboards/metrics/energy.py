"""The energy that the coils take in an episode, up to its end or its failure. A run's figure is the mean."""

import numpy as np

from leaderboards.metrics.metric import Metric, Step
from leaderboards.metrics.units import JOULES
from magswarm_env import Task
from magswarm_env.base.checks import Array


class _Energy:
    def __init__(self, task: Task, lanes: int) -> None:
        self._hold = task.hold
        self._total = np.zeros(lanes)

    def take(self, hold: Step) -> None:
        self._total += hold.stepped * hold.info["power"] * self._hold

    def values(self) -> Array:
        return self._total


ENERGY = Metric(
    name="energy", unit=JOULES, meter=_Energy, figure=lambda run: float(run.values.mean()), heading="energy"
)
