"""One body of a lattice: what it sends, and how it runs its filters, its law and its allocation in each hold."""

from typing import Any, NamedTuple

import numpy as np

from baselines.control.batched import of_state
from baselines.control.neighbourhood.filter import Track, TrackFilter
from baselines.control.neighbourhood.grouping import Grouping, Surroundings
from baselines.control.neighbourhood.pointing import Pointing
from baselines.control.neighbourhood.springs import EdgeLaw
from baselines.control.readings import OwnReadings
from baselines.control.unloading import unloading_share
from magswarm_env import AgentLayout, Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.housekeeping import FIELD_SCALE
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import cross, to_matrix, to_quaternion

# A message has the acceleration that the sender's edges give it, the share of its amplitudes that its peaks allow, the
# logarithm of what a joule is worth to it, the momentum that its wheels should be rid of, and its grouping's numbers.
_ACCELERATION, _SHARE, _PRICE, _EXCESS, _GROUPING = slice(0, 3), slice(3, 4), 4, slice(5, 8), slice(8, None)
_FIRST_END = np.array([0.61, 0.53, 0.59])  # an edge points along this, which no lattice is square to
_EVENING = 2.0  # a joule's worth is this power of the battery's size over its charge
_EVENNESS = 0.2  # the wheels hold momentum by this power of the field's parts. At 1 it would lie along the field
_COMFORT = 0.35  # the fullness of a wheel beyond which the edges help to unload it
_RELIEVING = 10.0  # holds in which they would take the rest, if the springs did not resist
_LEAST_CHARGE = 0.02
_CROWDING = 2.0  # what the logarithm of a joule's worth gains when a winding is at its peak


class BodyMemory(NamedTuple):
    """Each array has the bodies as its first axis. Those of edges go from an edge's first body to its second.

    Attributes:
        sign: (bodies, slots, 1) 1 where this body is an edge's first, and −1 where it is the second.
        edges: A `Track` of (bodies, slots, 3).
        push: (bodies, slots, 3) what each edge was to give its second body [m/s²].
        told: (bodies, slots, message) the last that was heard from each neighbour.
        sent: (bodies, message).
        surveyed: What the `Grouping` noted at the start.
        attitude: A `Track` of (bodies, 3).
        turning: (bodies, 3) what coils and wheels were to give [rad/s²].
        stored: (bodies, 3) the wheels' momentum, in the body frame [N·m·s].
        rates: (bodies, slots + 1, 3) of the edges and the attitude, as they were observed.
    """

    sign: Array
    edges: Track
    push: Array
    told: Array
    sent: Array
    surveyed: Array
    attitude: Track
    turning: Array
    stored: Array
    rates: Array


def _anew(fresh: Array, first: Any, last: Any) -> Any:
    """The `last` memory, with the `first` in place of it for bodies that are `fresh`."""
    if isinstance(first, tuple):
        return type(first)(*(_anew(fresh, *parts) for parts in zip(first, last, strict=True)))
    return np.where(fresh.reshape(-1, *[1] * (first.ndim - 1)), first, last)


def _evenly_held(momentum: Array, field: Array) -> Array:
    """(bodies, 3) the same `momentum` along the `field`, which no dipole can shed, spread over the wheels."""
    pattern = np.sign(field) * np.abs(field) ** _EVENNESS
    return pattern * (np.vecdot(momentum, field) / np.vecdot(pattern, field).clip(1e-30))[:, None]


