"""The levels at which a learner can act.

Each is a function of a batch with its memory in `state`, so that a wrapper and a stored agent share it.
"""

from typing import Any, Protocol

import numpy as np

from baselines.allocation.barrier import solve_pairs
from baselines.allocation.inverse import invert
from baselines.allocation.noda import shipped_noda
from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CoilModel, coil_model
from baselines.control.assembly import designed_controller
from baselines.control.controller import Actuator
from baselines.control.law import TrackingLaw, free_coordinates
from baselines.control.local_laws import is_lattice
from baselines.policy import Policy, observe_asked
from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array, choose, positive_number

LEVELS = ("amplitude", "wrench", "residual")
RESIDUAL_SCALE = 0.1


class Level(Protocol):
    """Turns a learner's actions (lanes, `size`), each within ±1, into the env's."""

    size: int

    def __call__(self, observation: Array, action: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        """The env's action and the next `state`. `fresh` marks lanes whose episode starts."""


class Amplitude:
    """The env's own action."""

    def __init__(self, task: Task) -> None:
        self.size = task.action_size

    def __call__(self, observation: Array, action: Array, state: None, fresh: Array) -> tuple[Array, None]:
        return action, None


class Wrench:
    """Force over mass on each free axis of each edge, then torque over inertia on each free axis of each body.

    Attributes:
        units: (size,) what an action of 1 asks for [m/s², rad/s²; N·m for a wheel]: as much as the tracking law asks
            for at an observed error of 1.
    """

    def __init__(self, task: Task, allocator: str = "noda", model: str | CoilModel = "learned") -> None:
        allocators: dict[str, PairAllocator] = {"noda": shipped_noda(), "inverse": invert, "optimal": solve_pairs}
        law = TrackingLaw(task)
        self._free = free_coordinates(task)
        edges = len(task.edges)
        units = law.contraction * law.convergence
        units[:edges] *= task.length_scale
        units[-len(task.bodies) :] = task.wheel_limits[:, :1]
        self.units = np.broadcast_to(units, self._free.shape)[self._free]
        self.size = int(self._free.sum())
        chosen = allocators[choose("allocator", allocator, allocators)]
        self._layout = ObservationLayout(task)
        self._actuator = Actuator(task, chosen, coil_model(model), is_lattice(task))

    def __call__(self, observation: Array, action: Array, state: None, fresh: Array) -> tuple[Array, None]:
        wanted = np.zeros((len(action), *self._free.shape))
        wanted[:, self._free] = np.clip(action, -1, 1) * self.units
        return self._actuator(self._layout.decode(observation), wanted).action, None


class Correction:
    """The residual level: the action of a `base` policy, plus `scale` times the learner's.

    The base sees what it asks for, so one on raw readings needs a raw env.
    """

    def __init__(self, task: Task, base: Policy, scale: float = RESIDUAL_SCALE) -> None:
        self._base = base
        self._layout = ObservationLayout(task, observe_asked(base))
        self.size = task.action_size
        self._scale = positive_number("scale", scale)

    def __call__(self, observation: Array, action: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        seen = self._layout.select(observation).astype(observation.dtype)
        base, state = self._base.predict(seen, state, fresh)
        return np.clip(base + self._scale * np.clip(action, -1, 1), -1, 1).astype(np.float32), state


def make_level(name: str, task: Task) -> Level:
    """One of `LEVELS`, as a stored agent means it. A residual is on the controller that "noda-mmh" is by default."""
    choose("action level", name, LEVELS)
    if name == "residual":
        return Correction(task, designed_controller(task, shipped_noda(), "learned"))
    return Wrench(task) if name == "wrench" else Amplitude(task)
