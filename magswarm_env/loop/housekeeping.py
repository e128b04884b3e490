"""The entries of an observation that no estimator gives: the batteries' charge, the links, and the Earth's field."""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.loop.estimator import LIMIT
from magswarm_env.tasks import Task

FIELD_SCALE = 5e-5  # [T] that is observed as 1


def _link_names(task: Task) -> list[str]:
    if not task.message_loss:
        return []
    ends = task.ends.tolist()
    return [f"link[{sender}>{hearer}]" for order in (ends[::-1], ends) for sender, hearer in zip(*order, strict=True)]


def housekeeping_names(task: Task) -> list[str]:
    """A charge is the share of the battery that is left. The field is shown to bodies that can use it.

    Where messages can be lost, a link is 1 if the last hold's message got through. Those to the edges' first bodies
    come first.
    """
    charges = [f"battery_charge[{i}]" for i, body in enumerate(task.bodies) if body.battery]
    return charges + _link_names(task) + [f"earth_field.{axis}" for axis in "xyz" if task.steady_dipoles.any()]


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

    def encode(self, time: Array, charge: Array | None, links: Array | None) -> Array:
        """(lanes, count) at `time` (lanes,) [s], with the `charge` (lanes, n) [J] and the `links` that the task has."""
        parts = [] if charge is None else [charge[:, self._powered] / self._full]
        parts += [] if links is None else [links]
        if self._true_orbit:
            parts.append((self._true_orbit.known_field(self._task, time) / FIELD_SCALE).clip(-LIMIT, LIMIT))
        return np.hstack(parts)

    def links(self, observation: Array) -> Array:
        """(..., 2, edges) whether a message reached each edge's first body, and its second, where any can be lost."""
        first = self.entries.start + len(self._full)
        edges = len(self._task.edges)
        return observation[..., first : first + 2 * edges].reshape(*observation.shape[:-1], 2, edges) > 0.5

    def decode(self, observation: Array) -> tuple[Array | None, Array | None]:
        """The `charge` and the `earth_field` of an `Estimate`."""
        own = observation[..., self.entries]
        shares, field = own[..., : len(self._full)], own[..., -3:]
        charge = np.full(observation.shape[:-1] + self._powered.shape, math.inf)
        charge[..., self._powered] = shares * self._full
        return charge if len(self._full) else None, field * FIELD_SCALE if self._true_orbit else None
