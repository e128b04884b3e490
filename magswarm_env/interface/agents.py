"""Each body as an agent: its part of the observation and of the action, for any batch."""

import functools
import math
import re

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from magswarm_env.base.checks import Array, choose, finite_array, whole_number
from magswarm_env.interface.breakdown import Breakdown
from magswarm_env.loop.observation import ObservationLayout
from magswarm_env.loop.readings import LIMIT, Observe
from magswarm_env.tasks import Task

REWARD_SHARING = ("shared", "own")
MOST_MESSAGE = 16  # numbers to each neighbour in a hold
_SLOTS = 4  # neighbours in an observation, unless a body has more
_SLOT = (
    "present",
    "carrier",
    *(f"{name}.{axis}" for name in ("separation", "position_error", "velocity") for axis in "xyz"),
)
_OWN = tuple(f"{name}.{axis}" for name in ("attitude_error", "angular_velocity", "wheel_momentum") for axis in "xyz")
_RAW_SLOT = (*(f"range_error.{axis}" for axis in "xyz"), "range_age", "range_seen")
_RAW_OWN = (*(f"marker_error.{axis}" for axis in "xyz"), "marker_seen")


def _columns(*parts: Array) -> Array:
    """Side by side along the last axis, with the other axes broadcast."""
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, shape + part.shape[-1:]) for part in parts], axis=-1)


