"""The true state as users see it, and as they may set it at a reset."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from magswarm_env.base.arrays import AnyArray, matvec
from magswarm_env.base.checks import Array, InputError, choose, finite_array
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.coupling_matrix import rotation_array
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.tasks import Task

_FIELDS = {"position": "position", "velocity": "velocity", "rotation": "attitude", "angular_velocity": "spin"}


@dataclass(frozen=True)
class State:
    """A copy of the true state, in the world frame. A vector env's has lanes as a first axis.

    Attributes:
        time: Since the start of the episode [s].
        position: (n, 3) [m].
        velocity: (n, 3) [m/s].
        rotation: (n, 3, 3), body to world.
        angular_velocity: (n, 3) [rad/s].
        wheel_momentum: (n, 3) [N·m·s].
        charge: (n,) what is left in each battery [J], and infinity for a body without one. It is a field only if the
            task has batteries, and otherwise None.
    """

    time: Any  # a float, or (lanes,)
    position: Array
    velocity: Array
    rotation: Array
    angular_velocity: Array
    wheel_momentum: Array
    charge: ClassVar[Array | None] = None


@dataclass(frozen=True)
class ChargedState(State):
    """The `State` of a task with batteries."""

    charge: Array  # type: ignore[misc]


def to_state(records: AnyArray, time: AnyArray, charge: AnyArray = None) -> State:
    """From `STATE` records (..., n)."""
    rotation = to_matrix(records["attitude"])
    position, velocity, spin = (1.0 * records[name] for name in ("position", "velocity", "spin"))  # copies
    fields = time, position, velocity, rotation, spin, matvec(rotation, records["wheel"])
    return State(*fields) if charge is None else ChargedState(*fields, 1.0 * charge)


def checked_start(
    task: Task, options: Mapping[str, ArrayLike] | None, lanes: Array | None = None, size: int = 1
) -> dict[str, Array]:
    """The fields of `STATE` that the options of `reset` set. A clamp, track or bearing must allow them.

    For a batch of `size` lanes an option may have a row for each. The result then has those of `lanes`.
    """
    start = {}
    for name, value in (options or {}).items():
        field = _FIELDS[choose("reset option", name, _FIELDS)]
        shape = (len(task.bodies), 3, 3) if name == "rotation" else (len(task.bodies), 3)
        given = finite_array(name, value, (..., *shape))
        if lanes is None or given.ndim == len(shape):
            start[field] = _checked_field(task, name, finite_array(name, given, shape))
            continue
        rows = finite_array(name, given, (size, *shape))
        start[field] = np.empty((len(lanes), shape[0], 4 if name == "rotation" else 3))
        for index, lane in enumerate(lanes.tolist()):
            try:
                start[field][index] = _checked_field(task, name, rows[lane])
            except InputError as error:
                raise InputError(f"lane {lane}: {error}") from None
    return start


def _checked_field(task: Task, name: str, value: Array) -> Array:
    """For one lane."""
    if name == "rotation":
        from scipy.spatial.transform import Rotation

        rotation = Rotation.from_matrix(rotation_array(name, value))
        moved = (rotation * Rotation.from_quat(target_attitudes(task)).inv()).as_rotvec()
    else:
        moved = value - (task.target if name == "position" else 0.0)
    if name == "position":
        task.check_placement("the given start", value)
    free = task.slides if name in ("position", "velocity") else task.turns
    for body, axis in np.argwhere(~free & (np.abs(moved) > 1e-6)):
        raise InputError(f"{name}: body {body} is held in {'xyz'[axis]}, and the value given moves it")
    return rotation.as_quat() if name == "rotation" else value - ~free * moved
