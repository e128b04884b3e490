"""A row's error over time, laid out for `errors.svg`. A site has hundreds, and matplotlib takes 0.1 s for each."""

from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from leaderboards.metrics.kinds import Kind
from leaderboards.metrics.windows import budget_start, curve_times, steady_step
from leaderboards.results.result import Result
from leaderboards.site.charts import logarithmic_ticks
from magswarm_env.base.checks import Array


class ErrorChart(NamedTuple):
    """Places are shares of the plot's width and height, from its top left corner.

    Attributes:
        window: Where the scored window starts.
        lines: The points (any, 2) of each line, by its name.
        times: The place of each tick, by its value [s]. `errors` likewise, in the unit of `label`.
    """

    label: str
    window: float
    lines: dict[str, Array]
    times: dict[float, float]
    errors: dict[float, float]


def _lines(result: Result, kind: Kind) -> dict[str, Array]:
    """Points of time [s] and error, in the unit that is shown. A bound covers the time for which it is claimed."""
    task = result.task
    time = curve_times(task)
    window = steady_step(task) * task.hold, time[-1]
    curve = result.curves[kind.value]
    lines: dict[str, tuple[ArrayLike, ArrayLike]] = {
        "tolerance": ((0, time[-1]), kind.tolerance(task)),
        "worst": (time, np.array(curve.worst, float)),
        "median": (time, np.array(curve.median, float)),
    }
    if (sampled := result.sampled(kind)) is not None:
        lines["sampled"] = window, sampled
    if predicted := result.predicted and kind.of(result.predicted):
        lines["predicted"] = window, predicted.bound
    if contraction := result.contraction and kind.of(result.contraction):
        elapsed = np.linspace(0, time[-1] - budget_start(task), 30)
        lines["contraction"] = budget_start(task) + elapsed, contraction.sharpest.bound(elapsed)
    points = {name: np.column_stack(np.broadcast_arrays(*line)) * (1, kind.unit.scale) for name, line in lines.items()}
    return {name: line[np.isfinite(line[:, 1])] for name, line in points.items()}


def error_chart(result: Result, kind: Kind) -> ErrorChart:
    task = result.task
    lines = _lines(result, kind)
    end, errors = curve_times(task)[-1], np.vstack(list(lines.values()))[:, 1]
    low = max(errors.min(), kind.tolerance(task) * kind.unit.scale / 1000) / 1.5
    high = errors.max() * 1.5

    def depth(error: ArrayLike) -> Array:
        return np.log(high / np.maximum(error, low)) / np.log(high / low)

    times = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, end)
    return ErrorChart(
        label=kind.axis_label,
        window=steady_step(task) * task.hold / end,
        lines={name: np.column_stack([line[:, 0] / end, depth(line[:, 1])]) for name, line in lines.items()},
        times={tick: tick / end for tick in times if 0 <= tick <= end * (1 + 1e-9)},
        errors={tick: float(depth(tick)) for tick in logarithmic_ticks(low, high)},
    )
