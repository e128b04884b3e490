"""The steady error: the largest over the last quarter of the horizon, inside the holds too. The score rests on it."""

import functools

import numpy as np

from leaderboards.metrics.kinds import Kind
from leaderboards.metrics.metric import Metric, Step, largest
from leaderboards.metrics.windows import steady_step
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.base.statistics import best_bound


class _SteadyError:
    def __init__(self, kind: Kind, task: Task, lanes: int) -> None:
        self._kind = kind
        self._first_step = steady_step(task) if kind.is_free(task) else task.steps
        self._worst = np.zeros(lanes)

    def take(self, hold: Step) -> None:
        if hold.step >= self._first_step and len(hold.live):
            self._worst[hold.live] = np.maximum(self._worst[hold.live], largest(self._kind.of(hold.path)))

    def values(self) -> Array:
        return self._worst


def _steady_error(kind: Kind) -> Metric:
    return Metric(
        name=f"{kind}_error",
        unit=kind.unit,
        meter=functools.partial(_SteadyError, kind),
        figure=lambda run: best_bound(run.values, run.coverage),
        needs_horizon=True,
        digits=5,
    )


POSITION_ERROR = _steady_error(Kind.POSITION)
ATTITUDE_ERROR = _steady_error(Kind.ATTITUDE)
