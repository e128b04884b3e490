"""What a body of a lattice asks of its allocation.

The bodies on one carrier must drive amplitudes that fit each other, and none can ask another in time. So each works
from figures that all of them have: their edges' readings, and the messages of the last hold.
"""

from typing import NamedTuple, Protocol

import numpy as np

from baselines.allocation.links import beyond
from baselines.allocation.pair import Pairs, pose_pairs
from baselines.coil_model.protocol import CoilModel, safe_distance
from magswarm_env import Task
from magswarm_env.base.checks import Array


class Surroundings(NamedTuple):
    """A body's edges as it sees them. Vectors are the neighbour's, in the world frame.

    Attributes:
        heard: (bodies, slots) whether both have spoken.
        carrier: (bodies, slots) the index of each edge's.
        sign: (bodies, slots, 1) 1 where this body is an edge's first, and −1 where it is the second.
        separation: (bodies, slots, 3) [m].
        force: (bodies, slots, 3) that the law asks for [N].
        dearer: (bodies, slots) the logarithm of what a joule is worth to the neighbour, over its worth to this body.
        turn: (bodies, 3) this body's attitude error [rad].
        said: (bodies, size) the grouping's part of this body's last message.
        told: (bodies, slots, size) and of each neighbour's.
    """

    heard: Array
    carrier: Array
    sign: Array
    separation: Array
    force: Array
    dearer: Array
    turn: Array
    said: Array
    told: Array


class Allotted(NamedTuple):
    """Attributes:
    amplitudes: (bodies, carriers, 2, 3) in the body frame and in peaks, which they may exceed.
    force: (bodies, slots, 3) that they give each neighbour [N].
    torque: (bodies, slots, 3) that each edge puts on this body [N·m].
    say: (bodies, size) for the next message.
    """

    amplitudes: Array
    force: Array
    torque: Array
    say: Array


class Grouping(Protocol):
    """Which bodies share a carrier, and how they find their amplitudes. It has `size` numbers of each message."""

    size: int

    def survey(self, present: Array, separation: Array) -> Array:
        """What it notes of each body's edges at the start of an episode."""

    def allocate(self, around: Surroundings, surveyed: Array) -> Allotted:
        """For one hold."""


class Couplings:
    """Between two of a task's bodies, on a coil `model`."""

    def __init__(self, task: Task, model: CoilModel) -> None:
        body = task.bodies[0]
        self._model = model
        self._coils = body.coil, body.coil
        self._nearest = max(2 * body.hull, safe_distance(model, *self._coils))

    def __call__(self, r: Array, rotations: Array) -> Pairs:
        """With the force on j, the torque on j and that on k."""
        return pose_pairs(
            self._model, beyond(r, np.full(len(r), self._nearest)), rotations, self._coils, np.ones(9, bool)
        )
