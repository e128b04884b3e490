"""The picture of a trace."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.results.wording import printable
from leaderboards.run.trace import Trace
from magswarm_env import Task

_MOST_LINES = 6  # in a panel
_MOST_DRAWS = 36


def _largest(trace: Trace, *prefixes: str) -> list[str]:
    """Of the columns that begin so, those with the largest mean size."""
    names = [name for name in trace if name.startswith(prefixes)]
    chosen = sorted(names, key=lambda name: -np.nanmean(np.abs(trace[name])))[:_MOST_LINES]
    return [name for name in names if name in chosen]


def _errors(axes: Axes, task: Task, trace: Trace, kind: Kind) -> None:
    time = trace["time"]
    unit = kind.unit.scale
    tolerance = kind.tolerance(task) * unit
    for colour, name in enumerate(_largest(trace, f"true.{kind}_error")):
        coordinate = name.removeprefix("true.")
        estimate = trace.get(f"policy.estimate.{coordinate}", trace[f"estimate.{coordinate}"])
        axes.plot(trace.get("policy.time", time), estimate * unit, color=f"C{colour}", linewidth=0.6, alpha=0.45)
        axes.plot(time, trace[name] * unit, color=f"C{colour}", linewidth=1.2, label=coordinate.partition("_error")[2])
    axes.plot([], color="0.5", linewidth=0.6, label="estimate")
    axes.axhspan(-tolerance, tolerance, color="tab:green", alpha=0.1, linewidth=0, label="tolerance")
    axes.set_yscale("symlog", linthresh=tolerance)
    axes.set(ylabel=kind.axis_label)


def _lines(axes: Axes, trace: Trace, label: str, *prefixes: str) -> None:
    for name in _largest(trace, *prefixes):
        axes.step(trace["time"], trace[name], where="post", linewidth=0.8, label=name)
    axes.set(ylabel=label)


def _draws(axes: Axes, trace: Trace) -> None:
    drawn = {name.removeprefix("draw."): values[0] for name, values in trace.items() if name.startswith("draw.")}
    # Those of disturbances and ranges come last, and say most about an episode.
    shown = [f"{printable(name)} = {value:.3g}" for name, value in drawn.items() if value][-_MOST_DRAWS:]
    for column, part in enumerate(np.array_split(shown, 3)):
        axes.text(column / 2.6, 0.95, "\n".join(part), va="top", fontsize="x-small", parse_math=False, in_layout=False)
    axes.set_title(f"hidden draws, in SI ({len(shown)} of {len(drawn)})", fontsize="small", loc="left")
    axes.axis("off")


def plot_trace(path: Path, title: str, task: Task, trace: Trace) -> None:
    """Each panel has up to six lines, the largest of their kind. The estimate is the policy's own, if it tells that."""
    kinds = free_kinds(task)
    figure = Figure(figsize=(10, 2.3 * (len(kinds) + 3)), layout="constrained")
    *panels, below = figure.subplots(len(kinds) + 3)
    for kind, axes in zip(kinds, panels, strict=False):
        _errors(axes, task, trace, kind)
    _lines(panels[-2], trace, "action", "action")
    _lines(panels[-1], trace, "load (1 saturates)", "coil_load", "wheel_load")
    panels[-1].axhline(1, color="black", linestyle=":")
    panels[-1].set(xlabel="time, s")
    for axes in panels:
        axes.set(xlim=(0, task.horizon))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    _draws(below, trace)
    figure.suptitle(title, parse_math=False, wrap=False)
    figure.savefig(path, dpi=110)
