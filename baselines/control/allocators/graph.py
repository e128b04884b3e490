"""A task's bodies as pairs along its edges: from accelerations to each pair's wrench, and back.

Accelerations are rows (lanes, edges + 2n, 3): of each edge and each body's attitude in the world frame, and then the
torque on each body's wheels in its own. Wrenches are (lanes, edges, 9): the force on the edge's second
body j, the torque on j, and the torque on its first body k, all in the world frame. For joint allocation they are
the bodies' instead, (lanes, n, 6): the force on each, and the torque.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.allocation.joint import MOST_BODIES
from baselines.allocation.lifted import pair_forms
from baselines.allocation.links import Links, beyond, link_ends, pose_links
from baselines.allocation.pair import Pairs, pose_pairs
from baselines.coil_model.protocol import CoilModel, safe_distance
from baselines.control.allocators.pose import Nominal, Pose, Seen, pose_of
from baselines.control.batched import mix, times, times_transposed
from magswarm_env import Estimate, Task
from magswarm_env.base.arrays import clip, join, namespace
from magswarm_env.base.checks import Array, InputError
from magswarm_env.loop.plant import body_records, target_attitudes
from magswarm_env.physics import Coil
from magswarm_env.physics.neighbours import PairList
from magswarm_env.physics.rotations import cross

_MOST_CENTRAL_EDGES = 500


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


class WrenchEffect(NamedTuple):
    """The `acceleration` that a wrench gives, and the torques on the `wheels` (lanes, n, 3), in the body frames."""

    acceleration: Array
    wheels: Array


class EdgeBatch(NamedTuple):
    """Like `edges`, the components (9,) of their wrenches that are `commanded`, and their `pairs`, lane by lane.

    The pairs `told` have the components `known`, which are more if torques are left to the wheels.
    """

    edges: Array
    commanded: Array
    pairs: Pairs
    known: Array
    told: Pairs


class _EdgeKind(NamedTuple):
    """What edges must share to be allocated in one batch. Their bodies touch at the distance `contact` [m]."""

    coils: tuple[Coil, Coil]
    contact: float
    commanded: tuple[bool, ...]


class LikeEdges(NamedTuple):
    """An `EdgeBatch` before it is posed."""

    edges: Array
    commanded: Array
    coils: tuple[Coil, Coil]


def _like_edges(task: Task, commanded: Array) -> dict[_EdgeKind, list[int]]:
    """The edges that command anything, by kind."""
    first, second = task.ends
    edges = defaultdict(list)
    for e, own in enumerate(commanded.tolist()):
        j, k = task.bodies[second[e]], task.bodies[first[e]]
        if any(own):
            edges[_EdgeKind((j.coil, k.coil), j.hull + k.hull, tuple(own))].append(e)
    return edges


class _Whole(NamedTuple):
    """A small group as joint allocation sees it.

    Attributes:
        incidence: (n, edges) from the forces on the edges' second bodies to those on all bodies.
        spans: (pairs, edges) from the edges' separations to those of all `link_ends`.
        nearest: (pairs,) the least distance that each of those is taken to have [m].
        yields: (3, edges, n) for each axis, from the forces on the bodies to the edges' accelerations [1/kg].
    """

    incidence: Array
    spans: Array
    nearest: Array
    yields: Array


def _whole(task: Task, model: CoilModel) -> _Whole:
    incidence = task.incidence
    ends = link_ends(len(task.bodies))
    places = np.linalg.pinv(incidence.T)
    pairs = [(task.bodies[j], task.bodies[k]) for j, k in ends]
    nearest = [max(j.hull + k.hull, safe_distance(model, j.coil, k.coil)) for j, k in pairs]
    yields = np.einsum("ie,ia->aei", incidence, task.slides / task.mass[:, None])
    return _Whole(incidence, places[ends[:, 0]] - places[ends[:, 1]], np.array(nearest), yields)


class Graph:
    """If `local`, an edge's acceleration is a push on its own two bodies, and nothing else is looked at.

    Local pairs of free bodies command only their force, and each body's wheels take up the torque that comes with it.

    Attributes:
        ends: (edges, j|k) bodies.
        carrier: (edges,) each edge's carrier.
        share: (edges, j|k) the part of each body's peak that falls to the edge.
        wheeled: The bodies that have wheels.
        tells: Whether the `WrenchEffect` of a command is wanted. A local law has no use for it, unless there are
            wheels.
        coils: Each body's.
        joint: Whether all bodies must be allocated at once: they share a carrier, or a coil in a group has a single
            winding, which leaves a pair too little to choose.
        edge_commanded: (edges, 9) which components of the edges' wrenches are commanded.
        body_commanded: (n, 6) and which of the bodies'. What momentum fixes on the last body is not.
            Where the amplitudes are too few for the rest, and all bodies have wheels, the torques are left to those.
    """

    def __init__(self, task: Task, model: CoilModel, local: bool = False) -> None:
        n = len(task.bodies)
        first, second = task.ends
        self.ends = ends = np.column_stack([second, first])
        self.carrier = np.array([edge.carrier for edge in task.edges])
        self.coils = tuple(body.coil for body in task.bodies)
        shared = task.shares_carrier
        if shared and n > MOST_BODIES:
            raise InputError(
                f"{task.name}: this baseline allocates up to {MOST_BODIES} bodies jointly, and with {n} it needs "
                "the edges of each body on different carriers"
            )
        self.joint = shared or (2 < n <= MOST_BODIES and any(coil.axes == 1 for coil in self.coils))
        self.share = 1 / np.bincount(ends.ravel())[ends]
        self.wheeled = np.flatnonzero(task.wheel_limits[:, 0])
        self._task = task
        self._model = model
        self.local = local
        self.tells = not local or bool(len(self.wheeled))
        self._turning = task.turns.any()
        self._inertia = np.array(task.inertia)
        self._mobility = body_records(task)["mobility"]
        # With nothing to lean on, the torques on the bodies cannot be chosen apart: momentum binds them.
        self._floating = bool(task.turns.all() and task.slides.all())
        if self._floating != bool(len(self.wheeled)):
            raise InputError(f"{task.name}: this baseline needs wheels if all bodies are free, and none otherwise")
        turns = task.turns
        self.edge_commanded = np.hstack([task.edge_slides, turns[second], turns[first] & (not self._floating)])
        if self._leaves_torques:
            self.edge_commanded[:, 3:] = False
            if len(self.wheeled) < n or self.joint:
                raise InputError(f"{task.name}: a local law needs wheels on every body, and a carrier for each edge")
        self.body_commanded = np.hstack([task.slides, turns])
        self.body_commanded[-1] &= ~np.append(task.slides.all(axis=0), [self._floating] * 3)
        if len(self.wheeled) == n and task.useful_amplitudes < self.body_commanded.sum():
            self.body_commanded[:, 3:] = False
        if local:
            self._mass = task.mass[ends].mean(axis=1, keepdims=True)
        elif len(ends) > _MOST_CENTRAL_EDGES:
            raise InputError(f"{task.name}: a centralised law takes up to {_MOST_CENTRAL_EDGES} edges, got {len(ends)}")
        else:
            # For each axis, from the forces that the edges put on their second bodies to their accelerations.
            self._first = np.eye(n)[:, first]
            incidence = task.incidence
            self._yield = np.einsum("ie,ia,if->aef", incidence, task.slides / task.mass[:, None], incidence)
            self._mass = np.linalg.pinv(self._yield, rtol=1e-10, hermitian=True)
            self._route = np.linalg.pinv(incidence)
        self._groups = []
        nearest = np.zeros(len(ends))
        for kind, edges in _like_edges(task, self.edge_commanded).items():
            self._groups.append(LikeEdges(np.array(edges), np.array(kind.commanded), kind.coils))
            nearest[edges] = max(kind.contact, safe_distance(model, *kind.coils))
        target = task.target[second] - task.target[first]
        self._nominal = Nominal(target, nearest, target_attitudes(task), self._inertia)

    @property
    def _leaves_torques(self) -> bool:
        return self.local and self._floating

    def pose(self, seen: Estimate) -> Pose:
        """An estimate may put two bodies nearer than the coil model holds. They are then taken to be at its limit."""
        return pose_of(
            Seen(seen.separation, seen.attitude_error, seen.angular_velocity, seen.wheel_momentum), self._nominal
        )

    def at_rest(self, positions: Array, turns: Array) -> Pose:
        """One lane, with bodies at `positions` (n, 3) [m] and turned from their targets by `turns` (n, 3) [rad]."""
        separation = (positions[self.ends[:, 0]] - positions[self.ends[:, 1]])[None]
        still = np.zeros((1, *positions.shape))
        return pose_of(Seen(separation, turns[None], still, still), self._nominal)

    @functools.cached_property
    def edge_list(self) -> PairList:
        j, k = self.ends.T
        return PairList(j, k, len(self._nominal.inertia))

    @functools.cached_property
    def _whole(self) -> _Whole:
        return _whole(self._task, self._model)

    def spans(self, pose: Pose) -> Array:
        """(lanes, pairs, 3) the separations of all `link_ends`, whether an edge joins them or not."""
        return beyond(mix(self._whole.spans, pose.separation), self._whole.nearest)

    def links(self, pose: Pose) -> Links:
        """Every pair of bodies at `pose`."""
        return pose_links(self._model, self.spans(pose), pose.rotation, self.coils)

    def lifted(self, accelerations: Array, pose: Pose) -> list[tuple[Array, Array]]:
        """The least-power problems at one lane's `pose`: one for each edge, or one for all if the graph is `joint`.

        Each is the `forms` of `baselines.allocation.lifted`, and a command (N, rows) for each of N `accelerations`.
        """
        if self.joint:
            links = self.links(pose)
            levers = np.repeat([1.0, links.levers[0]], 3)
            forms = links.forms(0) / levers[:, None, None]
            commands = self.body_wrenches(accelerations, pose) / levers
            return [(forms[self.body_commanded], commands[:, self.body_commanded])]
        wrenches = self.wrenches(accelerations, pose)
        return [
            (pair_forms(batch.pairs.take([i]))[0], wrenches[:, e, batch.commanded] / batch.pairs.levers[i])
            for batch in self.pairs(pose)
            for i, e in enumerate(batch.edges)
        ]

    def pairs(self, pose: Pose) -> Iterator[EdgeBatch]:
        """The edges at `pose`, in batches that an allocator can take."""
        for edges, commanded, coils in self._groups:
            r = pose.separation.take(edges, axis=1).reshape(-1, 3)
            rotations = pose.rotation.take(self.ends[edges], axis=1).reshape(-1, 2, 3, 3)
            known = np.arange(9) < 6 if self._leaves_torques else commanded
            pairs = told = pose_pairs(self._model, r, rotations, coils, known)
            if self._leaves_torques:
                pairs = told._replace(maps=told.maps[:, :3].copy(), levers=told.levers[:, :3].copy())
            yield EdgeBatch(edges, commanded, pairs, known, told)

    def loads(self, acceleration: Array, pose: Pose) -> Loads:
        """What `acceleration` takes.

        The last wheels take up what the others leave, so that the coils' wrenches sum to nothing.
        """
        edges = len(self.ends)
        n = len(self._inertia)
        linear = acceleration[:, :edges]  # np.split is slow beside the rest of a single lane's work
        angular = acceleration[:, edges : edges + n]
        wheels = acceleration[:, edges + n :]
        force = self._mass * linear if self.local else mix(self._mass, linear)
        if not self._turning:
            return Loads(force, angular, wheels)
        torque = times(pose.rotation, times(self._inertia, times_transposed(pose.rotation, angular))) + pose.gyroscopic
        wheels = times(pose.rotation, wheels)
        if self._floating and not self.local:
            left = (torque + wheels).sum(axis=1) + cross(pose.separation, force).sum(axis=1)
            wheels = wheels - left[:, None] * (np.arange(n) == self.wheeled[-1])[:, None]
        return Loads(force, torque, wheels)

    def wrenches(self, acceleration: Array, pose: Pose) -> Array:
        """What each pair must exert."""
        force, torque, wheels = self.loads(acceleration, pose)
        if self._leaves_torques:
            return join([force, 0 * force, 0 * force])
        if self._floating:
            moment = cross(pose.separation, force)
            on_j = mix(self._route, torque + wheels + mix(self._first, moment))
            return join([force, on_j, -on_j - moment])
        shared = torque[:, self.ends] * self.share[..., None]
        return join([force, shared.reshape(*force.shape[:2], 6)])

    def body_wrenches(self, acceleration: Array, pose: Pose) -> Array:
        """What the coils must exert on each body."""
        force, torque, wheels = self.loads(acceleration, pose)
        return join([mix(self._whole.incidence, force), torque + wheels if self._floating else torque])

    def outcome(self, wanted: Array, wrench: Array, pose: Pose, wheel_limits: Array) -> WrenchEffect:
        """What `wrench` gives. For a local graph, an edge's acceleration is again its push.

        Wheels make up, within `wheel_limits` (n, 1), for whatever torque the coils delivered short of the `wanted`.
        """
        force = wrench[..., :3]
        linear = force / self._mass if self.local else mix(self._yield, force)
        if not self._turning:
            return self._outcome(wanted, linear, None, pose, wheel_limits)
        on_j = wrench[..., 3:6]
        on_k = wrench[..., 6:]
        on_k = -on_j - cross(pose.separation, force) if self._floating else on_k
        torque = self.edge_list.total(on_j, on_k)
        return self._outcome(wanted, linear, torque, pose, wheel_limits)

    def body_outcome(self, wanted: Array, wrench: Array, pose: Pose, wheel_limits: Array) -> WrenchEffect:
        """As `outcome`, for the bodies' `wrench`."""
        linear = mix(self._whole.yields, wrench[..., :3])
        return self._outcome(wanted, linear, wrench[..., 3:] if self._turning else None, pose, wheel_limits)

    def _outcome(
        self, wanted: Array, linear: Array, torque: Array | None, pose: Pose, wheel_limits: Array
    ) -> WrenchEffect:
        """From the edges' `linear` accelerations, and the coils' `torque` on each body, if any turns."""
        wheels = namespace(wanted).zeros_like(pose.gyroscopic)
        if torque is None:
            return WrenchEffect(join([linear, wheels, wheels], axis=1), wheels)
        if self._floating:
            surplus = torque - self.loads(wanted, pose).torque
            wheels = clip(times_transposed(pose.rotation, surplus), -wheel_limits, wheel_limits)
        net = times_transposed(pose.rotation, torque - pose.gyroscopic) - wheels
        return WrenchEffect(join([linear, times(pose.rotation, times(self._mobility, net)), wheels], axis=1), wheels)
