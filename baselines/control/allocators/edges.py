"""The allocators "inverse", "noda" and "optimal", which work along a task's edges."""

import math
from typing import NamedTuple

import numpy as np

from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CoilModel
from baselines.control.allocators.choice import choose_drive
from baselines.control.allocators.drives import PooledDrive
from baselines.control.allocators.graph import Graph
from baselines.control.messages import Actuation, Command
from baselines.control.situation import Situation
from baselines.control.unloading import Unloader
from magswarm_env import Estimate, Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.physics.drive import winding_peaks


class Driven(NamedTuple):
    """An `action` (lanes, entries), and if the `Graph` tells them, the accelerations `delivered` as its rows."""

    action: Array
    delivered: Array | None


class EdgeAllocator:
    """See `Allocator`. It goes pair by pair, or takes all bodies at once, as `choose_drive` finds, and has no memory.

    A command that would take more than `power` [W] is scaled back along its direction. For `local`, see `Graph`,
    and for `pooled`, `PooledDrive`.
    """

    def __init__(
        self,
        task: Task,
        allocator: PairAllocator,
        model: CoilModel,
        local: bool,
        power: float = math.inf,
        pooled: bool = False,
    ) -> None:
        if task.is_steady:
            raise InputError(
                f"allocation along the edges is for an alternating drive, and {task.name} has a steady one"
            )
        self.of_pairs = allocator
        self._graph = Graph(task, model, local)
        self._drive = (PooledDrive if pooled else choose_drive)(task, self._graph, allocator)
        self._wheel_torque = task.wheel_limits[self._graph.wheeled, :1]
        self._power = power * (1 - 1e-6)  # room for the action's rounding to float32
        self._unloader = Unloader.of(task)

    @property
    def local(self) -> bool:
        return self._graph.local

    def allocate(self, situation: Situation, command: Command, memory: None) -> tuple[Actuation, None]:
        """It allows for the masses and gains that the estimator gives, except under a local law."""
        coordinates = situation.coordinates
        seen = situation.belief.estimate
        adapts = situation.belief.parameters is not None and not self.local
        acceleration = _for_nominal_masses(situation, command.acceleration) if adapts else command.acceleration
        wheels = np.zeros_like(seen.wheel_momentum) if command.wheels is None else command.wheels
        wanted = np.concatenate([coordinates.linear(acceleration), coordinates.angular(acceleration), wheels], axis=1)
        action, rows = self(seen, wanted)
        if rows is None:
            return Actuation(action), None
        edges = seen.position_error.shape[1]
        delivered = coordinates.flat(rows[:, :edges], rows[:, edges : len(coordinates.free)])
        if adapts:
            share = _for_gains(situation, action)
            delivered = (delivered + command.acceleration - acceleration) * share[:, None]
        return Actuation(action, delivered), None

    def __call__(self, estimate: Estimate, wanted: Array) -> Driven:
        """For the accelerations `wanted`, as the rows of a `Graph`."""
        wheeled = self._graph.wheeled
        action, outcome = self._drive(wanted, self._graph.pose(estimate), self._power)
        if len(wheeled):
            torque = np.zeros((len(wanted), len(wheeled), 3)) if outcome is None else outcome.wheels[:, wheeled]
            wheels = (torque / self._wheel_torque).reshape(len(wanted), -1).clip(-1, 1)
            action = np.hstack([action, wheels], dtype=np.float32)
        if self._unloader:
            action = self._unloader(action, estimate)
        return Driven(action, None if outcome is None else outcome.acceleration)


def _for_nominal_masses(situation: Situation, acceleration: Array) -> Array:
    """What nominal bodies would get from the forces that give the believed ones this `acceleration`."""
    task = situation.model.task
    coordinates = situation.coordinates
    mass = situation.drawn["mass"][..., None]
    linear = coordinates.displacements(acceleration)
    common = (mass * linear).sum(axis=1, keepdims=True) / mass.sum(axis=1, keepdims=True)
    force = mass * (linear - common * task.slides.all(axis=0))
    return coordinates.gather(force / task.mass[:, None], coordinates.angular(acceleration))


def _for_gains(situation: Situation, action: Array) -> Array:
    """Divide the coils' entries of `action` by the believed gains, in place. Returns `scale_to_peaks`' share."""
    shape = situation.model.task.action_shape
    coils = action[:, : math.prod(shape)].reshape(-1, *shape)
    gain = situation.drawn["gain"][:, :, None, None, : shape[-1]]
    return scale_to_peaks(np.divide(coils, gain, out=np.zeros(coils.shape), where=gain > 0), action)


def scale_to_peaks(coils: Array, action: Array) -> Array:
    """Write `coils` (lanes, n, carriers, 2, axes) into `action`, scaled back as one until no winding exceeds its peak.

    Returns (lanes,) the share of their wrench that is left.
    """
    excess = np.maximum(winding_peaks(coils).max(axis=(1, 2)), 1.0)
    entries = coils.reshape(len(coils), -1)
    action[:, : entries.shape[1]] = entries / excess[:, None]
    return 1 / excess**2
