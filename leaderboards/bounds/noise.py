"""How far off a hold's readings are."""

from typing import NamedTuple

import numpy as np

from magswarm_env import Task
from magswarm_env.base.checks import Array


def free_axes(task: Task) -> Array:
    """(edges + n, 3) which errors the task has. Each has one reading."""
    return np.vstack([task.edge_slides, task.turns])


class ReadingErrors(NamedTuple):
    """Each (..., m), for the `free_axes` [m, rad].

    Attributes:
        deviation: The standard deviation of a hold's mean reading.
        rounding: The most that is added by rounding which too little noise does not dither.
    """

    deviation: Array
    rounding: Array


def reading_errors(task: Task, position: Array) -> ReadingErrors:
    """With the bodies at `position` (..., n, 3) [m]."""
    sensors = task.sensors
    first, second = task.ends
    distance = np.linalg.norm(position[..., second, :] - position[..., first, :], axis=-1)
    deviation = np.interp(distance, *np.transpose(sensors.range_noise))
    step = sensors.range_step
    dithered = deviation >= step / 2
    # A hold has one of two counts of readings, in turns.
    fewer, share = divmod(task.hold / sensors.range_period + 1e-9, 1)
    ranges = np.sqrt((deviation**2 + dithered * step**2 / 12) * ((1 - share) / fewer + share / (fewer + 1)))
    markers = np.ones(position.shape[:-1])
    owner = np.argwhere(free_axes(task))[:, 0]
    of_both = (ranges, sensors.marker_noise * markers), (~dithered * step / 2, 0 * markers)
    return ReadingErrors._make(task.noise * np.concatenate(each, axis=-1)[..., owner] for each in of_both)
