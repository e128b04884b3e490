"""The least gap between two bodies' hulls in an episode, at the ends of holds. A run's figure is the least of all."""

import numpy as np

from leaderboards.metrics.metric import Metric, Step
from leaderboards.metrics.units import MILLIMETRES
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.physics.neighbours import FEW, close_pairs


class _Clearance:
    def __init__(self, task: Task, lanes: int) -> None:
        self._hulls = np.array([body.hull for body in task.bodies])
        self._edges = task.ends
        self._all_pairs = np.array(np.triu_indices(len(task.bodies), 1)) if len(task.bodies) <= FEW else None
        self._least = np.full(lanes, np.inf)

    def _least_gap(self, positions: Array, pairs: Array) -> Array:
        """(...) of `positions` (..., n, 3), over `pairs` (2, any)."""
        first, second = pairs
        apart = positions.take(first, axis=-2) - positions.take(second, axis=-2)
        distances = np.sqrt(np.einsum("...a,...a->...", apart, apart))
        return (distances - self._hulls[first] - self._hulls[second]).min(axis=-1, initial=np.inf)

    def _in_crowd(self, positions: Array) -> float:
        """The edges give a first guess, and a search finds any pair that is nearer."""
        guess = float(self._least_gap(positions, self._edges))
        pairs = close_pairs(positions, guess + 2 * self._hulls.max())
        return min(guess, float(self._least_gap(positions, pairs.T)))

    def take(self, hold: Step) -> None:
        positions = hold.view.states["position"]
        if self._all_pairs is None:
            gaps = np.array([self._in_crowd(lane) for lane in positions])
        else:
            gaps = self._least_gap(positions, self._all_pairs)
        np.fmin(self._least, gaps, out=self._least, where=hold.stepped)

    def values(self) -> Array:
        """Zero for bodies that have touched."""
        return np.maximum(self._least, 0.0)


CLEARANCE = Metric(
    name="clearance",
    unit=MILLIMETRES,
    meter=_Clearance,
    figure=lambda run: float(run.values.min()),
    heading="clearance",
)
