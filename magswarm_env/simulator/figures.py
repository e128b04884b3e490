"""The numbers of a task that may be ranges, as arrays with one row for each lane."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.physics.coil import PER_WINDING
from magswarm_env.tasks import Task

_OF_BODIES = ("mass", "inertia", "drag", "slope")
_OF_SENSORS = ("range_period", "range_step", "range_noise", "marker_noise")
_SCALES = ("noise", "disturbance", "mismatch")
_SHAPE = tuple(f"bodies.coil.{name}" for name in ("radius", "thickness", "height", "offset"))

# By a range's key without its indices: "bodies.mass" is (lanes, n), and "bodies.coil.offset" (lanes, n, winding, 3).
# A figure that no lane has drawn has a single row.
Figures = dict[str, Array]


def figure_name(key: str) -> str:
    """Of the figure that a range's key lies in."""
    return ".".join(part for part in key.split(".") if not part.isdecimal())


def varies_shape(task: Task) -> bool:
    """Whether episodes differ in the geometry of a coil."""
    return any(figure_name(each.key) in _SHAPE for each in task.randomised)


def _nominal(task: Task) -> Iterator[tuple[str, Any]]:
    yield from ((f"bodies.{name}", [getattr(body, name) for body in task.bodies]) for name in _OF_BODIES)
    yield from ((f"sensors.{name}", getattr(task.sensors, name)) for name in _OF_SENSORS)
    yield from ((f"scenario.{name}", value) for name, value in task.scenario)
    yield from ((name, getattr(task, name)) for name in _SCALES)
    for name in PER_WINDING if task.randomised else ():
        yield f"bodies.coil.{name}", [body.coil.per_winding(name) for body in task.bodies]


def nominal_figures(task: Task) -> Figures:
    """A single lane with the task's own values. Those of the coils are left out unless the task has ranges."""
    return {name: np.array([value], float) for name, value in _nominal(task)}


class FigureMap:
    """Where the values of a task's ranges go.

    Attributes:
        nominal: From `nominal_figures`.
        varied: The names of the figures that have a range.
    """

    def __init__(self, task: Task) -> None:
        self.nominal = nominal_figures(task)
        self._places = [(figure_name(each.key), _index(task, each.key)) for each in task.randomised]
        self.varied = {name for name, _ in self._places}

    def drawn(self, values: Array) -> Figures:
        """For lanes that have drawn `values` (lanes, ranges)."""
        figures = self.nominal | {name: self.nominal[name].repeat(len(values), axis=0) for name in self.varied}
        for (name, index), column in zip(self._places, values.T, strict=True):
            figures[name][:, *index].T[...] = column
        return figures


def _index(task: Task, key: str) -> tuple[int | slice, ...]:
    """Into one lane's figure. A coil's figure that is given once holds for all of its windings."""
    index = [int(part) for part in key.split(".") if part.isdecimal()]
    if ".coil." in key and len(index) == 1 + (".offset" in key):
        body, *component = index
        return body, slice(task.bodies[body].coil.axes), *component
    return tuple(index)
