"""A model-based baseline: a control law, then an allocator on a coil model."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CoilModel, for_task
from baselines.control.authority import choose_drive
from baselines.control.graph import Graph
from baselines.control.law import Law, Memory
from baselines.control.unloading import Unloader
from baselines.policy import as_batch
from magswarm_env import Estimate, ObservationLayout, Task
from magswarm_env.base.checks import Array


class Actuation(NamedTuple):
    """An `action` (lanes, entries), and if the `Graph` tells them, the accelerations `delivered` on the coil model."""

    action: Array
    delivered: Array | None


class Actuator:
    """From wanted accelerations to an action: pair by pair, or for all bodies at once, as `choose_drive` finds.

    A command that would take more than `power` [W] is scaled back along its direction. For `local`, see `Graph`.
    """

    def __init__(
        self, task: Task, allocator: PairAllocator, model: CoilModel, local: bool, power: float = math.inf
    ) -> None:
        self._graph = Graph(task, model, local)
        self._drive = choose_drive(task, self._graph, allocator)
        self._wheel_torque = task.wheel_limits[self._graph.wheeled, :1]
        self._power = power * (1 - 1e-6)  # room for the action's rounding to float32
        self._unloader = Unloader.of(task)

    def __call__(self, estimate: Estimate, wanted: Array) -> Actuation:
        """For the accelerations `wanted`."""
        wheeled = self._graph.wheeled
        action, outcome = self._drive(wanted, self._graph.pose(estimate), self._power)
        if len(wheeled):
            torque = np.zeros((len(wanted), len(wheeled), 3)) if outcome is None else outcome.wheels[:, wheeled]
            wheels = (torque / self._wheel_torque).reshape(len(wanted), -1).clip(-1, 1)
            action = np.hstack([action, wheels], dtype=np.float32)
        if self._unloader:
            action = self._unloader(action, estimate)
        return Actuation(action, None if outcome is None else outcome.acceleration)


class Controller:
    """See `Policy`.

    Attributes:
        rates: Those of the law.
        coil_model: What it allocates on.
    """

    def __init__(
        self, task: Task, law: Law, allocator: PairAllocator, model: CoilModel, power: float = math.inf
    ) -> None:
        model = for_task(model, task)
        self.rates = law.rates
        self._law = law
        self._actuator = Actuator(task, allocator, model, law.local, power)
        self.coil_model = model
        self._layout = ObservationLayout(task)
        self._hold = task.hold

    def predict(
        self,
        observation: ArrayLike,
        state: tuple[Array, ...] | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Memory | None]:
        """See `Policy`."""
        memory = None if state is None else Memory(*state)
        shape, batch, fresh = as_batch(observation, self._layout, memory, episode_start)
        estimate = self._layout.decode(batch)
        wanted, memory = self._law.command(estimate, memory, fresh)
        action, delivered = self._actuator(estimate, wanted)
        if memory is not None and delivered is not None:
            memory = Memory(memory.disturbance, memory.expected + delivered * self._hold)
        return action.reshape(*shape, -1), memory
