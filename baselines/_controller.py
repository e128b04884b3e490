"""A model-based baseline: a control law, then an allocator on a coil model, one edge at a time."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines._graph import Graph, Pose
from baselines._law import Law, Memory
from baselines._models import CoilModel
from baselines.allocation._pair import PairAllocator, coil_costs, within_peak
from magswarm_env import ObservationLayout, Task
from magswarm_env._checks import Array, InputError, finite_array


class Controller:
    """See `Policy`. Each edge is a pair on its own carrier, with an equal share of each body's peak.

    A command that would take more than `power` [W] is scaled back along its direction.

    Attributes:
        rates: Those of the law.
    """

    def __init__(
        self, task: Task, law: Law, allocator: PairAllocator, model: CoilModel, power: float = math.inf
    ) -> None:
        self.rates = law.rates
        self._law, self._allocator, self._graph = law, allocator, Graph(task, model, law.local)
        self._layout, self._action_shape, self._hold = ObservationLayout(task), task.action_shape, task.hold
        self._per_peak, self._weights = coil_costs(tuple(body.coil for body in task.bodies))
        self._wheel_torque = task.wheel_limits[:, :1]
        self._power = power * (1 - 1e-6)  # room for the action's rounding to float32

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Memory | None]:
        """See `Policy`."""
        observation = finite_array("observation", observation, (..., len(self._layout.names)))
        estimate, graph = self._layout.decode(observation.reshape(-1, observation.shape[-1])), self._graph
        lanes = len(estimate.velocity)
        if state is not None and len(state[0]) != lanes:
            raise InputError(f"the state is for {len(state[0])} lanes, and the observation for {lanes}")
        fresh = np.broadcast_to(np.asarray(False if episode_start is None else episode_start, bool), lanes)
        wanted, memory = self._law.command(estimate, None if state is None else Memory(*state), fresh)
        pose = graph.pose(estimate)
        amplitudes, wrench = self._allocate(pose, graph.wrenches(wanted, pose))
        action = (amplitudes * self._per_peak[:, None, None])[..., : self._action_shape[3]].reshape(lanes, -1)
        if memory is not None:
            delivered, wheels = graph.outcome(wanted, wrench, pose, self._wheel_torque)
            memory = Memory(memory.disturbance, memory.expected + delivered * self._hold)
            action = np.hstack(
                [action, (wheels[:, graph.wheeled] / self._wheel_torque[graph.wheeled]).reshape(lanes, -1)]
            )
        return action.clip(-1, 1).astype(np.float32).reshape(*observation.shape[:-1], -1), memory

    def _allocate(self, pose: Pose, wrench: Array) -> tuple[Array, Array]:
        """Amplitudes (lanes, n, carriers, 2, 3) for the edges' `wrench`, and the wrench that they give."""
        lanes, graph = len(wrench), self._graph
        amplitudes, delivered = np.zeros((lanes, *self._action_shape[:3], 3)), np.zeros_like(wrench)
        for edges, rows, pairs in graph.pairs(pose):
            commanded = slice(None), edges[:, None], np.flatnonzero(rows)
            found = self._allocator(pairs, wrench[commanded].reshape(pairs.levers.shape))
            found = within_peak(found, pairs.coils, np.tile(graph.share[edges], (lanes, 1)))
            amplitudes[:, graph.ends[edges], graph.carrier[edges, None]] = found.reshape(lanes, -1, 2, 2, 3)
            delivered[commanded] = pairs.wrench(found).reshape(lanes, len(edges), -1)
        if self._power == math.inf:
            return amplitudes, delivered
        watts = (amplitudes**2 * self._weights[:, None, None]).reshape(lanes, -1).sum(axis=1)
        scale = 1 / np.maximum(watts / self._power, 1.0)[:, None, None]
        return amplitudes * np.sqrt(scale)[..., None, None], delivered * scale
