"""What the entries of a level of action are called, and what they stand for."""

import re
from collections.abc import Sequence

import numpy as np

from baselines.control.laws.tracking import free_coordinates
from magswarm_env import Task
from magswarm_env.base.checks import Array

_UNITS = {
    "amplitude": "A·m²",
    "steady_dipole": "A·m²",
    "wheel_torque": "N·m",
    "acceleration": "m/s²",
    "angular_acceleration": "rad/s²",
}


class Named:
    """A level of action.

    Attributes:
        size: The entries of its action.
        names: One for each, such as "acceleration[0-1].x".
        units: (size,) what an action of 1 stands for, in SI.
    """

    def _name(self, names: Sequence[str], units: Array) -> None:
        self.names = tuple(names)
        self.units = units
        self.size = len(names)

    @property
    def unit_names(self) -> tuple[str, ...]:
        """Those of `units`, such as "m/s²"."""
        return tuple(_UNITS[re.sub(r"^neighbour\[\d+\]\.|[.\[].*", "", name)] for name in self.names)


def amplitude_names(task: Task) -> list[str]:
    """Of the env's own action."""
    names = [
        f"amplitude[{body}].carrier[{carrier}].{('sin', 'cos')[wave]}.{'xyz'[axis]}"
        for body, carrier, wave, axis in np.ndindex(task.action_shape)
    ]
    for quantity, has in (("wheel_torque", task.wheel_limits[:, 0]), ("steady_dipole", task.steady_dipoles)):
        names += [f"{quantity}[{body}].{axis}" for body in np.flatnonzero(has) for axis in "xyz"]
    return names


def acceleration_names(task: Task, wheels: bool) -> list[str]:
    """Of each free axis of the edges and of the bodies' attitudes, and if asked of all `wheels` but the last."""
    bodies = range(len(task.bodies))
    rows = [f"acceleration[{edge.first}-{edge.second}]" for edge in task.edges]
    rows += [f"angular_acceleration[{body}]" for body in bodies]
    rows += [f"wheel_torque[{body}]" for body in bodies if wheels]
    return [f"{rows[row]}.{'xyz'[axis]}" for row, axis in np.argwhere(free_coordinates(task)[: len(rows)])]
