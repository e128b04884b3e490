"""What a metric is: its value for an episode, its unit, and its figure for a whole run."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from leaderboards.metrics.units import Unit
from magswarm_env import Task
from magswarm_env.base.checks import Array

if TYPE_CHECKING:
    from magswarm_env.view import HoldPath, View


@dataclass
class Step:
    """One step of a batch of episodes, just after it was taken.

    Attributes:
        step: Counted from 0.
        observation: (lanes, entries) what the policy saw before it.
        info: What the env gave with it, with an entry for each lane.
        stepped: (lanes,) whether each lane's episode was still under way before it.
        live: The indices of the lanes that have not failed by its end.
        view: Of the env.
        parts: Into how many parts `path` cuts it.
    """

    step: int
    observation: Array
    info: dict[str, Array]
    stepped: Array
    live: Array
    view: "View"
    parts: int

    @functools.cached_property
    def path(self) -> "HoldPath":
        """The true motion of the `live` lanes. The first meter that asks pays for it."""
        return self.view.path(self.live, self.parts)


class Meter(Protocol):
    """Follows a batch of episodes, hold by hold."""

    def take(self, hold: Step) -> None: ...

    def values(self) -> Array:
        """One entry for each lane, in SI."""


class MetricValues(NamedTuple):
    """What a metric's figure is made from.

    Attributes:
        values: (episodes,) the metric's.
        steps: (episodes,) how many holds each lasted.
        coverage: The share of episodes that a bound should cover.
    """

    values: Array
    steps: Array
    coverage: float


def _every_task(task: Task) -> bool:
    return True


@dataclass(frozen=True)
class Metric:
    """One number for each episode.

    Attributes:
        name: Its key in a result's episodes and in its `metrics`.
        unit: In which it is shown.
        meter: Makes its meter for a task and a number of lanes.
        figure: The run's figure, such as a bound or a mean.
        heading: Of its column on the boards. None for a metric that the boards show in a way of their own.
        needs_horizon: Whether an episode that fails has no value. `figure` is then given infinity for it.
        digits: That the published results keep of each value. An episode is reproduced if all but the last match.
        applies: Whether it is measured on a task. By default it is on all.
    """

    name: str
    unit: Unit
    meter: Callable[[Task, int], Meter]
    figure: Callable[[MetricValues], float]
    heading: str | None = None
    needs_horizon: bool = False
    digits: int = 3
    applies: Callable[[Task], bool] = _every_task


def largest(vectors: Array) -> Array:
    """(lanes,) the greatest length among each lane's `vectors` (lanes, samples, items, 3)."""
    return np.sqrt(np.einsum("lsia,lsia->lsi", vectors, vectors).max(axis=(1, 2)))
