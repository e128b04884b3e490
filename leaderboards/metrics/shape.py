"""How far a lattice is bent: what an antenna cares about. Every edge can be in tolerance while the sheet is not."""

import numpy as np

from leaderboards.metrics.metric import Metric, Step
from leaderboards.metrics.units import MILLIMETRES
from leaderboards.metrics.windows import steady_step
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.base.statistics import best_bound


def shape_error(positions: Array, targets: Array) -> Array:
    """(lanes,) the root mean square distance [m] of `positions` (lanes, n, 3) from `targets` (n, 3), after the rigid
    motion that fits them best. This is Kabsch's method, which scipy has for one set at a time."""
    positions = positions - positions.mean(axis=1, keepdims=True)
    targets = targets - targets.mean(axis=0)
    left, _, right = np.linalg.svd(targets.T @ positions)
    left[..., -1] *= np.linalg.det(left @ right)[:, None]  # no mirror image
    return np.sqrt(np.square(targets @ left @ right - positions).sum(axis=2).mean(axis=1))


class _ShapeError:
    """The largest over the last quarter, at the ends of holds."""

    def __init__(self, task: Task, lanes: int) -> None:
        self._task = task
        self._origin = task.target_origin
        self._worst = np.zeros(lanes)

    def take(self, hold: Step) -> None:
        task = self._task
        if hold.step >= steady_step(task) and len(hold.live):
            targets = task.resolved_target_motion.at(self._origin, np.array((hold.step + 1) * task.hold)).position
            found = shape_error(hold.view.states["position"][hold.live], targets)
            self._worst[hold.live] = np.maximum(self._worst[hold.live], found)

    def values(self) -> Array:
        return self._worst


SHAPE_ERROR = Metric(
    name="shape_error",
    unit=MILLIMETRES,
    meter=_ShapeError,
    figure=lambda run: best_bound(run.values, run.coverage),
    heading="shape",
    needs_horizon=True,
    applies=lambda task: task.is_lattice,
)
