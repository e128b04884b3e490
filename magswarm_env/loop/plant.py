"""What the loop asks of a plant, and the task as kernels read it."""

from typing import Protocol

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.physics.neighbours import FEW
from magswarm_env.physics.rigid import BODY
from magswarm_env.physics.rotations import to_matrix, to_quaternion
from magswarm_env.physics.table import PAIR
from magswarm_env.tasks import Task

# The mean of one hold's range readings on an edge [m], and how long before the hold's end that is for [s].
# An offset of NaN means that the hold brought no reading.
RANGE = np.dtype([("offset", "f8", 3), ("age", "f8")])

# `target` is that at time zero. `sine` and `cosine` are those of the target's `Sinusoid`, if it has one.
EDGE = np.dtype(
    [("first", "i8"), ("second", "i8"), *((name, "f8", 3) for name in ("slides", "target", "sine", "cosine"))]
)


class Plant(Protocol):
    """Takes amplitudes for one hold and gives sensor readings. Every array has lanes as its first axis.

    Attributes:
        ranges: (lanes, edges) `RANGE`, from the last hold.
        markers: (lanes, n, 4) measured attitudes at its end, or NaN where there was no reading.
        path: (lanes, 2, n) `STATE` at its start and end: the best knowledge of the truth, which is
            used for errors and endings. Only the wheels' momentum, which is measured well, reaches the observation.
        touched: (lanes,) whether the plant has seen bodies meet that the task's own pairs and hulls would not show.
    """

    ranges: Array
    markers: Array
    path: Array
    touched: Array

    def restart(self, lanes: Array) -> None:
        """Bring the bodies of `lanes` to the start of a new episode."""

    def advance(self, lanes: Array, steps: Array, amplitudes: Array) -> None:
        """Run hold number `steps[lane]` with `amplitudes[lane]`, then read. Hold 0 only reads.

        Amplitudes are (lanes, n, carriers, 2, 3) [A·m²]. Threads may call this on disjoint lanes.
        """


def target_attitudes(task: Task) -> Array:
    """(n, 4) quaternions."""
    return to_quaternion(np.array([body.target_attitude for body in task.bodies]))


def observed_rates(task: Task) -> Array:
    """The frequencies whose phases are observed [rad/s]: in orbit its two, and else the carriers'."""
    return np.array([task.orbit.rates.in_plane, task.orbit.rates.out_of_plane] if task.orbit else task.carriers)


def edge_records(task: Task) -> Array:
    """(edges,) `EDGE`."""
    edges = np.zeros(len(task.edges), EDGE)
    edges["first"], edges["second"] = first, second = task.ends
    edges["slides"] = task.edge_slides
    edges["target"] = task.target[second] - task.target[first]
    if sinusoid := task.resolved_target_motion.sinusoid(task):
        edges["sine"] = sinusoid.sine
        edges["cosine"] = sinusoid.cosine
    return edges


def free_turns(task: Task) -> Array:
    """(n, 3, 3) projections on the axes that each body may turn about. A bearing's axis is fixed in the body too."""
    rotation = to_matrix(target_attitudes(task))
    return rotation.mT @ (task.turns[:, :, None] * rotation)


def put_inertia(bodies: Array, inertia: Array, free: Array) -> None:
    """Write `inertia` (..., n, 3, 3), and what follows from it and from `free_turns`, into `BODY` records (..., n)."""
    bodies["inertia"] = inertia
    bodies["mobility"] = np.linalg.pinv(free @ inertia @ free, rtol=1e-12, hermitian=True)
    bodies["agility"] = np.linalg.eigvalsh(bodies["mobility"])[..., -1]


def body_records(task: Task) -> Array:
    """(n,) `BODY`."""
    bodies = np.zeros(len(task.bodies), BODY)
    bodies["slides"] = task.slides
    bodies["turns"] = task.turns
    put_inertia(bodies, task.inertia, free_turns(task))
    bodies["reach"] = [body.coil.reach for body in task.bodies]
    bodies["axes"] = [body.coil.axes for body in task.bodies]
    bodies["centred"] = [not np.any(body.coil.offset) for body in task.bodies]
    bodies["drag"] = [body.drag for body in task.bodies]
    bodies["wheel"] = task.wheel_limits[:, 1]
    return bodies


def is_crowd(task: Task) -> bool:
    """Whether the pairs that interact are searched for at each step, instead of listed once."""
    return task.ranges is not None and len(task.bodies) > FEW


def pair_records(j: Array, k: Array, hulls: Array) -> Array:
    """(pairs,) `PAIR` without tables."""
    pairs = np.zeros(len(j), PAIR)
    pairs["j"] = j
    pairs["k"] = k
    pairs["turner"] = -1
    pairs["contact"] = hulls[j] + hulls[k]
    return pairs


def moving_pairs(task: Task) -> Array:
    """Every two bodies of which at least one can move; none in a crowd, where the plant looks for contact."""
    moves = np.array([bool(body.slides or body.turns) for body in task.bodies][: 0 if is_crowd(task) else None], bool)
    j, k = np.nonzero(np.tril(moves[:, None] | moves, -1))
    return pair_records(j, k, np.array([body.hull for body in task.bodies]))
