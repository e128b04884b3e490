"""What a log says about a rig, what it leaves open, and the task that follows."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hardware_env.calibration.fit import Fit, Model, filled, fit
from hardware_env.calibration.models import Bearings, Gliders
from hardware_env.calibration.read import Log, read_log
from hardware_env.layout import Layout
from magswarm_env import Task, get_task
from magswarm_env.base.checks import Array, InputError, finite_array
from magswarm_env.tasks.file import save_task

_WORST_MISFIT = 5.0  # times the sensors' noise
# What feedback during a log leaves in the bias, however long the log is [m]: measured on virtual rigs.
_FEEDBACK_ERROR = 9e-4


class _Kind(NamedTuple):
    """Of a figure. `limit` is the largest uncertainty at which it is used, and `remedy` would bring that down."""

    unit: str
    limit: float
    remedy: str


_KINDS = {
    "gain": _Kind("", 0.05, "log for longer, with strong currents"),
    "bias": _Kind("m", 0.003, "move over more of the track, nearer the other coil, or give it from a ruler"),
    "latency": _Kind("s", 0.02, "log for longer, with faster moves"),
    "drag": _Kind("1/s", 0.005, "log for longer, with faster moves"),
    "slope": _Kind("N/kg", 1e-4, "spend more of the log near the target"),
    "torque_gain": _Kind("", 0.05, "log for longer, with larger turns"),
}


class Figure(NamedTuple):
    """A fitted value with its standard uncertainty, in `unit`. Only a `determined` one goes into the task."""

    value: float
    uncertainty: float
    unit: str
    determined: bool


@dataclass(frozen=True)
class Calibration:
    """Attributes:
    task: The given task with the determined figures in it. A gain is stored as an effective mass or inertia.
    figures: By name, such as "gain 0-1", "bias 0-1", "slope 0-1", "latency", "drag" and "torque_gain 0".
    backend: What wrote the log, by its first line: "hardware", "virtual-rig" or "unknown".
    log: The log's file name.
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


class _Findings:
    def __init__(self, path: str | os.PathLike[str], log: Log) -> None:
        self._path = path
        self._log = log
        self.notes = list(log.notes)
        self.figures = dict[str, Figure]()

    def fit(self, model: Model, what: str, lengths: tuple[int, ...]) -> Fit:
        if (found := fit(model, self._log.follows, lengths)) is None:
            raise InputError(f"{self._path}: too few {what} in consecutive rows to fit anything")
        if not found.misfit <= _WORST_MISFIT:
            raise InputError(
                f"{self._path}: the model misses the {what} by {found.misfit:.0f} times their noise: "
                "check the task, the units, and that nothing touched the bodies"
            )
        self.notes.append(
            f"{found.used} {what} fit to {found.misfit:.2f} times their expected noise; {found.outliers} are outliers"
        )
        return found

    def add(self, name: str, value: float, variance: float) -> None:
        kind = _KINDS[name.split()[0]]
        uncertainty = math.sqrt(variance)
        if "gain" in name and value < -3 * uncertainty:
            raise InputError(f"{self._path}: {name} is {value:.2f}: a winding or a sensor is the wrong way round")
        usable = "gain" not in name or bool(value > 5 * uncertainty)
        determined = usable and uncertainty <= kind.limit
        self.figures[name] = Figure(float(value), uncertainty, kind.unit, determined)
        if not determined:
            self.notes.append(f"the data cannot determine {name}: {kind.remedy}")

    def value(self, name: str) -> float | None:
        return self.figures[name].value if name in self.figures and self.figures[name].determined else None


