"""The worst that an episode of a task can draw: from its scenario, its disturbances and the corners of its ranges."""

import math
from typing import NamedTuple

import numpy as np

from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.tasks.corners import corners

_MOST_FORCE_ERROR = 0.75


class WorstCase(NamedTuple):
    """Attributes:
    slope: (n, 3) the steepest on each axis [m/s²].
    hull: (n,) the largest [m].
    variance: (edges,) the largest of a hold's mean reading at the target [m²].
    force_error: The most by which masses, gains and clocks change an acceleration, relative to it.
    strength: The least share of their nominal push that the coils keep, beyond the scenario's small errors.
    """

    slope: Array
    hull: Array
    variance: Array
    force_error: float
    strength: float


def _reading_variance(task: Task) -> Array:
    sensors = task.sensors
    first, second = task.ends
    distance = np.linalg.norm(task.target[second] - task.target[first], axis=1)
    deviation = np.interp(distance, *np.transpose(sensors.range_noise))
    readings = math.floor(task.hold / sensors.range_period + 1e-9)
    return task.noise**2 * (deviation**2 / readings + sensors.range_step**2 / 12)


def _peaks(task: Task) -> Array:
    return np.concatenate([body.coil.peak_dipole[: body.coil.axes] for body in task.bodies])


def _of_case(case: Task, nominal: Task) -> WorstCase:
    """For one draw of the `nominal` task's ranges."""
    scenario = case.scenario
    known = np.abs([body.slope for body in case.bodies])
    disturbed = case.extremes()
    slope = case.disturbance * scenario.slope + max(case.disturbance, 1) * known + np.abs(disturbed.slope).max(axis=0)
    lightness = nominal.mass / disturbed.mass
    gains = np.multiply.outer([disturbed.gain.min(), disturbed.gain.max()], _peaks(case) / _peaks(nominal))
    strength = min(gains.min() * lightness.min(), 1.0)
    error = case.mismatch * (scenario.mass_spread + 2 * scenario.gain_spread)
    further = max(1 - strength, gains.max() ** 2 * lightness.max() - 1) + np.ptp(disturbed.clock) * max(case.carriers)
    error += further * max(1 - error, 0.0)
    hull = np.array([body.hull for body in case.bodies])
    return WorstCase(case.slides * slope, hull, _reading_variance(case), error, strength)


def worst_case(task: Task) -> WorstCase:
    """Raises `ValueError` if the forces can be too far off for any braking to be counted on."""
    if task.extra_sensors:
        raise InputError(f"a safety filter cannot tell how far to trust the readings: {task.name} has extra_sensors")
    cases = [_of_case(case, task) for case in (task, *map(task.drawn, corners(task.randomised)))]
    largest = WorstCase._make(np.max(figures, axis=0) for figures in zip(*cases, strict=True))
    if largest.force_error > _MOST_FORCE_ERROR:
        raise InputError(
            f"a safety filter cannot count on braking in {task.name}: its windings' gains and faults, masses and "
            f"clocks can put a force off by {largest.force_error:.0%}, and the limit is {_MOST_FORCE_ERROR:.0%}"
        )
    return largest._replace(strength=min(case.strength for case in cases))
