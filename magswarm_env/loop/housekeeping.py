"""The entries of an observation that no estimator gives: the batteries' charge, and the Earth's field."""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.loop.estimator import LIMIT
from magswarm_env.tasks import Task

FIELD_SCALE = 5e-5  # [T] that is observed as 1


def housekeeping_names(task: Task) -> list[str]:
    """A charge is the share of the battery that is left. The field is shown to bodies that can use it."""
    charges = [f"battery_charge[{i}]" for i, body in enumerate(task.bodies) if body.battery]
    return charges + [f"earth_field.{axis}" for axis in "xyz" if task.steady_dipoles.any()]


class Housekeeping:
    """For a task that has such entries, from entry `first` on.

    Attributes:
        count: How many there are.
        entries: Where they are.
    """

    def __init__(self, task: Task, first: int) -> None:
        self.count = len(housekeeping_names(task))
        self.entries = slice(first, first + self.count)
        self._task = task
        self._powered = task.batteries < math.inf
        self._full = task.batteries[self._powered]
        self._true_orbit = task.true_orbit if task.steady_dipoles.any() else None

    def encode(self, time: Array, charge: Array | None) -> Array:
        """(lanes, count) at `time` (lanes,) [s], with `charge` (lanes, n) [J] if any body has a battery."""
        parts = [] if charge is None else [charge[:, self._powered] / self._full]
        if self._true_orbit:
            parts.append((self._true_orbit.known_field(self._task, time) / FIELD_SCALE).clip(-LIMIT, LIMIT))
        return np.hstack(parts)

    def decode(self, observation: Array) -> tuple[Array | None, Array | None]:
        """The `charge` and the `earth_field` of an `Estimate`."""
        shares, field = np.split(observation[..., self.entries], [len(self._full)], axis=-1)
        charge = np.full(observation.shape[:-1] + self._powered.shape, math.inf)
        charge[..., self._powered] = shares * self._full
        return charge if len(self._full) else None, field * FIELD_SCALE if self._true_orbit else None
