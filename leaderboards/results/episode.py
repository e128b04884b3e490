"""One episode's record, and what follows from many."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator, ConfigDict, NonNegativeFloat, NonNegativeInt, WrapSerializer

from leaderboards.metrics import METRICS, Metric
from leaderboards.metrics.kinds import Kind
from leaderboards.metrics.metric import MetricValues
from leaderboards.results.columns import to_columns, to_rows
from magswarm_env import Task
from magswarm_env.base.checks import Array, Frozen, Many
from magswarm_env.base.statistics import COVERAGE

# An episode that ended so was cut short by a rig, which no simulated one can be.
RIG_ENDINGS = ("rig_fault", "link_lost")
MOST_UNSCORED = 5000


class SteadyErrors(NamedTuple):
    """An episode's steady errors [m, rad]."""

    position: float
    attitude: float


class Episode(Frozen):
    """One episode. Each metric is an attribute of its own name.

    Attributes:
        seed: `env.reset(seed=seed)` starts it.
        steps: Holds that it lasted.
        ending: "horizon", or how it failed: "collision", "left_track", "escape", "policy_fault", "rig_fault" or
            "link_lost".
        cause: What the policy or the rig did wrong, for the last three.
        position_error: Steady error [m]: the largest over the last quarter. None for a failure.
        attitude_error: Likewise [rad].
        mean_power: Over the steps that it lasted [W].
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float | None]  # the metrics beyond the three that every version of a result has

    seed: NonNegativeInt
    steps: NonNegativeInt
    ending: str
    cause: str | None
    position_error: NonNegativeFloat | None
    attitude_error: NonNegativeFloat | None
    mean_power: NonNegativeFloat

    def errors(self) -> SteadyErrors:
        """Steady position and attitude error, infinite for a failure."""
        if self.position_error is None or self.attitude_error is None:
            return SteadyErrors(math.inf, math.inf)
        return SteadyErrors(self.position_error, self.attitude_error)


def finite(value: float) -> float | None:
    """As JSON holds it: None for infinity, and for no value."""
    return float(value) if math.isfinite(value) else None


def to_digits(value: float, digits: int) -> float:
    """Rounded to so many significant digits."""
    return float(f"{value:.{digits}g}")


def errors_of(episodes: Sequence[Episode], kind: Kind) -> list[float]:
    """Each one's steady error of one kind."""
    return [kind.of(episode.errors()) for episode in episodes]


def scores(task: Task, episodes: Sequence[Episode]) -> Array:
    """(episodes,) the larger of each one's steady errors over their tolerances."""
    tolerances = [kind.tolerance(task) for kind in Kind]
    return np.max(np.divide([episode.errors() for episode in episodes], tolerances), axis=1)


def measured(episodes: Sequence[Episode]) -> list[Metric]:
    """The metrics that all of them have. An older result lacks the newer ones."""
    return [metric for metric in METRICS if all(hasattr(episode, metric.name) for episode in episodes)]


def values_of(episodes: Sequence[Episode], metric: Metric) -> Array:
    """(episodes,) with infinity where a failure left no value."""
    values = (getattr(episode, metric.name) for episode in episodes)
    return np.array([math.inf if value is None else value for value in values])


def metric_figures(episodes: Sequence[Episode], coverage: float = COVERAGE) -> dict[str, float | None]:
    """Each metric's figure for a run, by name."""
    steps = np.array([episode.steps for episode in episodes])
    runs = {metric: MetricValues(values_of(episodes, metric), steps, coverage) for metric in measured(episodes)}
    return {metric.name: finite(metric.figure(run)) for metric, run in runs.items()}


def causes(episodes: Sequence[Episode]) -> str:
    """Why those of `episodes` that failed did, the commonest first."""
    found = Counter(each.cause or each.ending.replace("_", " ") for each in episodes if each.ending != "horizon")
    listed = [f"{count} × {cause}" for cause, count in found.most_common(3)]
    return "; ".join(listed + ["others"] * (len(found) > 3))


def alike(stored: Array, found: Array, digits: int) -> Array:
    """Where two sets of values match in all but the last of so many `digits`."""
    return np.isclose(found, stored, rtol=10.0 ** (1 - digits), atol=1e-12)


def differing(stored: Sequence[Episode], found: Sequence[Episode]) -> list[int]:
    """The seeds at which two runs of the same episodes end differently, or are not `alike` in a metric."""
    if len(found) < len(stored):
        return [episode.seed for episode in stored]
    same = np.array([(a.ending, a.steps) == (b.ending, b.steps) for a, b in zip(stored, found, strict=True)], bool)
    for metric in measured([*stored, *found]):
        same &= alike(values_of(stored, metric), values_of(found, metric), metric.digits)
    return [episode.seed for episode in itertools.compress(stored, ~same)]


Episodes = Annotated[Many[Episode], BeforeValidator(to_rows), WrapSerializer(to_columns)]
UnscoredEpisodes = Annotated[
    Many[Episode], BeforeValidator(lambda stored: to_rows(stored, MOST_UNSCORED)), WrapSerializer(to_columns)
]
Figures = Many[NonNegativeFloat | None]  # None stands for infinity
