"""The pages' charts, as SVG. No user's text is in them: the pages have the keys."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from baselines import POLICIES
from leaderboards.results.learning import CURVE_CAP, Learning
from leaderboards.results.ranking import Standing
from leaderboards.results.robustness import Factor, Robustness

_COLOURS = (
    "#777777",
    "#a6761d",
    "#0072b2",
    "#009e73",
    "#56b4e9",
    "#d55e00",
    "#e69f00",
    "#cc79a7",
    "#6a3d9a",
    "#111111",
)
_MARKERS = (("o", "○"), ("s", "□"), ("^", "△"), ("D", "◇"), ("v", "▽"), ("x", "✕"), ("*", "☆"))
_SOLVED: dict[str, Any] = {"color": "#1a7f37", "linestyle": ":", "linewidth": 1.2}
_HOLLOW: dict[str, Any] = {"fillstyle": "none", "markersize": 8, "markeredgewidth": 1.4, "clip_on": False}
_CEILING = 8.0  # scores beyond this are drawn at the top of a robustness chart


class Look(NamedTuple):
    """How a policy is drawn, and the character that stands for its marker in a key."""

    colour: str
    marker: str
    glyph: str


def looks(policies: Sequence[str]) -> dict[str, Look]:
    """A baseline looks the same on every site."""
    order = dict.fromkeys([*POLICIES, *policies])
    return {name: Look(_COLOURS[i % len(_COLOURS)], *_MARKERS[i % len(_MARKERS)]) for i, name in enumerate(order)}


def _axes(width: float, height: float, x: str, y: str) -> Axes:
    axes = Figure(figsize=(width, height)).add_axes((0.68 / width, 0.48 / height, 1 - 0.8 / width, 1 - 0.58 / height))
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def logarithmic_ticks(low: float, high: float) -> list[float]:
    ticks = LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=9).tick_values(low, high)
    return [float(tick) for tick in ticks if low <= tick <= high]


def _logarithmic(axes: Axes, low: float, high: float) -> None:
    axes.set(yscale="log", ylim=(low, high))
    ticks = logarithmic_ticks(low, high)
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.yaxis.set_minor_locator(NullLocator())


def _svg(axes: Axes) -> bytes:
    content = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "magswarm"}):
        axes.get_figure(root=True).savefig(content, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return content.getvalue()


def contenders(board: Sequence[Standing]) -> list[Standing]:
    """The rows whose score stands, but for those so far behind that they would crowd the others into a point."""
    scored = [(standing.result.score, standing) for standing in board if standing.result.score and not standing.barred]
    return [standing for score, standing in scored if score <= max(5, 3 * min(score for score, _ in scored))]


def error_against_power(board: Sequence[Standing], look: Mapping[str, Look]) -> bytes:
    """Each score, with its interval. Markers are hollow, since those of tied rows lie on each other."""
    points = [(s.result.mean_power or 0.0, s.result.score or 0.0, s.floor, s.result.policy) for s in board]
    axes = _axes(4.6, 3.2, "mean power, W", "score")
    for power, score, floor, name in points:
        reach = np.array([[max(score - floor, 0)], [0]])
        own = look[name]
        axes.errorbar(power, score, reach, color=own.colour, marker=own.marker, elinewidth=1, **_HOLLOW)
    axes.axhline(1, **_SOLVED)
    axes.set_ylim(0, 1.1 * max(1, *(score for _, score, _, _ in points)))
    axes.set_xlim(0, 1.1 * max(power for power, *_ in points) or 1)
    return _svg(axes)


def learning_curves(studies: Sequence[Learning], what: Literal["rewards", "scores"], look: Mapping[str, Look]) -> bytes:
    """Each study's interquartile mean over its seeds, in its band."""
    axes = _axes(3.6, 2.5, "steps, millions", "mean reward a step" if what == "rewards" else "worst score")
    for study in studies:
        steps = np.divide(study.runs[0].steps, 1e6)
        mean, low, high = getattr(study, what)
        own = look[study.policy]
        axes.fill_between(steps, low, high, color=own.colour, alpha=0.2, linewidth=0)
        axes.plot(steps, mean, color=own.colour, marker=own.marker, markevery=[-1], **_HOLLOW)
    if what == "scores":
        axes.axhline(1, **_SOLVED)
        _logarithmic(axes, min(axes.dataLim.ymin, 0.3) / 1.5 or 0.01, CURVE_CAP)
    else:
        axes.set_ylim(0, 1)
    axes.set_xlim(left=0)
    return _svg(axes)


def robustness_curves(records: Sequence[Robustness], factor: Factor, look: Mapping[str, Look]) -> bytes | None:
    """The score at each level, the levels evenly spaced. None if no policy was tried against this factor."""
    if not any(record.ladder(factor) for record in records):
        return None
    axes = _axes(3.6, 2.5, factor, "score")
    levels = sorted({rung.level for record in records for rung in record.ladder(factor)})
    lowest = 0.5
    for record in records:
        places = [levels.index(rung.level) for rung in record.ladder(factor)]
        scores = [min(rung.harm, _CEILING) for rung in record.ladder(factor)]
        own = look[record.policy]
        lowest = min([lowest, *scores])
        axes.plot(places, scores, color=own.colour, marker=own.marker, linewidth=1.1, **_HOLLOW)
    axes.axhline(1, **_SOLVED)
    _logarithmic(axes, max(lowest, 1e-3) / 1.3, _CEILING)
    ticks = [tick for tick in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 4) if tick >= axes.get_ylim()[0]]
    axes.set_yticks([*ticks, _CEILING], [*(f"{tick:g}" for tick in ticks), f"≥ {_CEILING:g}"])
    axes.set_xticks(range(len(levels)), [f"{level:g}" for level in levels])
    axes.set_xlim(-0.3, max(len(levels), 2) - 0.7)
    return _svg(axes)
