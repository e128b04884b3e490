"""A task's bodies as pairs along its edges: from accelerations to each pair's wrench, and back.

Accelerations are (lanes, edges + n, 3), as in the law. Wrenches are (lanes, edges, 9): the force on the edge's second
body j, the torque on j, and the torque on its first body k. All are in the world frame.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from baselines._models import CoilModel, safe_distance
from baselines.allocation._pair import Pairs, pose_pairs
from magswarm_env import Task
from magswarm_env._checks import Array, InputError
from magswarm_env.loop.plant import body_records, target_attitudes
from magswarm_env.physics._rotations import to_matrix, to_quaternion


class Graph:
    """Attributes:
    ends: (edges, j|k) bodies.
    carrier: (edges,) each edge's carrier.
    share: (edges, j|k) the part of each body's torque and peak that falls to the edge.
    """

    def __init__(self, task: Task, model: CoilModel) -> None:
        n, (first, second), bodies = len(task.bodies), task.ends, task.bodies
        self.ends = ends = np.column_stack([second, first])
        self.carrier = np.array([edge.carrier for edge in task.edges])
        if len({(body, c) for pair, c in zip(ends, self.carrier, strict=True) for body in pair}) < ends.size:
            raise InputError(f"{task.name}: this baseline needs the edges of each body on different carriers")
        self.share = 1 / np.bincount(ends.ravel())[ends]
        self._model, self._attitude = model, target_attitudes(task)
        self._target = task.target[second] - task.target[first]
        self._nearest = np.array(
            [
                [max(bodies[j].hull + bodies[k].hull, safe_distance(model, bodies[j].coil, bodies[k].coil))]
                for j, k in ends
            ]
        )
        # For each axis, from the forces that the edges put on their second bodies to their accelerations.
        incidence = np.eye(n)[:, second] - np.eye(n)[:, first]
        self._yield = np.einsum("ie,ia,if->aef", incidence, task.slides / task.mass[:, None], incidence)
        self._mass = np.linalg.pinv(self._yield, rtol=1e-10, hermitian=True)
        self._inertia, self._mobility = task.inertia, body_records(task)["mobility"]
        # Edges with the same coils and the same commanded rows are allocated in one batch.
        groups, slides, turns = defaultdict(list), task.edge_slides, task.turns
        for e, (j, k) in enumerate(ends):
            if any(rows := (*slides[e], *turns[j], *turns[k])):
                groups[bodies[j].coil, bodies[k].coil, rows].append(e)
        self._groups = [((j, k), np.array(rows), np.array(edges)) for (j, k, rows), edges in groups.items()]

    def rotations(self, attitude_error: Array) -> Array:
        """(lanes, n, 3, 3), body to world."""
        return to_matrix(to_quaternion(attitude_error, self._attitude))

    def pairs(self, position_error: Array, rotation: Array) -> Iterator[tuple[Array, Array, Pairs]]:
        """For each batch of like edges: their indices, their commanded rows, and their pairs, lane by lane.

        An estimate may put two bodies nearer than the coil model holds. They are then taken to be at its limit.
        """
        r = self._target + position_error
        r = np.where(np.linalg.norm(r, axis=2, keepdims=True) > 1e-9, r, self._target)
        r = r * np.maximum(self._nearest / np.linalg.norm(r, axis=2, keepdims=True), 1.0)
        for coils, rows, edges in self._groups:
            rotations = rotation[:, self.ends[edges]].reshape(-1, 2, 3, 3)
            yield edges, rows, pose_pairs(self._model, r[:, edges].reshape(-1, 3), rotations, coils, rows)

    def _forces(self, acceleration: Array, rotation: Array) -> tuple[Array, Array]:
        edges = len(self.ends)
        force = np.einsum("aef,lfa->lea", self._mass, acceleration[:, :edges])
        return force, np.matvec(rotation @ self._inertia @ rotation.mT, acceleration[:, edges:])

    def mass_matrix(self, free: Array) -> Array:
        """The generalised mass at the target, over the coordinates that `free` (edges + n, 3) picks."""
        units = np.eye(free.size)[free.ravel()].reshape(-1, *free.shape)
        return np.concatenate(self._forces(units, to_matrix(self._attitude)), axis=1)[:, free]

    def wrenches(self, acceleration: Array, rotation: Array) -> Array:
        """What each pair must exert."""
        force, torque = self._forces(acceleration, rotation)
        shared = torque[:, self.ends] * self.share[..., None]
        return np.concatenate([force, shared.reshape(*force.shape[:2], 6)], axis=2)

    def accelerations(self, wrench: Array, rotation: Array) -> Array:
        """The reverse of `wrenches`."""
        torque = np.zeros(rotation.shape[:3])
        np.add.at(torque.swapaxes(0, 1), self.ends.ravel(), wrench[..., 3:].reshape(len(wrench), -1, 3).swapaxes(0, 1))
        linear = np.einsum("aef,lfa->lea", self._yield, wrench[..., :3])
        return np.concatenate([linear, np.matvec(rotation @ self._mobility @ rotation.mT, torque)], axis=1)
