"""A task's bodies as pairs along its edges: from accelerations to each pair's wrench, and back.

Accelerations are (lanes, edges + 2n, 3), as in the law. Wrenches are (lanes, edges, 9): the force on the edge's second
body j, the torque on j, and the torque on its first body k, all in the world frame.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.allocation.pair import Pairs, pose_pairs
from baselines.coil_model.protocol import CoilModel, safe_distance
from baselines.control.batched import cross, mix, times, times_transposed
from magswarm_env import Estimate, Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.kernels import vectors as vec
from magswarm_env.kernels.jit import kernel
from magswarm_env.loop.plant import body_records, target_attitudes
from magswarm_env.physics import Coil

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


class Loads(NamedTuple):
    """What some accelerations take, in the world frame.

    Attributes:
        force: (lanes, edges, 3) that each edge must exert [N].
        torque: (lanes, n, 3) the net torque that each body needs [N·m].
        wheels: (lanes, n, 3) the torque on each body's wheels [N·m].
    """

    force: Array
    torque: Array
    wheels: Array


class Outcome(NamedTuple):
    """The `acceleration` that a wrench gives, and the torques on the `wheels` (lanes, n, 3), in the body frames."""

    acceleration: Array
    wheels: Array


class EdgeBatch(NamedTuple):
    """Like `edges`, the components (9,) of their wrenches that are `commanded`, and their `pairs`, lane by lane."""

    edges: Array
    commanded: Array
    pairs: Pairs


class _EdgeKind(NamedTuple):
    """What edges must share to be allocated in one batch. Their bodies touch at the distance `contact` [m]."""

    coils: tuple[Coil, Coil]
    contact: float
    commanded: tuple[bool, ...]


class _LikeEdges(NamedTuple):
    """An `EdgeBatch` before it is posed."""

    edges: Array
    commanded: Array
    coils: tuple[Coil, Coil]


class _Seen(NamedTuple):
    """The parts of an `Estimate` that give a pose, in C order."""

    separation: Array
    attitude_error: Array
    angular_velocity: Array
    wheel_momentum: Array


class _Nominal(NamedTuple):
    """Each edge's `target` and `nearest` distance [m], and each body's target `attitude` and `inertia` [kg·m²]."""

    target: Array
    nearest: Array
    attitude: Array
    inertia: Array


@kernel
def _pose(seen: _Seen, nominal: _Nominal, out: Pose) -> None:
    for lane in range(len(seen.separation)):
        for e in range(len(nominal.target)):
            r = vec.row(seen.separation[lane], e)
            r = r if vec.norm(r) > 1e-9 else vec.row(nominal.target, e)
            vec.put(out.separation[lane, e], vec.scale(r, max(nominal.nearest[e] / vec.norm(r), 1.0)))
        for i in range(len(nominal.attitude)):
            q = vec.turned(vec.quaternion(nominal.attitude[i]), vec.row(seen.attitude_error[lane], i))
            spin = vec.row(seen.angular_velocity[lane], i)
            of_body = vec.apply(nominal.inertia[i], vec.rotate(vec.inverse(q), spin))
            momentum = vec.add(of_body, vec.row(seen.wheel_momentum[lane], i))
            vec.put_matrix(out.rotation[lane, i], q)
            vec.put(out.gyroscopic[lane, i], vec.cross(spin, vec.rotate(q, momentum)))


def _like_edges(task: Task, floating: bool) -> dict[_EdgeKind, list[int]]:
    """The edges that command anything, by kind."""
    first, second = task.ends
    commanded = np.hstack([task.edge_slides, task.turns[second], task.turns[first] & (not floating)])
    edges = defaultdict(list)
    for e, own in enumerate(commanded.tolist()):
        j, k = task.bodies[second[e]], task.bodies[first[e]]
        if any(own):
            edges[_EdgeKind((j.coil, k.coil), j.hull + k.hull, tuple(own))].append(e)
    return edges


class Graph:
    """If `local`, an edge's acceleration is a push on its own two bodies, and nothing else is looked at.

    Attributes:
        ends: (edges, j|k) bodies.
        carrier: (edges,) each edge's carrier.
        share: (edges, j|k) the part of each body's peak that falls to the edge.
        wheeled: The bodies that have wheels.
    """

    def __init__(self, task: Task, model: CoilModel, local: bool = False) -> None:
        n = len(task.bodies)
        first, second = task.ends
        self.ends = ends = np.column_stack([second, first])
        self.carrier = np.array([edge.carrier for edge in task.edges])
        if len(np.unique(ends * len(task.carriers) + self.carrier[:, None])) < ends.size:
            raise InputError(f"{task.name}: this baseline needs the edges of each body on different carriers")
        self.share = 1 / np.bincount(ends.ravel())[ends]
        self.wheeled = np.flatnonzero(task.wheel_limits[:, 0])
        self._model = model
        self._local = local
        self._turning = task.turns.any()
        self._inertia = np.array(task.inertia)
        self._mobility = body_records(task)["mobility"]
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
            self._first = np.eye(n)[:, first]
            self._second = np.eye(n)[:, second]
            incidence = self._second - self._first
            self._yield = np.einsum("ie,ia,if->aef", incidence, task.slides / task.mass[:, None], incidence)
            self._mass = np.linalg.pinv(self._yield, rtol=1e-10, hermitian=True)
            self._route = np.linalg.pinv(incidence)
        self._groups = []
        nearest = np.zeros(len(ends))
        for kind, edges in _like_edges(task, self._floating).items():
            self._groups.append(_LikeEdges(np.array(edges), np.array(kind.commanded), kind.coils))
            nearest[edges] = max(kind.contact, safe_distance(model, *kind.coils))
        target = task.target[second] - task.target[first]
        self._nominal = _Nominal(target, nearest, target_attitudes(task), self._inertia)

    def pose(self, seen: Estimate) -> Pose:
        """An estimate may put two bodies nearer than the coil model holds. They are then taken to be at its limit."""
        lanes, n, _ = seen.attitude_error.shape
        pose = Pose(np.empty((lanes, len(self.ends), 3)), np.empty((lanes, n, 3, 3)), np.empty((lanes, n, 3)))
        given = seen.separation, seen.attitude_error, seen.angular_velocity, seen.wheel_momentum
        _pose(_Seen._make(map(np.ascontiguousarray, given)), self._nominal, pose)
        return pose

    def pairs(self, pose: Pose) -> Iterator[EdgeBatch]:
        """The edges at `pose`, in batches that an allocator can take."""
        for edges, commanded, coils in self._groups:
            r = pose.separation.take(edges, axis=1).reshape(-1, 3)
            rotations = pose.rotation.take(self.ends[edges], axis=1).reshape(-1, 2, 3, 3)
            yield EdgeBatch(edges, commanded, pose_pairs(self._model, r, rotations, coils, commanded))

    def loads(self, acceleration: Array, pose: Pose) -> Loads:
        """What `acceleration` takes.

        The last wheels take up what the others leave, so that the coils' wrenches sum to nothing.
        """
        edges = len(self.ends)
        n = len(self._inertia)
        linear = acceleration[:, :edges]  # np.split is slow beside the rest of a single lane's work
        angular = acceleration[:, edges : edges + n]
        wheels = acceleration[:, edges + n :]
        force = self._mass * linear if self._local else mix(self._mass, linear)
        if not self._turning:
            return Loads(force, angular, wheels)
        torque = times(pose.rotation, times(self._inertia, times_transposed(pose.rotation, angular))) + pose.gyroscopic
        wheels = times(pose.rotation, wheels)
        if self._floating:
            wheels[:, self.wheeled[-1]] -= (torque + wheels).sum(axis=1) + cross(pose.separation, force).sum(axis=1)
        return Loads(force, torque, wheels)

    def wrenches(self, acceleration: Array, pose: Pose) -> Array:
        """What each pair must exert."""
        force, torque, wheels = self.loads(acceleration, pose)
        if self._floating:
            moment = cross(pose.separation, force)
            on_j = mix(self._route, torque + wheels + mix(self._first, moment))
            return np.concatenate([force, on_j, -on_j - moment], axis=2)
        shared = torque[:, self.ends] * self.share[..., None]
        return np.concatenate([force, shared.reshape(*force.shape[:2], 6)], axis=2)

    def outcome(self, wanted: Array, wrench: Array, pose: Pose, wheel_limits: Array) -> Outcome:
        """What `wrench` gives.

        Wheels make up, within `wheel_limits` (n, 1), for whatever torque the coils delivered short of the `wanted`.
        """
        acceleration = np.zeros_like(wanted)
        edges = len(self.ends)
        acceleration[:, :edges] = mix(self._yield, wrench[..., :3])
        if not self._turning:
            return Outcome(acceleration, acceleration[:, -len(self._inertia) :])
        force = wrench[..., :3]
        on_j = wrench[..., 3:6]
        on_k = wrench[..., 6:]
        on_k = -on_j - cross(pose.separation, force) if self._floating else on_k
        torque = mix(self._second, on_j) + mix(self._first, on_k)
        wheels = np.zeros_like(pose.gyroscopic)
        if self._floating:
            surplus = torque - self.loads(wanted, pose).torque
            wheels = times_transposed(pose.rotation, surplus).clip(-wheel_limits, wheel_limits)
        net = times_transposed(pose.rotation, torque - pose.gyroscopic) - wheels
        acceleration[:, edges:] = np.concatenate([times(pose.rotation, times(self._mobility, net)), wheels], axis=1)
        return Outcome(acceleration, wheels)
