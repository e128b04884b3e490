"""One body of a lattice: what it sends, and how it runs its filters, its law and its allocation in each hold.

Both ends of an edge must drive amplitudes that fit each other, and neither can ask the other in time. So both work out
the pair's amplitudes, from figures that both have: the edge's readings, and the messages of the last hold.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.allocation.links import beyond
from baselines.allocation.pair import PairAllocator, pose_pairs
from baselines.coil_model.protocol import CoilModel, safe_distance
from baselines.control.batched import of_state
from baselines.control.neighbourhood.filter import Track, TrackFilter
from baselines.control.neighbourhood.pointing import Pointing
from baselines.control.neighbourhood.springs import EdgeLaw
from baselines.control.unloading import unloading_share
from magswarm_env import AgentLayout, Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.housekeeping import FIELD_SCALE
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import cross, to_matrix, to_quaternion

MESSAGE = 8
# A message has the acceleration that the sender's edges give it, its attitude error, the share of its amplitudes that
# its peaks allow, and the logarithm of what a joule is worth to it.
_ACCELERATION, _TURN, _SHARE, _PRICE = slice(0, 3), slice(3, 6), slice(6, 7), slice(7, 8)
_FIRST_END = np.array([0.61, 0.53, 0.59])  # an edge points along this, which no lattice is square to
_EVENING = 2.0  # a joule's worth is this power of the battery's size over its charge
_LEAST_CHARGE = 0.02
_MOST_TILT = 1.0  # the logarithm of the most that one end's power is raised, and the other's lowered


class BodyMemory(NamedTuple):
    """Each array has the bodies as its first axis. Those of edges go from an edge's first body to its second.

    Attributes:
        sign: (bodies, slots, 1) 1 where this body is an edge's first, and −1 where it is the second.
        edges: A `Track` of (bodies, slots, 3).
        push: (bodies, slots, 3) what each edge was to give its second body [m/s²].
        told: (bodies, slots, `MESSAGE`) the last that was heard from each neighbour.
        sent: (bodies, `MESSAGE`).
        attitude: A `Track` of (bodies, 3).
        turning: (bodies, 3) what coils and wheels were to give [rad/s²].
        momentum: (bodies, 3) of the wheels, in the world frame [N·m·s].
    """

    sign: Array
    edges: Track
    push: Array
    told: Array
    sent: Array
    attitude: Track
    turning: Array
    momentum: Array


def _anew(fresh: Array, first: Any, last: Any) -> Any:
    """The `last` memory, with the `first` in place of it for bodies that are `fresh`."""
    if isinstance(first, tuple):
        return type(first)(*(_anew(fresh, *parts) for parts in zip(first, last, strict=True)))
    return np.where(fresh.reshape(-1, *[1] * (first.ndim - 1)), first, last)


class LatticeBody:
    """A policy for `PerBody`, with `MESSAGE` numbers in a message. The task's bodies are all alike.

    Args:
        task: A lattice.
        law: Of each edge.
        allocator: Of each pair.
        model: What that believes of the coils.
        observer: The bandwidth of each edge's filter, in inverse holds.
    """

    observe = "raw"

    def __init__(self, task: Task, law: EdgeLaw, allocator: PairAllocator, model: CoilModel, observer: float) -> None:
        assert task.orbit is not None
        self._task = task
        self._body = body = task.bodies[0]
        self._law = law
        self._allocator = allocator
        self._model = model
        self._nearest = max(2 * body.hull, safe_distance(model, body.coil, body.coil))
        self._layout = layout = AgentLayout(task, "raw", MESSAGE)
        self._entries = {name: layout.entries(name) for name in layout.quantities}
        self._orbit = task.orbit.matrix[3:]
        self._filter = TrackFilter(observer / task.hold, task.hold, task.hold - task.sensors.range_period)
        self._inertia = float(np.mean(body.inertia)) if body.turns else 1.0
        self._pointing = Pointing(self._inertia, task.hold)
        self._attitude = target_attitudes(task)[0]
        self._acceleration_unit = task.position_tolerance / task.hold**2

    def predict(
        self, observation: Array, state: Any, episode_start: Array, deterministic: bool = True
    ) -> tuple[Array, BodyMemory]:
        """For (bodies, entries)."""
        seen = {name: observation[:, entries].astype(float) for name, entries in self._entries.items()}
        last = self._first(seen) if state is None else BodyMemory(*state)
        if state is not None and episode_start.any():
            last = _anew(episode_start, self._first(seen), last)
        told = np.where(seen["heard"] > 0, seen["message"], last.told)
        own = np.broadcast_to(last.sent[:, None], told.shape)
        first, second = np.where(last.sign > 0, [own, told], [told, own])
        shares = first[..., _SHARE] * second[..., _SHARE]
        edges = self._estimate(Track(*last.edges), (second - first)[..., _ACCELERATION], seen, last.sign)

        live = shares[..., 0] > 0  # both have spoken
        separation = (last.sign * seen["separation"])[live]
        push = np.zeros(last.push.shape)
        push[live] = self._law.push(Track._make(part[live] for part in edges), separation, (last.push * shares)[live])
        amplitudes = np.zeros((*live.shape, 2, 3))
        torque = np.zeros(push.shape)
        amplitudes[live], torque[live] = self._allocate(push[live], separation, first[live], second[live], last.sign[live])
        share = 1 / np.maximum(np.linalg.norm(amplitudes, axis=2).sum(axis=1).max(axis=1, keepdims=True), 1.0)
        delivered = share[:, None] * told[..., _SHARE]

        parts = [self._coils(amplitudes * share[..., None, None], seen)]
        after = last._replace(edges=edges, push=push, told=told)
        if self._body.turns:
            wheels, after = self._point(after, (torque * delivered).sum(axis=1), seen)
            parts.append(wheels)
        acceleration = -(last.sign * push * delivered).sum(axis=1) / self._acceleration_unit
        charge = seen.get("battery_charge", np.ones(share.shape))
        price = -_EVENING * np.log(charge.clip(_LEAST_CHARGE))
        sent = np.hstack([acceleration, after.attitude.error, share, price]).astype(np.float32).astype(float)
        return np.hstack([*parts, np.tile(sent, self._layout.slots)]), after._replace(sent=sent)

    def _first(self, seen: dict[str, Array]) -> BodyMemory:
        sign = np.where(seen["separation"] @ _FIRST_END > 0, 1.0, -1.0)[..., None]
        error = sign * seen["range_error"] * self._task.length_scale
        none, still = np.zeros(error.shape), np.zeros((len(sign), 3))
        silence = np.zeros(seen["message"].shape)
        attitude = Track(seen["marker_error"], still, still)
        return BodyMemory(sign, Track(error, none, none), none, silence, silence[:, 0], attitude, still, still)

    def _estimate(self, last: Track, pushed: Array, seen: dict[str, Array], sign: Array) -> Track:
        """The edges after a hold in which their ends were `pushed` apart, as messages give that."""
        hold = self._task.hold
        coasting = of_state(self._orbit, last.error + last.rate * hold / 2, last.rate)
        acceleration = pushed * self._acceleration_unit + last.disturbance + coasting
        error = last.error + (last.rate + acceleration * hold / 2) * hold
        predicted = Track(error, last.rate + acceleration * hold, last.disturbance)
        reading = sign * seen["range_error"] * self._task.length_scale
        return self._filter.corrected(predicted, acceleration, reading, seen["range_seen"])

    def _allocate(self, push: Array, separation: Array, first: Array, second: Array, sign: Array) -> tuple[Array, Array]:
        """This end's amplitudes (edges, 2, 3) in peaks, and the torque (edges, 3) that the pair then puts on it."""
        if not len(push):
            return np.zeros((0, 2, 3)), push
        coil = self._body.coil
        rotations = to_matrix(to_quaternion(np.stack([second[:, _TURN], first[:, _TURN]], axis=1), self._attitude))
        r = beyond(separation, np.full(len(push), self._nearest))
        pairs = pose_pairs(self._model, r, rotations, (coil, coil), np.ones(9, bool))
        forces = pairs._replace(maps=pairs.maps[:, :3].copy(), levers=pairs.levers[:, :3].copy())
        both = self._allocator(forces, push * self._body.mass)
        wrench = pairs.wrench(both)
        # Only the product of the two ends' amplitudes counts, so the end to which a joule is worth less drives more.
        tilt = np.exp(sign * ((second - first)[:, _PRICE] / 2).clip(-_MOST_TILT, _MOST_TILT) / 2)
        own = np.where(sign[..., None] > 0, both[:, 1], both[:, 0]) * tilt[..., None] / coil.peak_dipole
        return own, np.where(sign > 0, wrench[:, 6:], wrench[:, 3:6])

    def _coils(self, amplitudes: Array, seen: dict[str, Array]) -> Array:
        """The coils' entries of the action, from each slot's `amplitudes` (bodies, slots, 2, 3)."""
        carriers = len(self._task.carriers)
        body, slot = np.nonzero(seen["present"][..., 0])
        entries = np.zeros((len(amplitudes), carriers, 2, 3))
        entries[body, np.rint(seen["carrier"][body, slot, 0] * carriers).astype(int)] = amplitudes[body, slot]
        return entries.reshape(len(entries), -1)

    def _point(self, last: BodyMemory, torque: Array, seen: dict[str, Array]) -> tuple[Array, BodyMemory]:
        """The entries of the wheels and of any steady dipole, while the edges give that `torque` [N·m]."""
        pointing, wheels = self._pointing, self._body.wheels
        assert wheels is not None
        rotation = to_matrix(to_quaternion(seen["marker_error"], self._attitude))
        stored = seen["wheel_momentum"] * wheels.momentum
        momentum = np.matvec(rotation, stored)
        nutation = pointing.nutation((last.momentum + momentum) / 2)
        attitude = pointing.estimate(Track(*last.attitude), last.turning, nutation, seen["marker_error"], seen["marker_seen"])
        turning = pointing.command(attitude, pointing.nutation(momentum))
        outside = np.vecmat(torque, rotation)
        dipoles = []
        if wheels.dipole:
            field = np.vecmat(seen["earth_field"] * FIELD_SCALE, rotation)
            dipoles.append(unloading_share(stored, field, wheels.dipole, self._task.hold))
            outside += cross(dipoles[0] * wheels.dipole, field)
        room = (np.array([-1.0, 1.0])[:, None, None] * wheels.momentum - stored) / self._task.hold
        on_wheels = (outside - self._inertia * np.vecmat(turning, rotation)).clip(*room.clip(-wheels.torque, wheels.torque))
        turning = np.matvec(rotation, outside - on_wheels) / self._inertia
        after = last._replace(attitude=attitude, turning=turning, momentum=momentum)
        return np.hstack([on_wheels / wheels.torque, *dipoles]), after
