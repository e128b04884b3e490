"""What a log says about the gliders and their range sensors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from hardware_env.bias import Bias, bias_at, corrected
from hardware_env.calibration.findings import Findings
from hardware_env.calibration.fit import Fit, filled
from hardware_env.calibration.models import RULER_ERROR, Gliders, RangePrior
from hardware_env.calibration.read import Log
from hardware_env.calibration.table import Progress
from hardware_env.layout import Layout
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.tasks.parts import BiasCurve

_LENGTHS = (12, 36)  # of the windows, in holds
_CHANCE = 0.01  # of taking a constant bias for one that grows
_REAL_GROWTH = 0.04  # [m/m] of a VL53L0X's bias from 0.2 to 0.4 m, in the logs that gave the tasks' noise
_BEYOND_TABLE = 0.02  # [m] that a log may reach without a note
_CONTRADICTION = 2.5  # deviations


class GliderFit(NamedTuple):
    """Attributes:
    biases: Each sensor's likeliest, whether it is determined or not.
    unevenness: (sensors,) how far the slope strays from the target's over the task's travel [N/kg].
    """

    biases: Sequence[Bias]
    unevenness: Array


def _grows(fit: Fit, growth: Array) -> bool:
    """Whether the parameters of those indices are too far from zero for chance, or are nearer a real sensor's."""
    found = fit.parameters[growth]
    chance = chdtrc(len(found), found @ np.linalg.solve(fit.covariance[np.ix_(growth, growth)], found))
    return bool(chance < _CHANCE or found.max() > _REAL_GROWTH / 2)


def _add_motion(model: Gliders, fit: Fit, layout: Layout, findings: Findings) -> None:
    parameters = fit.parameters
    variances = fit.covariance.diagonal()
    places = model.places
    findings.require_aligned(parameters[places.latency[0]], variances[places.latency[0]])
    basis = np.eye(len(parameters))
    at_target = model.slope(basis, np.tile(layout.ranges, (len(basis), 1))).T  # the slope is linear in the parameters
    for label, gain, slope in zip(layout.labels, places.gain, at_target, strict=True):
        findings.add(f"gain {label}", parameters[gain], variances[gain])
        findings.add(f"slope {label}", slope @ parameters, slope @ fit.covariance @ slope + fit.push**2)
    findings.add("drag", parameters[places.drag[0]], variances[places.drag[0]])
    findings.add("latency", parameters[places.latency[0]], variances[places.latency[0]])
    findings.notes.append("coil strength and mass cannot be told apart: a gain is their ratio")
    if len(layout.gliders) > len(layout.edges):
        findings.notes.append("ranges cannot show a slope or a drift that all the gliders share")


def _add_constants(model: Gliders, fit: Fit, widened: Fit, layout: Layout, findings: Findings) -> list[Bias]:
    """`widened` is the fit in which the biases may grow."""
    for label, bias, growth in zip(layout.labels, model.places.bias, model.places.growth, strict=True):
        findings.add(f"bias {label}", fit.parameters[bias], fit.covariance[bias, bias])
        values = 1e3 * widened.parameters
        deviations = 1e3 * np.sqrt(widened.covariance.diagonal())
        findings.notes.append(
            f"bias {label} is taken as the same at every distance: the log shows a growth of {values[growth]:.0f} ± "
            f"{deviations[growth]:.0f} mm/m, and a real sensor's can be {1e3 * _REAL_GROWTH:.0f}. Without that "
            f"assumption it is {values[bias]:.1f} ± {deviations[bias]:.1f} mm; a ruler table settles it"
        )
    return fit.parameters[model.places.bias].tolist()


def _add_lines(model: Gliders, fit: Fit, layout: Layout, readings: Array, findings: Findings) -> list[Bias]:
    """Each is straight over its `readings` (rows, sensors) [m]."""
    lines: list[Bias] = []
    for s, (label, target) in enumerate(zip(layout.labels, layout.ranges.tolist(), strict=True)):
        places = model.places.bias[s], model.places.growth[s]
        for name, place in zip(("bias", "growth"), places, strict=True):
            findings.add(f"{name} {label}", fit.parameters[place], fit.covariance[place, place])
        bias, growth = fit.parameters[list(places)].tolist()
        ends = float(min(readings[:, s].min(), target)), float(max(readings[:, s].max(), target + 2 * abs(bias)))
        lines.append(tuple((end, bias + growth * (end - target - bias) / (1 + growth)) for end in ends))
    findings.notes.append("the bias changes with distance, and was fitted as a straight line; a ruler table is better")
    return lines


def _add_tables(layout: Layout, readings: Array, tables: Sequence[BiasCurve], findings: Findings) -> None:
    """The tables go into the task as they are."""
    for s, (label, table) in enumerate(zip(layout.labels, tables, strict=True)):
        findings.add(f"bias {label}", bias_at(table, layout.ranges[s]), RULER_ERROR**2)
        first, last = table[0][0], table[-1][0]
        low, high = readings[:, s].min(), readings[:, s].max()
        if max(first - low, high - last) > _BEYOND_TABLE:
            findings.notes.append(
                f"the ruler table of {label} has readings of {first * 1e3:.0f} to {last * 1e3:.0f} mm, and the log of "
                f"{low * 1e3:.0f} to {high * 1e3:.0f}: beyond the table, the bias is taken as that at its end"
            )


def _check_ruler(model: Gliders, fit: Fit, layout: Layout, findings: Findings) -> None:
    """A wrong bias still fits well, but only with windings of an unlikely shape and a wrong gain."""
    strain = (fit.parameters - model.prior) / model.spread
    for label, bias, growth in zip(layout.labels, model.places.bias, model.places.growth, strict=True):
        if math.hypot(strain[bias], strain[growth], *strain[model.places.shape]) > _CONTRADICTION:
            findings.notes.append(
                f"the forces in the log contradict the ruler's bias of {label}, so the gain may be far off: check that "
                "it is of this sensor and from centre to centre, and that the task has the windings' true size"
            )


def fit_gliders(
    task: Task,
    layout: Layout,
    log: Log,
    bias: Array | None,
    tables: Sequence[BiasCurve],
    findings: Findings,
    progress: Progress,
) -> GliderFit:
    """Add their figures. A ruler may have given each sensor's `bias` (sensors,) [m] at the target, or its table."""
    readings = filled(log.ranges)
    for label, typical, target in zip(layout.labels, np.median(readings, 0), layout.ranges, strict=True):
        if typical and not target / 5 < typical < 5 * target:
            raise InputError(f"{findings.source}: range {label} is about {typical:.3g} m: check its unit and the task")
    prior = RangePrior.of(len(layout.edges), bias, bool(tables))
    model = Gliders(task, layout, replace(log, ranges=corrected(tables, log.ranges)), prior)
    plain, widened, _ = findings.fit(model, log, "ranges", _LENGTHS, progress)
    fit = widened if _grows(widened, model.places.growth) else plain
    _add_motion(model, fit, layout, findings)
    biases: Sequence[Bias] = tables
    if tables:
        _add_tables(layout, readings, tables, findings)
    elif fit is widened:
        biases = _add_lines(model, fit, layout, readings, findings)
    else:
        biases = _add_constants(model, fit, widened, layout, findings)
    if tables or bias is not None:
        _check_ruler(model, fit, layout, findings)
    travel = np.linspace(layout.ranges, layout.lengths(np.array([body.mean_start[0] for body in task.bodies])), 9)
    slopes = model.slope(np.tile(fit.parameters, (len(travel), 1)), travel)
    return GliderFit(biases, np.abs(slopes - slopes[0]).max(axis=0))
