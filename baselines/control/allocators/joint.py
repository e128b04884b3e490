"""The allocator "joint": all coils at once on all carriers, and wheels that make up what they leave."""

import math
from typing import Any

import numpy as np

from baselines.control.actuators import Actuators
from baselines.control.allocators.gauss_newton import GaussNewton, Search
from baselines.control.messages import Actuation, Command
from baselines.control.situation import Situation
from baselines.control.unloading import Unloader
from magswarm_env.base.checks import Array

_STEEPNESS_PENALTY = 3  # a winding's power counts as many times as this power of its steepness
_ROUNDING = 1 - 1e-6  # room for the action's rounding to float32


class JointAllocator:
    """See `Allocator`. Its memory is the pattern of the last hold's amplitudes, from which it sets out.

    A force that changes steeply with distance amplifies the estimator's error, so those are avoided, unless it is to
    seek the `least_power` alone. It keeps within a mean `power` [W], and within the situation's energy budget.
    """

    def __init__(
        self, actuators: Actuators, least_power: bool, power: float = math.inf, search: Search | None = None
    ) -> None:
        self._actuators = actuators
        self._task = task = actuators.model.task
        weight = 1.0 if least_power else actuators.steepness() ** _STEEPNESS_PENALTY
        self._solver = GaussNewton(actuators, weight, search)
        self._power = power
        self._unloader = Unloader.of(task)

    def allocate(self, situation: Situation, command: Command, memory: Any) -> tuple[Actuation, Any]:
        actuators = self._actuators
        wheels = actuators.wheels
        wanted = actuators.from_edges(command.acceleration) - situation.gyroscopic
        amplitudes, given, memory = self._drive(situation, wanted, memory)
        action = amplitudes[..., : self._task.action_shape[-1]].reshape(len(wanted), -1)
        afforded = self._afforded(situation, amplitudes, action)[:, None]
        action = action * np.sqrt(afforded) * _ROUNDING
        given = given * afforded
        if wheels.count:
            entries, by_wheels = wheels.make_up(situation.rotation, wanted - given)
            action = np.hstack([action, entries])
            given += by_wheels
        action = np.nan_to_num(action).astype(np.float32)
        if self._unloader:
            action = self._unloader(action, situation.sensed.estimate)
        return Actuation(action, actuators.to_edges(given + situation.gyroscopic)), memory

    def _drive(self, situation: Situation, wanted: Array, memory: Any) -> tuple[Array, Array, Any]:
        """This hold's amplitudes (lanes, n, carriers, 2, 3), the accelerations that they give, and the next memory."""
        found = self._solver(situation.forms, self._for_coils(situation, wanted), self._start(situation, memory))
        return found.amplitudes[:, 0], found.delivered, found.pattern

    def _start(self, situation: Situation, pattern: Array | None) -> Array:
        first = self._solver.first_pattern
        return np.where(situation.fresh[:, None, None, None], first, first if pattern is None else pattern)

    def _for_coils(self, situation: Situation, wanted: Array) -> Array:
        wheels = self._actuators.wheels
        if not wheels.count:
            return wanted
        return wheels.for_coils(situation.states, situation.rotation, wanted, situation.forms.strength)

    def _afforded(self, situation: Situation, amplitudes: Array, entries: Array) -> Array:
        """(lanes,) the share of the wrench that the budgets allow."""
        task = self._task
        lanes = len(entries)
        excess = np.ones(lanes)
        if self._power < math.inf:
            watts = (amplitudes**2 * self._actuators.watts[:, None, None]).reshape(lanes, -1).sum(axis=1)
            excess = np.maximum(excess, watts / self._power)
        if np.isfinite(situation.budget).any():
            dynamics = self._actuators.model.dynamics
            action = np.pad(entries, [(0, 0), (0, task.action_size - entries.shape[1])])
            joules = dynamics.energy(dynamics.waves(action, situation.sensed.phase, task.delay)).sum(axis=1)
            excess = np.maximum(excess, joules / np.maximum(_ROUNDING * situation.budget, 1e-300))
        return 1 / excess
