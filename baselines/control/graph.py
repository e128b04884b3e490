"""A task's bodies as pairs along its edges: from accelerations to each pair's wrench, and back.

Accelerations are (lanes, edges + 2n, 3), as in the law. Wrenches are (lanes, edges, 9): the force on the edge's second
body j, the torque on j, and the torque on its first body k, all in the world frame.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from baselines.allocation.pair import Pairs, pose_pairs
from baselines.coil_model.protocol import CoilModel, safe_distance
from baselines.control.batched import cross, mix, times, times_transposed
from magswarm_env import Estimate, Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.kernels import vectors as vec
from magswarm_env.kernels.jit import kernel
from magswarm_env.loop.plant import body_records, target_attitudes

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


@kernel
def _pose(seen: Any, nominal: Any, out: Any) -> None:
    (apart, turns, spins, wheels), (target, nearest, attitude, inertia) = seen, nominal
    separation, rotation, gyroscopic = out
    for lane in range(len(apart)):
        for e in range(len(target)):
            r = vec.row(apart[lane], e)
            r = r if vec.norm(r) > 1e-9 else vec.row(target, e)
            vec.put(separation[lane, e], vec.scale(r, max(nearest[e] / vec.norm(r), 1.0)))
        for i in range(len(attitude)):
            q, spin = vec.turned(vec.quaternion(attitude[i]), vec.row(turns[lane], i)), vec.row(spins[lane], i)
            momentum = vec.add(vec.apply(inertia[i], vec.rotate(vec.inverse(q), spin)), vec.row(wheels[lane], i))
            vec.put_matrix(rotation[lane, i], q)
            vec.put(gyroscopic[lane, i], vec.cross(spin, vec.rotate(q, momentum)))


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
        self._inertia, self._mobility = np.array(task.inertia), body_records(task)["mobility"]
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
        self._groups, self._nearest = [], np.zeros(len(ends))
        for (j, k, contact, own), edges in groups.items():
            self._groups.append(((j, k), np.array(own), np.array(edges)))
            self._nearest[edges] = max(contact, safe_distance(model, j, k))

    def pose(self, seen: Estimate) -> Pose:
        """An estimate may put two bodies nearer than the coil model holds. They are then taken to be at its limit."""
        lanes, n, _ = seen.attitude_error.shape
        pose = Pose(np.empty((lanes, *self._target.shape)), np.empty((lanes, n, 3, 3)), np.empty((lanes, n, 3)))
        given = seen.separation, seen.attitude_error, seen.angular_velocity, seen.wheel_momentum
        nominal = self._target, self._nearest, self._attitude, self._inertia
        _pose(tuple(map(np.ascontiguousarray, given)), nominal, tuple(pose))
        return pose

    def pairs(self, pose: Pose) -> Iterator[tuple[Array, Array, Pairs]]:
        """For each batch of like edges: their indices, their commanded rows, and their pairs, lane by lane."""
        for coils, rows, edges in self._groups:
            r = pose.separation.take(edges, axis=1).reshape(-1, 3)
            rotations = pose.rotation.take(self.ends[edges], axis=1).reshape(-1, 2, 3, 3)
            yield edges, rows, pose_pairs(self._model, r, rotations, coils, rows)

    def loads(self, acceleration: Array, pose: Pose) -> tuple[Array, Array, Array]:
        """The force that each edge must exert, the net torque that each body needs, and the torque on its wheels.

        The last wheels take up what the others leave, so that the coils' wrenches sum to nothing.
        """
        linear, angular, wheels = np.split(acceleration, [len(self.ends), len(self.ends) + len(self._inertia)], axis=1)
        force = self._mass * linear if self._local else mix(self._mass, linear)
        if not self._turning:
            return force, angular, wheels
        torque = times(pose.rotation, times(self._inertia, times_transposed(pose.rotation, angular))) + pose.gyroscopic
        wheels = times(pose.rotation, wheels)
        if self._floating:
            wheels[:, self.wheeled[-1]] -= (torque + wheels).sum(axis=1) + cross(pose.separation, force).sum(axis=1)
        return force, torque, wheels

    def wrenches(self, acceleration: Array, pose: Pose) -> Array:
        """What each pair must exert."""
        force, torque, wheels = self.loads(acceleration, pose)
        if self._floating:
            moment = cross(pose.separation, force)
            on_j = mix(self._route, torque + wheels + mix(self._first, moment))
            return np.concatenate([force, on_j, -on_j - moment], axis=2)
        shared = torque[:, self.ends] * self.share[..., None]
        return np.concatenate([force, shared.reshape(*force.shape[:2], 6)], axis=2)

    def outcome(self, wanted: Array, wrench: Array, pose: Pose, wheel_limits: Array) -> tuple[Array, Array]:
        """The accelerations that `wrench` gives, and the wheels' torques (lanes, n, 3) in the body frames.

        Wheels make up, within `wheel_limits` (n, 1), for whatever torque the coils delivered short of the `wanted`.
        """
        acceleration, edges = np.zeros_like(wanted), len(self.ends)
        acceleration[:, :edges] = mix(self._yield, wrench[..., :3])
        if not self._turning:
            return acceleration, acceleration[:, -len(self._inertia) :]
        force, on_j, on_k = np.split(wrench, 3, axis=2)
        on_k = -on_j - cross(pose.separation, force) if self._floating else on_k
        torque, wheels = mix(self._second, on_j) + mix(self._first, on_k), np.zeros_like(pose.gyroscopic)
        if self._floating:
            wheels = times_transposed(pose.rotation, torque - self.loads(wanted, pose)[1]).clip(
                -wheel_limits, wheel_limits
            )
        net = times_transposed(pose.rotation, torque - pose.gyroscopic) - wheels
        acceleration[:, edges:] = np.concatenate([times(pose.rotation, times(self._mobility, net)), wheels], axis=1)
        return acceleration, wheels
