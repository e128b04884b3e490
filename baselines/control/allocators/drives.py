"""The two ways from wanted accelerations to the coils' part of an action: pair by pair, or all bodies at once."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from baselines.allocation.joint import GroupNoda, relative_miss
from baselines.allocation.noda import Noda
from baselines.allocation.pair import PairAllocator, coil_costs, limit, within_peak
from baselines.allocation.weak import spared
from baselines.control.allocators.graph import Graph, WrenchEffect
from baselines.control.allocators.pose import Pose
from magswarm_env import Task
from magswarm_env.base.checks import Array


class CoilEntries(NamedTuple):
    """The coils' `entries` of the action (lanes, entries), and their `outcome` if the graph `tells` it."""

    entries: Array
    outcome: WrenchEffect | None


class Drive(Protocol):
    """Keeps each winding within its peak by scaling a command back along its direction."""

    def __call__(self, wanted: Array, pose: Pose, power: float) -> CoilEntries:
        """For the accelerations `wanted`, within `power` [W]."""

    def shortfall(self, wanted: Array, pose: Pose) -> Array:
        """(lanes,) how far the wrenches given are from those `wanted`: 0 is not at all, and 1 is like giving none."""


class PairDrive:
    """See `Drive`. Each edge is a pair on its own carrier, with an equal share of each peak."""

    def __init__(self, task: Task, graph: Graph, allocator: PairAllocator) -> None:
        self._allocator = allocator
        self._graph = graph
        self._size = math.prod(task.action_shape)
        self._wheel_torque = task.wheel_limits[:, :1]
        costs = coil_costs(graph.coils)
        self._per_peak = np.repeat(costs.per_peak[graph.ends][:, :, None], 2, axis=2)
        self._weights = np.repeat(costs.weights[graph.ends][:, :, None], 2, axis=2)
        # Which of the edges' amplitudes have an entry in the action, and those entries.
        entries = np.arange(self._size).reshape(task.action_shape)[graph.ends, graph.carrier[:, None]]
        self._wound = np.arange(self._per_peak.size).reshape(self._per_peak.shape)[..., : entries.shape[-1]].ravel()
        self._entries = entries.ravel()

    def __call__(self, wanted: Array, pose: Pose, power: float) -> CoilEntries:
        graph = self._graph
        lanes = len(wanted)
        amplitudes, wrench = self._allocate(pose, graph.wrenches(wanted, pose), graph.tells)
        if power < math.inf:
            watts = (amplitudes**2 * self._weights).reshape(lanes, -1).sum(axis=1)
            scale = 1 / np.maximum(watts / power, 1.0)[:, None, None]
            amplitudes = amplitudes * np.sqrt(scale)[..., None, None]
            wrench = wrench * scale
        entries = np.zeros((lanes, self._size), np.float32)
        driven = (amplitudes * self._per_peak).reshape(lanes, -1).take(self._wound, axis=1)
        entries[:, self._entries] = driven.clip(-1, 1)
        return CoilEntries(entries, graph.outcome(wanted, wrench, pose, self._wheel_torque) if graph.tells else None)

    def shortfall(self, wanted: Array, pose: Pose) -> Array:
        asked = self._graph.wrenches(wanted, pose)
        _, given = self._allocate(pose, asked, True)
        levers = np.linalg.norm(pose.separation, axis=2).max(axis=1)
        return relative_miss(given, asked, self._graph.edge_commanded, levers)

    def _shares(self) -> Array:
        """(edges, j|k) the most of each body's peak that an edge may take."""
        return self._graph.share

    def _allocate(self, pose: Pose, wrench: Array, tell: bool) -> tuple[Array, Array]:
        """Amplitudes (lanes, edges, j|k, 2, 3) for the edges' `wrench`, and if asked to `tell`, what they give."""
        lanes = len(wrench)
        graph = self._graph
        amplitudes = np.zeros((lanes, *self._per_peak.shape))
        delivered = np.zeros(wrench.shape)
        for edges, components, pairs, known, told in graph.pairs(pose):
            commanded = (9 * edges[:, None] + np.flatnonzero(components)).ravel()
            found = self._allocator(pairs, wrench.reshape(lanes, -1).take(commanded, 1).reshape(pairs.levers.shape))
            found = within_peak(found, pairs.coils, self._shares()[edges])
            amplitudes[:, edges] = found.reshape(lanes, -1, 2, 2, 3)
            if tell:
                entries = (9 * edges[:, None] + np.flatnonzero(known)).ravel()
                delivered.reshape(lanes, -1)[:, entries] = told.wrench(found).reshape(lanes, -1)
        return amplitudes, delivered


class PooledDrive(PairDrive):
    """See `Drive`. A body's edges take of its peaks what they need. If that is too much, all give way alike."""

    def _shares(self) -> Array:
        return np.ones(self._graph.share.shape)

    def _allocate(self, pose: Pose, wrench: Array, tell: bool) -> tuple[Array, Array]:
        amplitudes, delivered = super()._allocate(pose, wrench, tell)
        loads = np.linalg.norm(amplitudes * self._per_peak, axis=3)
        of_bodies = self._graph.edge_list.total(loads[:, :, 0], loads[:, :, 1]).max(axis=2)
        kept = 1 / np.maximum(of_bodies, 1.0)[:, self._graph.ends]
        return amplitudes * kept[..., None, None], delivered * kept.prod(axis=2, keepdims=True)


class JointDrive:
    """See `Drive`. All bodies are allocated at once, on all of the task's carriers, and weak windings are spared.

    It starts from the network of `allocator` if that is NODA. A command that it cannot meet gets the nearest wrench
    found, and the outcome is that wrench's.
    """

    def __init__(self, task: Task, graph: Graph, allocator: PairAllocator) -> None:
        self._allocator = GroupNoda(allocator if isinstance(allocator, Noda) else None)
        self._graph = graph
        self._carriers = len(task.carriers)
        self._axes = task.action_shape[3]
        self._wheel_torque = task.wheel_limits[:, :1]
        self._costs = coil_costs(graph.coils)
        self._spared = tuple(map(spared, graph.coils))

    def __call__(self, wanted: Array, pose: Pose, power: float) -> CoilEntries:
        graph = self._graph
        amplitudes, wrench = self._allocate(pose, graph.body_wrenches(wanted, pose), power)
        driven = (amplitudes * self._costs.per_peak[:, None, None])[..., : self._axes]
        entries = driven.reshape(len(wanted), -1).clip(-1, 1).astype(np.float32)
        return CoilEntries(
            entries, None if graph.local else graph.body_outcome(wanted, wrench, pose, self._wheel_torque)
        )

    def shortfall(self, wanted: Array, pose: Pose) -> Array:
        asked = self._graph.body_wrenches(wanted, pose)
        _, given = self._allocate(pose, asked, math.inf)
        levers = np.linalg.norm(pose.separation, axis=2).max(axis=1)
        return relative_miss(given, asked, self._graph.body_commanded, levers)

    def _allocate(self, pose: Pose, wrench: Array, power: float) -> tuple[Array, Array]:
        """Amplitudes (lanes, n, carriers, 2, 3) for the bodies' `wrench`, and the wrench that they give."""
        links = self._graph.links(pose)._replace(coils=self._spared)
        found = self._allocator(links, wrench, self._graph.body_commanded, self._carriers)
        _, watts = limit(found.amplitudes, found.wrench, self._costs)
        scale = 1 / np.maximum(watts / power, 1.0)[:, None, None]
        return found.amplitudes * np.sqrt(scale)[..., None, None], found.wrench * scale
