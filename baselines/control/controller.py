"""A model-based baseline: a control law, then an allocator on a coil model, one edge at a time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.allocation.pair import PairAllocator, coil_costs, within_peak
from baselines.coil_model.protocol import CoilModel, for_task
from baselines.control.graph import Graph, Pose
from baselines.control.law import Law, Memory
from baselines.policy import as_batch
from magswarm_env import Estimate, ObservationLayout, Task
from magswarm_env.base.checks import Array


class Actuation(NamedTuple):
    """An `action` (lanes, entries), and unless the law is local the accelerations `delivered` on the coil model."""

    action: Array
    delivered: Array | None


class Actuator:
    """From wanted accelerations to an action. Each edge is a pair on its own carrier, with an equal share of each peak.

    A command that would take more than `power` [W] is scaled back along its direction. For `local`, see `Graph`.
    """

    def __init__(
        self, task: Task, allocator: PairAllocator, model: CoilModel, local: bool, power: float = math.inf
    ) -> None:
        self._allocator = allocator
        self._graph = Graph(task, model, local)
        self._local = local
        self._action_size = task.action_size
        self._wheel_torque = task.wheel_limits[:, :1]
        ends = self._graph.ends
        costs = coil_costs(tuple(body.coil for body in task.bodies))
        self._per_peak = np.repeat(costs.per_peak[ends][:, :, None], 2, axis=2)
        self._weights = np.repeat(costs.weights[ends][:, :, None], 2, axis=2)
        # Which of the edges' amplitudes have an entry in the action, and those entries.
        entries = np.arange(math.prod(task.action_shape)).reshape(task.action_shape)[ends, self._graph.carrier[:, None]]
        self._wound = np.arange(self._per_peak.size).reshape(self._per_peak.shape)[..., : entries.shape[-1]].ravel()
        self._entries = entries.ravel()
        self._power = power * (1 - 1e-6)  # room for the action's rounding to float32

    def __call__(self, estimate: Estimate, wanted: Array) -> Actuation:
        """For the accelerations `wanted`."""
        graph = self._graph
        pose = graph.pose(estimate)
        delivered = None
        amplitudes, wrench = self._allocate(pose, graph.wrenches(wanted, pose))
        action = np.zeros((len(wanted), self._action_size), np.float32)
        driven = (amplitudes * self._per_peak).reshape(len(wanted), -1).take(self._wound, axis=1)
        action[:, self._entries] = driven.clip(-1, 1)
        if not self._local:
            delivered, wheels = graph.outcome(wanted, wrench, pose, self._wheel_torque)
            if len(graph.wheeled):
                wheels = wheels[:, graph.wheeled] / self._wheel_torque[graph.wheeled]
                action[:, -3 * len(graph.wheeled) :] = wheels.reshape(len(wanted), -1).clip(-1, 1)
        return Actuation(action, delivered)

    def _allocate(self, pose: Pose, wrench: Array) -> tuple[Array, Array]:
        """Amplitudes (lanes, edges, j|k, 2, 3) for the edges' `wrench`, and the wrench that they give."""
        lanes = len(wrench)
        graph = self._graph
        amplitudes = np.zeros((lanes, *self._per_peak.shape))
        delivered = np.zeros(wrench.shape)
        for edges, components, pairs in graph.pairs(pose):
            commanded = (9 * edges[:, None] + np.flatnonzero(components)).ravel()
            found = self._allocator(pairs, wrench.reshape(lanes, -1).take(commanded, 1).reshape(pairs.levers.shape))
            found = within_peak(found, pairs.coils, graph.share[edges])
            amplitudes[:, edges] = found.reshape(lanes, -1, 2, 2, 3)
            if not self._local:
                delivered.reshape(lanes, -1)[:, commanded] = pairs.wrench(found).reshape(lanes, -1)
        if self._power == math.inf:
            return amplitudes, delivered
        watts = (amplitudes**2 * self._weights).reshape(lanes, -1).sum(axis=1)
        scale = 1 / np.maximum(watts / self._power, 1.0)[:, None, None]
        return amplitudes * np.sqrt(scale)[..., None, None], delivered * scale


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
        shape, batch, fresh = as_batch(observation, len(self._layout.names), memory, episode_start)
        estimate = self._layout.decode(batch)
        wanted, memory = self._law.command(estimate, memory, fresh)
        action, delivered = self._actuator(estimate, wanted)
        if memory is not None and delivered is not None:
            memory = Memory(memory.disturbance, memory.expected + delivered * self._hold)
        return action.reshape(*shape, -1), memory
