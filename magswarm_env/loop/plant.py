"""What the loop asks of a plant, and the task as kernels read it."""

from typing import Protocol

import numpy as np

from magswarm_env._checks import Array
from magswarm_env.physics._rigid import BODY
from magswarm_env.physics._rotations import to_matrix, to_quaternion
from magswarm_env.physics._table import PAIR
from magswarm_env.tasks import Task

# The mean of one hold's range readings on an edge [m], and how long before the hold's end that is for [s].
# An offset of NaN means that the hold brought no reading.
RANGE = np.dtype([("offset", "f8", 3), ("age", "f8")])

EDGE = np.dtype([("first", "i8"), ("second", "i8"), ("slides", "f8", 3), ("target", "f8", 3)])


class Plant(Protocol):
    """Takes amplitudes for one hold and gives sensor readings. Every array has lanes as its first axis.

    Attributes:
        ranges: (lanes, edges) `RANGE`, from the last hold.
        markers: (lanes, n, 4) measured attitudes at its end, or NaN where there was no reading.
        path: (lanes, 2, n) `STATE` at its start and end: the best knowledge of the truth, which is
            used for errors and endings and never reaches the observation.
    """

    ranges: Array
    markers: Array
    path: Array

    def restart(self, lanes: Array) -> None:
        """Bring the bodies of `lanes` to the start of a new episode."""

    def advance(self, lanes: Array, steps: Array, amplitudes: Array) -> None:
        """Run hold number `steps[lane]` with `amplitudes[lane]`, then read. Hold 0 only reads.

        Amplitudes are (lanes, n, carriers, 2, 3) [A·m²]. Threads may call this on disjoint lanes.
        """


def target_attitudes(task: Task) -> Array:
    """(n, 4) quaternions."""
    return to_quaternion(np.array([body.target_attitude for body in task.bodies]))


def edge_records(task: Task) -> Array:
    """(edges,) `EDGE`."""
    edges = np.zeros(len(task.edges), EDGE)
    edges["first"], edges["second"] = first, second = task.ends
    edges["slides"], edges["target"] = task.edge_slides, task.target[second] - task.target[first]
    return edges


def body_records(task: Task) -> Array:
    """(n,) `BODY`."""
    bodies = np.zeros(len(task.bodies), BODY)
    bodies["slides"], bodies["turns"], bodies["inertia"] = task.slides, task.turns, task.inertia
    # A bearing's axis is fixed in the body too, so the inertia may be projected on it once and for all.
    rotation = to_matrix(target_attitudes(task))
    free = rotation.mT @ (task.turns[:, :, None] * rotation)
    bodies["mobility"] = np.linalg.pinv(free @ task.inertia @ free, rtol=1e-12, hermitian=True)
    bodies["agility"] = np.linalg.eigvalsh(bodies["mobility"])[:, -1]
    bodies["reach"] = [body.coil.reach for body in task.bodies]
    bodies["axes"] = [body.coil.axes for body in task.bodies]
    bodies["drag"] = [body.drag for body in task.bodies]
    return bodies


def moving_pairs(task: Task) -> Array:
    """(pairs,) `PAIR`, without tables: every two bodies of which at least one can move."""
    moves = np.array([bool(body.slides or body.turns) for body in task.bodies])
    j, k = np.nonzero(np.tril(moves[:, None] | moves, -1))
    pairs, hull = np.zeros(len(j), PAIR), np.array([body.hull for body in task.bodies])
    pairs["j"], pairs["k"], pairs["contact"] = j, k, hull[j] + hull[k]
    return pairs
