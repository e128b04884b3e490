"""A task's bodies as pairs along its edges: from accelerations to each pair's wrench, and back.

Accelerations are (lanes, edges + 2n, 3), as in the law. Wrenches are (lanes, edges, 9): the force on the edge's second
body j, the torque on j, and the torque on its first body k, all in the world frame.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines._models import CoilModel, safe_distance
from baselines.allocation._pair import Pairs, pose_pairs
from magswarm_env import Estimate, Task
from magswarm_env._checks import Array, InputError
from magswarm_env.loop.plant import body_records, target_attitudes
from magswarm_env.physics._rotations import to_matrix, to_quaternion

_MOST_CENTRAL_EDGES = 500


class Pose(NamedTuple):
    """Where the bodies are taken to be.

    Attributes:
        separation: (lanes, edges, 3) [m].
        rotation: (lanes, n, 3, 3), body to world.
        gyroscopic: (lanes, n, 3) the torque that keeps each body's spin as it is [N·m].
    """

    separation: Array
    rotation: Array
    gyroscopic: Array


class Graph:
    """If `local`, an edge's acceleration is a push on its own two bodies, and nothing else is looked at.

    Attributes:
        ends: (edges, j|k) bodies.
        carrier: (edges,) each edge's carrier.
        share: (edges, j|k) the part of each body's peak that falls to the edge.
        wheeled: The bodies that have wheels.
    """

    def __init__(self, task: Task, model: CoilModel, local: bool = False) -> None:
        n, (first, second), bodies = len(task.bodies), task.ends, task.bodies
        self.ends = ends = np.column_stack([second, first])
        self.carrier = np.array([edge.carrier for edge in task.edges])
        if len(np.unique(ends * len(task.carriers) + self.carrier[:, None])) < ends.size:
            raise InputError(f"{task.name}: this baseline needs the edges of each body on different carriers")
        self.share, self.wheeled = 1 / np.bincount(ends.ravel())[ends], np.flatnonzero(task.wheel_limits[:, 0])
        self._model, self._attitude, self._local = model, target_attitudes(task), local
        self._target, self._turning = task.target[second] - task.target[first], task.turns.any()
        self._inertia, self._mobility = task.inertia, body_records(task)["mobility"]
        # With nothing to lean on, the torques on the bodies cannot be chosen apart: momentum binds them.
        self._floating = bool(task.turns.all() and task.slides.all())
        if self._floating != bool(len(self.wheeled)):
            raise InputError(f"{task.name}: this baseline needs wheels if all bodies are free, and none otherwise")
        if local:
            self._mass = task.mass[ends].mean(axis=1, keepdims=True)
        elif len(ends) > _MOST_CENTRAL_EDGES:
            raise InputError(f"{task.name}: a centralised law takes up to {_MOST_CENTRAL_EDGES} edges, got {len(ends)}")
        else:
            # For each axis, from the forces that the edges put on their second bodies to their accelerations.
            self._first, self._second = np.eye(n)[:, first], np.eye(n)[:, second]
            incidence = self._second - self._first
            self._yield = np.einsum("ie,ia,if->aef", incidence, task.slides / task.mass[:, None], incidence)
            self._mass, self._route = np.linalg.pinv(self._yield, rtol=1e-10, hermitian=True), np.linalg.pinv(incidence)
        # Edges with the same coils and the same commanded rows are allocated in one batch.
        rows = np.hstack([task.edge_slides, task.turns[second], task.turns[first] & (not self._floating)])
        groups = defaultdict(list)
        for e, ((j, k), own) in enumerate(zip(ends.tolist(), rows.tolist(), strict=True)):
            if any(own):
                groups[bodies[j].coil, bodies[k].coil, bodies[j].hull + bodies[k].hull, tuple(own)].append(e)
        self._groups, self._nearest = [], np.zeros((len(ends), 1))
        for (j, k, contact, own), edges in groups.items():
            self._groups.append(((j, k), np.array(own), np.array(edges)))
            self._nearest[edges] = max(contact, safe_distance(model, j, k))

    def pose(self, seen: Estimate) -> Pose:
        """An estimate may put two bodies nearer than the coil model holds. They are then taken to be at its limit."""
        r = np.where(np.linalg.norm(seen.separation, axis=2, keepdims=True) > 1e-9, seen.separation, self._target)
        r = r * np.maximum(self._nearest / np.linalg.norm(r, axis=2, keepdims=True), 1.0)
        if not self._turning:
            return Pose(
                r, np.broadcast_to(to_matrix(self._attitude), (*seen.attitude_error.shape, 3)), seen.attitude_error
            )
        rotation, spin = to_matrix(to_quaternion(seen.attitude_error, self._attitude)), seen.angular_velocity
        momentum = _times(rotation, _times(self._inertia, _times(rotation.mT, spin)) + seen.wheel_momentum)
        return Pose(r, rotation, np.cross(spin, momentum))

    def pairs(self, pose: Pose) -> Iterator[tuple[Array, Array, Pairs]]:
        """For each batch of like edges: their indices, their commanded rows, and their pairs, lane by lane."""
        for coils, rows, edges in self._groups:
            r, rotations = (
                pose.separation[:, edges].reshape(-1, 3),
                pose.rotation[:, self.ends[edges]].reshape(-1, 2, 3, 3),
            )
            yield edges, rows, pose_pairs(self._model, r, rotations, coils, rows)

    def loads(self, acceleration: Array, pose: Pose) -> tuple[Array, Array, Array]:
        """The force that each edge must exert, the net torque that each body needs, and the torque on its wheels.

        The last wheels take up what the others leave, so that the coils' wrenches sum to nothing.
        """
        linear, angular, wheels = np.split(acceleration, [len(self.ends), len(self.ends) + len(self._inertia)], axis=1)
        force = self._mass * linear if self._local else _mix(self._mass, linear)
        if not self._turning:
            return force, angular, wheels
        torque = _times(pose.rotation, _times(self._inertia, _times(pose.rotation.mT, angular))) + pose.gyroscopic
        wheels = _times(pose.rotation, wheels)
        if self._floating:
            wheels[:, self.wheeled[-1]] -= (torque + wheels).sum(axis=1) + np.cross(pose.separation, force).sum(axis=1)
        return force, torque, wheels

    def wrenches(self, acceleration: Array, pose: Pose) -> Array:
        """What each pair must exert."""
        force, torque, wheels = self.loads(acceleration, pose)
        if self._floating:
            moment = np.cross(pose.separation, force)
            on_j = _mix(self._route, torque + wheels + _mix(self._first, moment))
            return np.concatenate([force, on_j, -on_j - moment], axis=2)
        shared = torque[:, self.ends] * self.share[..., None]
        return np.concatenate([force, shared.reshape(*force.shape[:2], 6)], axis=2)

    def outcome(self, wanted: Array, wrench: Array, pose: Pose, wheel_limits: Array) -> tuple[Array, Array]:
        """The accelerations that `wrench` gives, and the wheels' torques (lanes, n, 3) in the body frames.

        Wheels make up, within `wheel_limits` (n, 1), for whatever torque the coils delivered short of the `wanted`.
        """
        acceleration, edges = np.zeros_like(wanted), len(self.ends)
        acceleration[:, :edges] = _mix(self._yield, wrench[..., :3])
        if not self._turning:
            return acceleration, acceleration[:, -len(self._inertia) :]
        force, on_j, on_k = np.split(wrench, 3, axis=2)
        on_k = -on_j - np.cross(pose.separation, force) if self._floating else on_k
        torque, wheels = _mix(self._second, on_j) + _mix(self._first, on_k), np.zeros_like(pose.gyroscopic)
        if self._floating:
            wheels = _times(pose.rotation.mT, torque - self.loads(wanted, pose)[1]).clip(-wheel_limits, wheel_limits)
        net = _times(pose.rotation.mT, torque - pose.gyroscopic) - wheels
        acceleration[:, edges:] = np.concatenate([_times(pose.rotation, _times(self._mobility, net)), wheels], axis=1)
        return acceleration, wheels


def _times(matrices: Array, vectors: Array) -> Array:
    """`np.matvec`, but with sums in one order whatever the layout, so that no lane depends on its batch."""
    return (matrices * vectors[..., None, :]).sum(axis=-1)


def _mix(matrix: Array, vectors: Array) -> Array:
    """`matrix` (a, b), or one for each axis (3, a, b), applied to `vectors` (lanes, b, 3)."""
    return np.ascontiguousarray(np.atleast_3d(matrix.T).swapaxes(0, 1) * vectors[:, None]).sum(axis=2)
