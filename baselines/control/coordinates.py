"""A task's free coordinates as flat vectors, in the order of the observation and of a `StateSpace`."""

import numpy as np

from magswarm_env import Estimate, Task
from magswarm_env.base.checks import Array


class Coordinates:
    """Each edge's free axes and then each body's. Wheels are not among them.

    Attributes:
        count: How many there are.
    """

    def __init__(self, task: Task) -> None:
        self._free = np.vstack([task.edge_slides, task.turns, np.zeros_like(task.turns)])
        self.count = int(self._free.sum())

    def errors(self, seen: Estimate) -> Array:
        """(lanes, count) [m, rad]."""
        return self.picked(np.concatenate([seen.position_error, seen.attitude_error, seen.wheel_momentum], axis=1))

    def rates(self, seen: Estimate) -> Array:
        """(lanes, count) [m/s, rad/s]."""
        return self.picked(np.concatenate([seen.velocity, seen.angular_velocity, seen.wheel_momentum], axis=1))

    def picked(self, vectors: Array) -> Array:
        """(lanes, count) out of (lanes, edges + 2n, 3), which is how a law gives accelerations."""
        return vectors[:, self._free]

    def spread(self, values: Array) -> Array:
        """The reverse of `picked`, with zeros for all else."""
        vectors = np.zeros((len(values), *self._free.shape))
        vectors[:, self._free] = values
        return vectors
