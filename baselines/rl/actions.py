"""The levels at which a learner can act.

Each is a function of a batch with its memory in `state`, so that a wrapper and a stored agent share it.
"""

from typing import Any, Protocol

import numpy as np

from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CoilModel, coil_model
from baselines.control.allocators.edges import EdgeAllocator
from baselines.control.combination import PAIR_ALLOCATORS, combine
from baselines.control.laws.tracking import TrackingLaw, free_coordinates
from baselines.inner import call_policy, inherit_needs
from baselines.policy import Policy, observe_asked
from baselines.rl.acceleration import Acceleration
from baselines.rl.naming import Named, acceleration_names, amplitude_names
from magswarm_env import AgentLayout, ObservationLayout, Task
from magswarm_env.base.checks import Array, InputError, choose, finite_array, positive_number
from magswarm_env.loop.drive import ActionMap

LEVELS = ("amplitude", "wrench", "residual", "acceleration")
RESIDUAL_SCALE = 0.1
_POOLED_REACH = 3.0  # times the units of edges that have equal shares


class ActionTransform(Protocol):
    """Turns a learner's actions (lanes, `size`), each within ±1, into the env's. It is `Named`."""

    size: int
    names: tuple[str, ...]

    def __call__(self, observation: Array, action: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        """The env's action and the next `state`. `fresh` marks lanes whose episode starts."""


class Amplitude(Named):
    """The env's own action."""

    def __init__(self, task: Task) -> None:
        self._name(amplitude_names(task), ActionMap(task).units)

    def __call__(self, observation: Array, action: Array, state: None, fresh: Array) -> tuple[Array, None]:
        return action, None


def _units(task: Task) -> Array:
    """(edges + 2n, 1) as much as the tracking law asks for at an observed error of 1; for a wheel its most torque."""
    law = TrackingLaw(task)
    units = (law.contraction * law.convergence)[:, :1]
    units[: len(task.edges)] *= task.length_scale
    units[-len(task.bodies) :] = task.wheel_limits[:, :1]
    return units


def wrench_units(task: Task) -> Array:
    """(entries,) what an action of 1 asks for at the level "wrench"."""
    free = free_coordinates(task)
    return np.broadcast_to(_units(task), free.shape)[free]


def edge_units(task: Task) -> Array:
    """What an action of 1 asks for at the level "edge-wrench": of an edge [m/s²], and of an attitude [rad/s²].

    The second has room besides to cancel the largest torque of a residual dipole, the air and sunlight.
    """
    push, turn = _units(task)[[0, len(task.edges)], 0]
    unstressed = task.model_copy(update={"disturbance": 1.0, "mismatch": 1.0})
    torque = np.abs(unstressed.extremes().torque).max() if task.true_orbit else 0.0
    return np.array([push, turn + torque / min(min(body.inertia) for body in task.bodies)])


def _actuator(
    task: Task, allocator: str | PairAllocator, model: str | CoilModel, local: bool, pooled: bool = False
) -> EdgeAllocator:
    of_pairs = allocator if callable(allocator) else PAIR_ALLOCATORS[choose("allocator", allocator, PAIR_ALLOCATORS)]()
    return EdgeAllocator(task, of_pairs, coil_model(model), local, pooled=pooled)


class Wrench(Named):
    """Force over mass on each free axis of each edge, then torque over inertia on each free axis of each body.

    An action of 1 asks for as much as the tracking law does at an observed error of 1, and for a wheel's most torque.
    """

    def __init__(self, task: Task, allocator: str = "noda", model: str | CoilModel = "learned") -> None:
        self._free = free_coordinates(task)
        self._name(acceleration_names(task, wheels=True), wrench_units(task))
        self._layout = ObservationLayout(task)
        self._actuator = _actuator(task, allocator, model, task.is_lattice)

    def __call__(self, observation: Array, action: Array, state: None, fresh: Array) -> tuple[Array, None]:
        wanted = np.zeros((len(action), *self._free.shape))
        wanted[:, self._free] = np.clip(action, -1, 1) * self.units
        return self._actuator(self._layout.decode(observation), wanted).action, None


class EdgeWrench(Named):
    """The level of `EdgeWrenchAction`: from the agents' actions (lanes, n, `size`) to the env's."""

    def __init__(
        self,
        task: Task,
        allocator: str | PairAllocator = "noda",
        model: str | CoilModel = "learned",
        pooled: bool = False,
    ) -> None:
        if task.shares_carrier:
            raise InputError(f"{task.name}: a wrench for each edge needs each body's edges on different carriers")
        self._agents = AgentLayout(task)
        self._layout = ObservationLayout(task)
        self._free = free_coordinates(task)
        self._edges = len(task.edges)
        self._slots = 3 * self._agents.slots
        names = [f"neighbour[{slot}].acceleration.{axis}" for slot in range(self._agents.slots) for axis in "xyz"]
        turning = [f"angular_acceleration.{axis}" for axis in "xyz" if task.turns.any()]
        self._name(
            names + turning,
            np.repeat(edge_units(task) * (_POOLED_REACH if pooled else 1.0), [len(names), len(turning)]),
        )
        self._actuator = _actuator(task, allocator, model, local=True, pooled=pooled)

    def __call__(self, observation: Array, actions: Array) -> Array:
        lanes, n, _ = actions.shape
        asked = actions.clip(-1, 1) * self.units
        at_ends = asked[..., : self._slots].reshape(lanes, n, -1, 3)[:, self._agents.ends, self._agents.end_slots]
        wanted = np.zeros((lanes, *self._free.shape))
        wanted[:, : self._edges] = (at_ends[:, 0] - at_ends[:, 1]) / 2
        if self.size > self._slots:
            wanted[:, self._edges : self._edges + n] = asked[..., self._slots :]
        return self._actuator(self._layout.decode(observation), wanted * self._free).action


class Correction(Named):
    """The residual level: the action of a `base` policy, plus `scale` times the learner's.

    The base sees what it asks for, so one on raw readings needs a raw env.
    """

    def __init__(self, task: Task, base: Policy, scale: float = RESIDUAL_SCALE) -> None:
        self._base = base
        inherit_needs(self, base)
        self._layout = ObservationLayout(task, observe_asked(base))
        self._scale = positive_number("scale", scale)
        self._name(amplitude_names(task), self._scale * ActionMap(task).units)

    def __call__(self, observation: Array, action: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        seen = self._layout.select(observation).astype(observation.dtype)
        base, state = call_policy(self._base, seen, state, fresh)
        base = finite_array("the baseline's actions", base, action.shape)
        return np.clip(base + self._scale * np.clip(action, -1, 1), -1, 1).astype(np.float32), state


def make_level(name: str, task: Task) -> ActionTransform:
    """One of `LEVELS`, as a stored agent means it. A residual is on the controller that "noda-mmh" is by default."""
    choose("action level", name, LEVELS)
    if name == "residual":
        return Correction(task, combine(task, "designed", "noda", "learned"))
    levels: dict[str, Any] = {"amplitude": Amplitude, "wrench": Wrench, "acceleration": Acceleration}
    return levels[name](task)