def _fit_gliders(task: Task, layout: Layout, log: Log, bias: Array | None, findings: _Findings) -> Array:
    """Add their figures, and return (sensors,) how far the slope strays from the target's over the task's travel."""
    for label, typical, target in zip(layout.labels, np.median(filled(log.ranges), 0), layout.ranges, strict=True):
        if typical and not target / 5 < typical < 5 * target:
            raise InputError(f"{findings._path}: range {label} is about {typical:.3g} m: check its unit and the task")
    model = Gliders(task, layout, log, bias)
    found = findings.fit(model, "ranges", (12, 36, 108, 216))
    parameters = found.parameters
    covariance = found.covariance
    places = model.places
    for i in places.bias if bias is None else ():  # the figures that go with the bias share this error
        covariance = covariance + np.outer(*[covariance[i] / covariance[i, i] * _FEEDBACK_ERROR] * 2)
    variances = covariance.diagonal()
    basis = np.eye(len(parameters))
    at_target = model.slope(basis, np.tile(layout.ranges, (len(basis), 1))).T  # the slope is linear in the parameters
    for s, label in enumerate(layout.labels):
        findings.add(f"gain {label}", parameters[places.gain[s]], variances[places.gain[s]])
        findings.add(f"bias {label}", parameters[places.bias[s]], variances[places.bias[s]])
        findings.add(f"slope {label}", at_target[s] @ parameters, at_target[s] @ covariance @ at_target[s])
    findings.add("drag", parameters[places.drag[0]], variances[places.drag[0]])
    findings.add("latency", parameters[places.latency[0]], variances[places.latency[0]])
    findings.notes.append("coil strength and mass cannot be told apart: a gain is their ratio")
    if len(layout.gliders) > len(layout.edges):
        findings.notes.append("ranges cannot show a slope or a drift that all the gliders share")
    travel = np.linspace(layout.ranges, layout.lengths(np.array([body.mean_start[0] for body in task.bodies])), 9)
    return np.abs(model.slope(np.tile(parameters, (9, 1)), travel) - at_target @ parameters).max(axis=0)


def _fit_bearings(task: Task, layout: Layout, log: Log, findings: _Findings) -> None:
    biases = [findings.figures[f"bias {label}"] for label in layout.labels]
    found = findings.fit(Bearings(task, layout, log, np.array([b.value for b in biases])), "angles", (4, 8, 16, 32, 64))
    # Torque falls about as the cube of the distance, so it inherits that much of the bias's uncertainty.
    inherited = sum((3 * b.uncertainty / length) ** 2 for b, length in zip(biases, layout.ranges, strict=True))
    for t, body in enumerate(layout.turners):
        findings.add(f"torque_gain {body}", found.parameters[t], found.covariance[t, t] + inherited)
    findings.notes.append("a marker's zero is taken as true, and so is the place of every held body")


def _calibrated(task: Task, layout: Layout, findings: _Findings, unevenness: Array) -> Task:
    value = findings.value
    changes = [dict[str, object]() for _ in task.bodies]
    slopes = [value(f"slope {label}") for label in layout.labels]
    biases = [value(f"bias {label}") for label in layout.labels]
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
        doubts = [2 * findings.figures[f"slope {label}"].uncertainty for label in layout.labels]
        scenario["slope"] = float(max(*unevenness, *doubts))
    if biases and None not in biases:
        by_edge = dict(zip(layout.edges.tolist(), biases, strict=True))
        sensors["range_bias"] = tuple(by_edge.get(e, 0.0) for e in range(len(task.edges)))
    if (latency := value("latency")) is not None:
        sensors["latency"] = max(latency, 0.0)
    return task.replace(
        bodies=tuple(body.model_copy(update=change) for body, change in zip(task.bodies, changes, strict=True)),
        sensors=task.sensors.model_copy(update=sensors),
        scenario=task.scenario.model_copy(update=scenario),
    )


def calibrate(task: str | Task, log: str | os.PathLike[str], range_bias: Sequence[float] | None = None) -> Calibration:
    """Fit a task to a CSV log of up to 32 MiB.

    Args:
        task: A ground task, its id, or a task file.
        log: From `excite`, from any run with `make(..., log=...)`, or a lab's own.
        range_bias: What each range sensor reads too much [m], if a ruler has told you to within half a millimetre.
    """
    task = get_task(task)
    layout = Layout(task)
    bias = None if range_bias is None else finite_array("range_bias", range_bias, (len(layout.edges),))
    data = read_log(log, task, layout)
    findings = _Findings(log, data)
    unevenness = _fit_gliders(task, layout, data, bias, findings) if len(layout.edges) else np.zeros(0)
    if len(layout.turners):
        _fit_bearings(task, layout, data, findings)
    calibrated = _calibrated(task, layout, findings, unevenness)
    return Calibration(calibrated, findings.figures, data.backend, Path(log).name, tuple(findings.notes))
