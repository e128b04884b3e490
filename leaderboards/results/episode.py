"""One episode's record, and the columns in which a file holds many."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import (
    BeforeValidator,
    ConfigDict,
    NonNegativeFloat,
    NonNegativeInt,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    WrapSerializer,
)

from leaderboards.metrics import METRICS, Metric
from leaderboards.metrics.kinds import Kind
from magswarm_env import Task
from magswarm_env.base.checks import Array, Frozen, whole_number
from magswarm_env.base.statistics import MOST_EPISODES

# An episode that ended so was cut short by a rig, which no simulated one can be.
RIG_ENDINGS = ("rig_fault", "link_lost")
# Far above what another processor does to the baselines. A looser match would leave room for a forged score.
REPLAY_TOLERANCE = 1e-4


class Errors(NamedTuple):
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

    def errors(self) -> Errors:
        """Steady position and attitude error, infinite for a failure."""
        if self.position_error is None or self.attitude_error is None:
            return Errors(math.inf, math.inf)
        return Errors(self.position_error, self.attitude_error)


def finite(value: float) -> float | None:
    """As JSON holds it: None for infinity, and for no value."""
    return float(value) if math.isfinite(value) else None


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


def metric_figures(episodes: Sequence[Episode]) -> dict[str, float | None]:
    """Each metric's figure for a run, by name."""
    steps = np.array([episode.steps for episode in episodes])
    return {metric.name: finite(metric.figure(values_of(episodes, metric), steps)) for metric in measured(episodes)}


def differing(stored: Sequence[Episode], found: Sequence[Episode], tolerance: float = REPLAY_TOLERANCE) -> list[int]:
    """The seeds at which two runs of the same episodes end differently, or differ in a metric by over `tolerance`."""
    if len(found) < len(stored):
        return [episode.seed for episode in stored]
    same = np.array([(a.ending, a.steps) == (b.ending, b.steps) for a, b in zip(stored, found, strict=True)], bool)
    for metric in measured([*stored, *found]):
        same &= np.isclose(values_of(found, metric), values_of(stored, metric), rtol=tolerance, atol=1e-12)
    return [episode.seed for episode, alike in zip(stored, same, strict=True) if not alike]


def _to_columns(episodes: Sequence[Episode], as_rows: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
    """A column whose entries are all the same is written once, and seeds that count up as the first."""
    rows = as_rows(episodes)
    if not (rows and info.context and info.context.get("compact")):
        return rows
    columns = {name: [row.get(name) for row in rows] for name in rows[0]}
    seeds = columns.pop("seed")
    in_order = seeds == list(range(seeds[0], seeds[0] + len(rows)))
    head = {"count": len(rows)} | ({"first_seed": seeds[0]} if in_order else {"seed": seeds})
    return head | {name: column if len(set(column)) > 1 else column[0] for name, column in columns.items()}


def _to_rows(stored: Any) -> Any:
    """The reverse of `_to_columns`. Rows pass as they are."""
    if not isinstance(stored, dict):
        return stored
    columns = dict(stored)
    count = whole_number("count", columns.pop("count", None), 0, MOST_EPISODES)
    if "seed" not in columns:
        first = whole_number("first_seed", columns.pop("first_seed", None), 0)
        columns["seed"] = list(range(first, first + count))
    if len(columns) > 100:
        raise ValueError(f"episodes may have 100 columns, not {len(columns)}")
    for name, column in columns.items():
        if not isinstance(column, list):
            columns[name] = [column] * count
        elif len(column) != count:
            raise ValueError(f"the column {name} has {len(column)} entries, for {count} episodes")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


Episodes = Annotated[tuple[Episode, ...], BeforeValidator(_to_rows), WrapSerializer(_to_columns)]
