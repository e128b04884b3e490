"""The leaderboard as it is printed in a terminal."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from leaderboards._results import Result
from magswarm_env import TASKS, Task
from magswarm_env._statistics import CONFIDENCE, COVERAGE
from magswarm_env.tasks import task_id
from magswarm_env.tasks._spec import OPTIONS


def ranked(results: Sequence[Result]) -> list[Result]:
    """Tasks in the order given; within each, by score, and then by failures."""
    tasks = list(dict.fromkeys(result.task.fingerprint for result in results))
    return sorted(
        results,
        key=lambda r: (tasks.index(r.task.fingerprint), math.inf if r.score is None else r.score, r.failures),
    )


def figure(value: float | None, kind: int | None = None) -> str:
    """Three digits: of millimetres for `kind` 0, of degrees for 1, or of the value itself."""
    if value is None:
        return "–"
    shown, unit = (value, "") if kind is None else ((value * 1e3, " mm"), (math.degrees(value), "°"))[kind]
    return (f"{shown:.0f}" if shown >= 99.95 else f"{shown:#.3g}" if shown else "0") + unit


def plain(text: str, style: str = "") -> Text:
    """A user's text, with no markup read in it and no control character passed on."""
    return Text("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), style)


def task_label(task: Task) -> str:
    """Its name, which shows any change from the shipped task, and the options that are among the changes."""
    shipped = TASKS.get(task.id, task)
    changed = [f"{name}={getattr(task, name)}" for name in OPTIONS if getattr(task, name) != getattr(shipped, name)]
    wheels = [np.flatnonzero(each.wheel_limits[:, 0]).tolist() for each in (task, shipped)]
    changed += [f"bodies={len(task.bodies)}"] * (len(task.bodies) != len(shipped.bodies))
    changed += [f"wheels={','.join(map(str, wheels[0]))}"] * (wheels[0] != wheels[1])
    return " ".join([task_id(task).rpartition("/")[2], *changed])


def percent(coverage: float) -> str:
    """Rounded down, so that it claims no more than it has."""
    return f"{math.floor(100 * coverage + 1e-9)}%"


def _contraction(result: Result) -> Text:
    if result.contraction is None:
        return Text("–")
    bounds = [(kind, b) for kind, b in enumerate((result.contraction.position, result.contraction.attitude)) if b]
    if not bounds:
        return Text("none", "yellow")
    text = ", ".join(figure(bound.bound, kind) for kind, bound in bounds)
    return Text(text) if all(bound.status == "held" for _, bound in bounds) else Text(f"{text} refuted", "red")


def _task_table(rows: Sequence[Result]) -> Table:
    where = "" if rows[0].backend == "sim" else f" on {rows[0].backend}"
    title = plain(f"{task_label(rows[0].task)}{where}, {max(len(row.episodes) for row in rows)} episodes", "bold")
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for heading in ("#", "policy", "score", "sampled", "contraction", "failed", "power"):
        table.add_column(heading, justify="left" if heading == "policy" else "right", overflow="fold")
    for rank, row in enumerate(rows, 1):
        sampled = [figure(b, kind) for kind, b in enumerate((row.position_bound, row.attitude_bound)) if b is not None]
        power = row.summary()["mean_power"]
        table.add_row(
            "–" if row.score is None else str(rank),
            plain(row.policy),
            Text("∞") if row.score is None else Text(figure(row.score), "green" if row.score <= 1 else ""),
            ", ".join(sampled) or "–",
            _contraction(row),
            str(row.failures),
            "–" if power is None else f"{figure(power)} W",
        )
    return table


def _notes(row: Result) -> Iterator[Text]:
    causes = Counter(e.cause or e.ending.replace("_", " ") for e in row.episodes if e.ending != "horizon")
    if causes:
        listed = [f"{count} × {cause}" for cause, count in causes.most_common(3)]
        yield plain(f"  {row.policy}: " + "; ".join(listed + ["others"] * (len(causes) > 3)), "dim")
    if row.coverage < COVERAGE:
        share = f"{percent(row.coverage)} of episodes, not {COVERAGE:.0%}"
        yield plain(f"  {row.policy}: with {len(row.episodes)} run, the bound covers only {share}", "yellow")
    if row.contraction and not (row.contraction.position or row.contraction.attitude):
        yield plain(f"  {row.policy}: no contraction bound, since a calibration episode failed", "dim")


def provenance(result: Result) -> str:
    """Where a result's figures come from, in a sentence or two."""
    source = {
        "sim": "All figures are simulated.",
        "virtual-rig": "The virtual rig is a simulation: no figure is from hardware.",
        "hardware": "The figures are from hardware.",
    }[result.backend]
    measured = " Errors are measured, not true: they hold the sensors' noise and miss their bias."
    return source + measured * (result.errors == "measured")


def leaderboard(results: Sequence[Result]) -> RenderableType:
    """A ranked table for each task, with the causes of failures under it."""
    ordered, parts = ranked(results), list[RenderableType]()
    for task in dict.fromkeys(result.task.fingerprint for result in ordered):
        rows = [result for result in ordered if result.task.fingerprint == task]
        parts += [_task_table(rows), *(note for row in rows for note in _notes(row)), ""]
    legend = (
        f"sampled: with {CONFIDENCE:.0%} confidence, {COVERAGE:.0%} of episodes have a steady error under this.\n"
        "score: that bound over the task's tolerance; at or under 1 the task is solved.\n"
        "contraction: the bound from the policy's declared law.\n"
    ) + "\n".join(dict.fromkeys(provenance(result) for result in ordered))
    return Group(*parts, Text(legend, "dim"))