class AgentLayout:
    """What one body sees and sets. Its observation has one size whatever the number of bodies.

    It has a slot for each neighbour, then its own attitude and wheels, and its battery's charge and the Earth's field
    where the task has them. In a slot, vectors are the neighbour's less the agent's own, in the units of the task's
    observation; `separation` is in metres, and `carrier` is the edge's index over the count of carriers. With
    `observe="raw"` there follow the readings of its edges, those of its marker, and its own last action.

    Its action is its part of the flat one, `(carrier, sin|cos, axis)`, then three wheel torques if any body has wheels,
    and three steady dipoles if any has those.

    With `messages`, the action ends with so many numbers for the neighbour in each slot. The observation then ends
    with, for each slot, whether a message came from there, and the numbers that were sent a hold ago, or else zeros.

    Attributes:
        names: One for each entry of an agent's observation.
        slots: How many neighbours that has room for.
        action_size: The entries of an agent's action, without its messages.
        messages: The numbers in one message.
        sent_size: The entries of an agent's action that are messages.
        ends: (2, edges) the bodies at the first and the second end of each edge.
        end_slots: (2, edges) the slot that the edge has there.
    """

    messages = sent_size = 0

    def __init__(self, task: Task, observe: Observe = "estimates", messages: int = 0) -> None:
        self._task = task
        self.messages = whole_number("messages", messages, 0, MOST_MESSAGE)
        self._whole = whole = ObservationLayout(task, observe)
        self._count = len(task.bodies)
        # Each end of each edge takes the next free slot of its body.
        self.ends = task.ends
        ends = self.ends.ravel()
        order = np.argsort(ends, kind="stable")
        slot = np.empty(len(ends), int)
        slot[order] = np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
        self.end_slots = slot.reshape(2, -1)
        self.slots = max(_SLOTS, int(slot.max()) + 1)
        self._labels = np.array([[1.0, edge.carrier / len(task.carriers)] for edge in task.edges])
        wheel = task.wheel_limits[:, 1:]
        self._wheel = np.where(wheel, wheel, 1)
        self._batteries = task.batteries
        shared = [name for name in whole.names if "_phase" in name or name.startswith("earth_field")]
        self._shared = slice(whole.estimated - len(shared), whole.estimated)
        self.names = (*self._in_each_slot(_SLOT), *_OWN, *["battery_charge"] * task.has_batteries, *shared)

        # Which of each agent's entries the flat action has, and where.
        coils = math.prod(task.action_shape[1:])
        having = [each for each in (wheel[:, 0] > 0, task.steady_dipoles > 0) if each.any()]
        self.action_size = coils + 3 * len(having)
        places = np.arange(self._count * self.action_size).reshape(self._count, -1)
        triples = places[:, coils:].reshape(self._count, len(having), 3)
        parts = [places[:, :coils], *(triples[bodies, i] for i, bodies in enumerate(having))]
        self._places = np.concatenate([part.ravel() for part in parts])
        if observe == "raw":
            last_action = (f"last_action[{entry}]" for entry in range(self.action_size))
            self.names += (*self._in_each_slot(_RAW_SLOT), *_RAW_OWN, *last_action)
        self.sent_size = self.slots * self.messages
        if self.messages:
            self.names += tuple(self._in_each_slot(("heard", *(f"message[{i}]" for i in range(self.messages)))))

    def _in_each_slot(self, names: tuple[str, ...]) -> list[str]:
        return [f"neighbour[{slot}].{name}" for slot in range(self.slots) for name in names]

    @functools.cached_property
    def _quantity_of_entries(self) -> list[str]:
        return [re.sub(r"^neighbour\[\d+\]\.|[.\[].*", "", name) for name in self.names]

    @property
    def quantities(self) -> tuple[str, ...]:
        """All that `entries` takes."""
        return tuple(dict.fromkeys(self._quantity_of_entries))

    def entries(self, quantity: str) -> Array:
        """Where a `quantity` stands in an agent's observation, such as "velocity", "message" or "attitude_error".

        One that each neighbour has is (slots, its entries), and one of the agent's own is flat.
        """
        found = np.flatnonzero(np.equal(self._quantity_of_entries, choose("quantity", quantity, self.quantities)))
        return found.reshape(self.slots, -1) if self.names[found[0]].startswith("neighbour") else found

    def space(self) -> Box:
        """A new observation space of one agent."""
        return Box(-LIMIT, LIMIT, (len(self.names),), np.float32)

    def action(self, actions: ArrayLike) -> Array:
        """The env's flat action (..., entries), from the agents' (..., n, `action_size`)."""
        each = finite_array("the agents' actions", actions, (..., self._count, self.action_size))
        return each.reshape(*each.shape[:-2], -1)[..., self._places]

    def actions(self, action: Array) -> Array:
        """The reverse of `action`. An entry that a body does not have is zero."""
        each = np.zeros((*action.shape[:-1], self._count * self.action_size))
        each[..., self._places] = action
        return each.reshape(*action.shape[:-1], self._count, -1)

    def split(self, actions: Array) -> tuple[Array, Array]:
        """The agents' `actions` (..., n, entries) without their messages, and those (..., n, `sent_size`)."""
        own = actions.shape[-1] - self.sent_size
        return actions[..., :own], actions[..., own:]

    def observations(self, observation: ArrayLike, sent: Array | None = None, fresh: ArrayLike = False) -> Array:
        """The agents' (..., n, entries) float32, from the env's whole observation (..., its entries).

        `sent` is the messages of the action that led to it, from `split`. Lanes that are `fresh` (...) hear none.
        """
        task = self._task
        whole = self._whole.select(observation)
        seen = self._whole.decode(whole)
        vectors = _columns(seen.separation, seen.position_error / task.length_scale, seen.velocity / task.speed_scale)
        parts = [
            self.in_slots(_columns(self._labels, vectors), _columns(self._labels, -vectors)),
            seen.attitude_error,
            seen.angular_velocity / task.spin_scale,
            seen.wheel_momentum / self._wheel,
        ]
        if seen.charge is not None:  # a body without a battery is always full
            full = np.ones(seen.charge.shape)
            parts.append(np.divide(seen.charge, self._batteries, out=full, where=self._batteries < math.inf)[..., None])
        parts.append(whole[..., None, self._shared])
        if self._whole.observe == "raw":
            parts += self._readings(whole)
        if self.messages:
            parts.append(self._heard(whole, sent, np.asarray(fresh, bool)))
        return _columns(*parts).clip(-LIMIT, LIMIT).astype(np.float32)

    def in_slots(self, first: Array, second: Array) -> Array:
        """(..., n, slots × values) from (..., edges, values) as each edge's first body sees them, and as its second."""
        slots = np.zeros((*first.shape[:-2], self._count, self.slots, first.shape[-1]))
        slots[..., self.ends, self.end_slots, :] = np.stack([first, second], axis=-3)
        return slots.reshape(*slots.shape[:-2], -1)

    def _heard(self, whole: Array, sent: Array | None, fresh: Array) -> Array:
        """(..., n, slots × (1 + messages))."""
        if sent is None:
            return np.zeros((self._count, self.slots + self.sent_size))
        by_slot = sent.reshape(*sent.shape[:-1], self.slots, self.messages)
        at_ends = _columns(np.ones(1), by_slot[..., self.ends[::-1], self.end_slots[::-1], :])
        arrives = ~fresh[..., None, None]
        if self._task.message_loss and self._whole.housekeeping:
            arrives = arrives & self._whole.housekeeping.links(whole)
        return self.in_slots(*np.moveaxis(at_ends * arrives[..., None], -3, 0))

    def _readings(self, whole: Array) -> list[Array]:
        """Each (..., n, entries), in the order of `names`."""
        task = self._task
        read = self._whole.readings(whole)
        error = read.position_error / task.length_scale
        timing = np.stack([read.range_age / task.hold, read.range_seen], axis=-1)
        return [
            self.in_slots(_columns(error, timing), _columns(-error, timing)),
            read.attitude_error,
            read.marker_seen[..., None],
            self.actions(read.last_action),
        ]


OwnRewards = Breakdown  # as pickles of an earlier release name it
