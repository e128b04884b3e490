"""What a log says about a rig, what it leaves open, and the task that follows."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hardware_env.bias import corrected
from hardware_env.calibration.findings import Figure, Findings, Misaligned
from hardware_env.calibration.gliders import GliderFit, fit_gliders
from hardware_env.calibration.models import Bearings
from hardware_env.calibration.read import Log, Sources, as_files
from hardware_env.calibration.ruler import read_rulers
from hardware_env.calibration.sheets import File
from hardware_env.calibration.table import Progress, part_of
from hardware_env.layout import Layout
from magswarm_env import Task, get_task
from magswarm_env.base.checks import InputError, finite_array
from magswarm_env.tasks.file import save_task

# The most of a log that is fitted, which bounds the time and memory: twice the default excitation.
MOST_ROWS = 12_960
_STRETCH = 432  # rows
_BEARING_LENGTHS = (4, 8, 16)  # of the windows, in holds
_BEARING_ROWS = 1296  # more would bring a torque's gain no nearer than the windings allow
_WINDINGS_DIFFER = 0.005  # a torque comes from crossed windings, whose gain is not quite that of the x windings
_CLEARLY_BETTER = 1.02  # times: how much less the misfit must be, before the clocks are doubted
_READING = 0.2  # its share of the work


@dataclass(frozen=True)
class Calibration:
    """Attributes:
    task: The given task with the determined figures in it. A gain is stored as an effective mass or inertia.
    figures: By name, such as "gain 0-1", "bias 0-1", "growth 0-1", "slope 0-1", "latency", "drag" and "torque_gain 0".
    backend: What wrote the log, by its first line: "hardware", "virtual-rig" or "unknown".
    log: The log's file name, or those of its files.
    notes: What the data cannot determine, and what was assumed or left out.
    """

    task: Task
    figures: dict[str, Figure]
    backend: str
    log: str
    notes: tuple[str, ...]

    def save(self, path: str | os.PathLike[str], *, replace: bool = False) -> Path:
        """Write a task file, with the figures and notes under `[calibration]`."""
        record = {"backend": self.backend, "log": self.log, "notes": list(self.notes)}
        figures = {name: figure._asdict() for name, figure in self.figures.items()}
        return save_task(self.task, path, record | figures, replace=replace)


def _fit_bearings(
    task: Task, layout: Layout, log: Log, gliders: GliderFit, findings: Findings, progress: Progress
) -> None:
    biases = [findings.figures[f"bias {label}"] for label in layout.labels]
    log = replace(log, ranges=corrected(gliders.biases, log.ranges)).excerpt(_BEARING_ROWS, _STRETCH // 2)
    found = findings.fit(model := Bearings(task, layout, log), log, "angles", _BEARING_LENGTHS, progress).plain
    findings.require_aligned(found.parameters[model.lag], found.covariance[model.lag, model.lag])
    # Torque falls about as the cube of the distance, so it inherits that much of the bias's uncertainty.
    inherited = sum((3 * b.uncertainty / length) ** 2 for b, length in zip(biases, layout.ranges, strict=True))
    for t, body in enumerate(layout.turners):
        findings.add(
            f"torque_gain {body}", found.parameters[t], found.covariance[t, t] + inherited + _WINDINGS_DIFFER**2
        )
    findings.notes.append("a marker's zero is taken as true, and so is the place of every held body")


def _calibrated(task: Task, layout: Layout, findings: Findings, gliders: GliderFit) -> Task:
    value = findings.value
    changes = [dict[str, object]() for _ in task.bodies]
    slopes = [value(f"slope {label}") for label in layout.labels]
    biases = [figure for name, figure in findings.figures.items() if name.startswith(("bias", "growth"))]
    sensors = dict[str, object]()
    scenario = dict[str, object]()
    for i in layout.gliders:
        if gain := value(f"gain {layout.labels[np.abs(layout.moves[i]).argmax()]}"):
            changes[i]["mass"] = task.bodies[i].mass / gain
        if (drag := value("drag")) is not None:
            changes[i]["drag"] = min(max(drag, 0.0), 0.0099 / task.hold)
        if None not in slopes:
            changes[i]["slope"] = (float(layout.moves[i] @ np.array(slopes)), 0.0, 0.0)
    for i in layout.turners:
        if gain := value(f"torque_gain {i}"):
            changes[i]["inertia"] = tuple(moment / gain for moment in task.bodies[i].inertia)
    if slopes and None not in slopes:  # what the simulator draws is now only what one slope leaves out
        deviations = [2 * findings.figures[f"slope {label}"].uncertainty for label in layout.labels]
        scenario["slope"] = float(max(*gliders.unevenness, *deviations))
    if biases and all(figure.determined for figure in biases):
        by_edge = dict(zip(layout.edges.tolist(), gliders.biases, strict=True))
        sensors["range_bias"] = tuple(by_edge.get(e, 0.0) for e in range(len(task.edges)))
    if (latency := value("latency")) is not None:
        sensors["latency"] = max(latency, 0.0)
    return task.replace(
        bodies=tuple(body.model_copy(update=change) for body, change in zip(task.bodies, changes, strict=True)),
        sensors=task.sensors.model_copy(update=sensors),
        scenario=task.scenario.model_copy(update=scenario),
    )


class _Fitted(NamedTuple):
    findings: Findings
    gliders: GliderFit
    backend: str


def _best_aligned(
    sources: Sources, fitted: Callable[[Sequence[float], Progress], _Fitted], progress: Progress
) -> _Fitted:
    """Of the alignments by clocks and by rows. One that leaves the readings too late or early is moved by that much."""
    found, refusals = [], []
    for leads in sources.alignments():
        try:
            try:
                found.append(fitted(leads, progress))
            except Misaligned as error:
                if not leads:
                    raise
                found.append(fitted(sources.moved(leads, error.later), lambda done: None))
        except InputError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    return min(found, key=lambda each: each.findings.misfit * (1 if each is found[0] else _CLEARLY_BETTER))


def calibrate(
    task: str | Task,
    log: File | Sequence[File],
    range_bias: Sequence[float] | None = None,
    *,
    ruler: File | Sequence[File] = (),
    columns: Mapping[str, str] | None = None,
    resistance: float | Sequence[float] | None = None,
    progress: Progress = lambda done: None,
) -> Calibration:
    """Fit a task to a log of up to 32 MiB, in CSV or xlsx.

    Args:
        task: A ground task, its id, or a task file.
        log: From `excite`, from any run with `make(..., log=...)`, or a lab's own; or a file for each body or sensor.
        range_bias: What each range sensor reads too much at the target [m], by a ruler and to half a millimetre.
        ruler: In place of that, a ruler table for each range sensor.
        columns: From the log's own titles to our names, with a unit if the title has none: `{"ToF": "range [mm]"}`.
        resistance: Of a winding [Ω], for a log in volts: one for all bodies, or one for each.
        progress: Is called with the share of the work that has been done since its last call.
    """
    task = get_task(task)
    layout = Layout(task)
    bias = None if range_bias is None else finite_array("range_bias", range_bias, (len(layout.edges),))
    if ruler and bias is not None:
        raise InputError("give a range bias or a ruler table, not both")
    tables = read_rulers(ruler, task, layout)
    files = as_files(log)
    sources = Sources(files, task, layout, columns, resistance, part_of(progress, _READING))
    fits = max(bool(len(layout.edges)) + bool(len(layout.turners)), 1)
    each = part_of(progress, (1 - _READING) / fits / len(sources.alignments()))

    def fitted(leads: Sequence[float], progress: Progress) -> _Fitted:
        data = sources.log(leads).excerpt(MOST_ROWS, _STRETCH)
        findings = Findings(" and ".join(map(str, files)), data.notes)
        gliders = GliderFit((), np.zeros(0))
        if len(layout.edges):
            gliders = fit_gliders(task, layout, data, bias, tables, findings, progress)
        if len(layout.turners):
            _fit_bearings(task, layout, data, gliders, findings, progress)
        if any(leads) and "latency" in findings.figures:
            findings.figures["latency"] = findings.figures["latency"]._replace(determined=False)
            findings.notes.append("the data cannot determine latency: stamp all files by one clock")
        return _Fitted(findings, gliders, data.backend)

    findings, gliders, backend = _best_aligned(sources, fitted, each)
    calibrated = _calibrated(task, layout, findings, gliders)
    names = ", ".join(Path(file).name for file in files)
    return Calibration(calibrated, findings.figures, backend, names, tuple(findings.notes))