class LatticeBody:
    """A policy for `PerBody`, on a task whose bodies are all alike.

    Args:
        task: A lattice.
        law: Of each edge.
        grouping: Its allocation.
        observer: The bandwidth of each edge's filter, in inverse holds.

    Attributes:
        message: How many numbers it sends to each neighbour.
    """

    def __init__(self, task: Task, law: EdgeLaw, grouping: Grouping, observer: float) -> None:
        assert task.orbit is not None
        self._task = task
        self._body = body = task.bodies[0]
        self._law = law
        self._grouping = grouping
        self.message = _GROUPING.start + grouping.size
        self._layout = layout = AgentLayout(task, messages=self.message)
        self._entries = {name: layout.entries(name) for name in layout.quantities}
        self._readings = OwnReadings(task)
        self._orbit = task.orbit.matrix[3:]
        self._filter = TrackFilter(observer / task.hold, task.hold, task.hold - task.sensors.range_period)
        self._capacity = body.wheels.momentum if body.wheels else 0.0
        self._inertia = np.array(body.inertia)
        self._pointing = Pointing(self._inertia, task.hold)
        self._attitude = target_attitudes(task)[0]
        self._acceleration_unit = task.position_tolerance / task.hold**2

    def predict(
        self,
        observation: Array,
        state: Any,
        episode_start: Array,
        deterministic: bool = True,
        known: Track | None = None,
    ) -> tuple[Array, BodyMemory]:
        """For (bodies, entries). What is `known` of the neighbours (bodies, slots, 3) takes the filters' place."""
        seen = {name: observation[:, entries].astype(float) for name, entries in self._entries.items()}
        rates = np.hstack([seen["velocity"], seen["angular_velocity"][:, None]])
        before = rates if state is None else np.where(episode_start[:, None, None], rates, BodyMemory(*state).rates)
        seen["range"], seen["marker"] = self._readings(seen, rates - before)
        last = self._first(seen) if state is None else BodyMemory(*state)
        if state is not None and episode_start.any():
            last = _anew(episode_start, self._first(seen), last)
        told = np.where(seen["heard"] > 0, seen["message"], last.told)
        if known is None:
            apart = last.sign * (told - last.sent[:, None])[..., _ACCELERATION]
            edges = self._estimate(Track(*last.edges), apart, seen, last.sign)
        else:
            edges = Track._make(last.sign * part for part in known)
        around = self._surroundings(last._replace(edges=edges, told=told), seen)
        allotted = self._grouping.allocate(around, last.surveyed)
        load = np.linalg.norm(allotted.amplitudes, axis=2).sum(axis=1).max(axis=1, keepdims=True)
        share = 1 / np.maximum(load, 1.0)
        delivered = share[:, None] * told[..., _SHARE]  # if each neighbour's share stays as it was

        parts = [allotted.amplitudes.reshape(len(share), -1) * share]
        pushed = allotted.force / self._body.mass
        after = last._replace(edges=edges, push=last.sign * pushed, told=told, rates=rates)
        if self._body.turns:
            wheels, after = self._point(after, (allotted.torque * delivered).sum(axis=1), seen)
            parts.append(wheels)
        acceleration = -(pushed * delivered).sum(axis=1) / self._acceleration_unit
        charge = seen.get("battery_charge", np.ones(share.shape))
        price = _CROWDING * (load * share) ** 2 - _EVENING * np.log(charge.clip(_LEAST_CHARGE))
        sent = np.hstack([acceleration, share, price, self._excess(seen), allotted.say])
        sent = sent.astype(np.float32).astype(float)  # as the neighbours hear it
        return np.hstack([*parts, np.tile(sent, self._layout.slots)]), after._replace(sent=sent)

    def _surroundings(self, known: BodyMemory, seen: dict[str, Array]) -> Surroundings:
        """With the forces that the law asks for."""
        told, sign = known.told, known.sign
        shares = known.sent[:, None, _SHARE] * told[..., _SHARE]
        heard = shares[..., 0] > 0
        push = np.zeros(known.push.shape)
        edges = Track._make(part[heard] for part in known.edges)
        push[heard] = self._law.push(edges, (sign * seen["separation"])[heard], (known.push * shares)[heard])
        # A force across an edge turns both of its bodies the same way. The lattice takes it up along other edges.
        excess = (known.sent[:, None, _EXCESS] + told[..., _EXCESS]) * self._capacity * heard[..., None]
        lever = seen["separation"] / np.vecdot(seen["separation"], seen["separation"]).clip(1e-12)[..., None]
        relief = cross(excess, lever) / (_RELIEVING * self._task.hold)
        return Surroundings(
            heard=heard,
            carrier=np.rint(seen["carrier"][..., 0] * len(self._task.carriers)).astype(int),
            sign=sign,
            separation=seen["separation"],
            force=sign * push * self._body.mass + relief,
            dearer=told[..., _PRICE] - known.sent[:, None, _PRICE],
            turn=seen["marker"],
            said=known.sent[:, _GROUPING],
            told=told[..., _GROUPING],
        )

    def _excess(self, seen: dict[str, Array]) -> Array:
        """(bodies, 3) the wheels' momentum beyond their comfort, in their capacity and the world frame."""
        stored = seen["wheel_momentum"]
        beyond = 1 - _COMFORT / np.abs(stored).max(axis=1, keepdims=True).clip(_COMFORT)
        return np.matvec(to_matrix(self._attitude), stored * beyond)

    def _first(self, seen: dict[str, Array]) -> BodyMemory:
        sign = np.where(seen["separation"] @ _FIRST_END > 0, 1.0, -1.0)[..., None]
        error = sign * seen["range"]
        none, still = np.zeros(error.shape), np.zeros((len(sign), 3))
        silence = np.zeros(seen["message"].shape)
        attitude = Track(seen["marker"], still, still)
        surveyed = self._grouping.survey(seen["present"][..., 0] > 0, seen["separation"])
        return BodyMemory(
            sign=sign,
            edges=Track(error, none, none),
            push=none,
            told=silence,
            sent=silence[:, 0],
            surveyed=surveyed,
            attitude=attitude,
            turning=still,
            stored=still,
            rates=np.hstack([none, still[:, None]]),
        )

    def _estimate(self, last: Track, pushed: Array, seen: dict[str, Array], sign: Array) -> Track:
        """The edges after a hold in which their ends were `pushed` apart, as messages give that."""
        hold = self._task.hold
        coasting = of_state(self._orbit, last.error + last.rate * hold / 2, last.rate)
        acceleration = pushed * self._acceleration_unit + last.disturbance + coasting
        error = last.error + (last.rate + acceleration * hold / 2) * hold
        predicted = Track(error, last.rate + acceleration * hold, last.disturbance)
        return self._filter.corrected(predicted, acceleration, sign * seen["range"])

    def _point(self, last: BodyMemory, torque: Array, seen: dict[str, Array]) -> tuple[Array, BodyMemory]:
        """The entries of the wheels and of any steady dipole, while the edges give that `torque` [N·m]."""
        pointing, wheels = self._pointing, self._body.wheels
        assert wheels is not None
        rotation = to_matrix(to_quaternion(seen["marker"], self._attitude))
        stored = seen["wheel_momentum"] * wheels.momentum
        nutation = pointing.nutation((last.stored + stored) / 2, rotation)
        attitude = pointing.estimate(Track(*last.attitude), last.turning, nutation, seen["marker"])
        turning = pointing.command(attitude, pointing.nutation(stored, rotation))
        outside = np.vecmat(torque, rotation)
        dipoles = []
        if wheels.dipole:
            field = np.vecmat(seen["earth_field"] * FIELD_SCALE, rotation)
            dipoles.append(unloading_share(stored - _evenly_held(stored, field), field, wheels.dipole, self._task.hold))
            outside += cross(dipoles[0] * wheels.dipole, field)
        room = (np.array([-1.0, 1.0])[:, None, None] * wheels.momentum - stored) / self._task.hold
        on_wheels = (outside - self._inertia * np.vecmat(turning, rotation)).clip(
            *room.clip(-wheels.torque, wheels.torque)
        )
        turning = np.matvec(rotation, (outside - on_wheels) / self._inertia)
        after = last._replace(attitude=attitude, turning=turning, stored=stored)
        return np.hstack([on_wheels / wheels.torque, *dipoles]), after
