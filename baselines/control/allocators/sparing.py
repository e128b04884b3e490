"""The allocator "sparing": joint allocation that spares the batteries, and makes do with few or failing windings."""

import math
from typing import NamedTuple

import numpy as np

from baselines.control.actuators import Actuators
from baselines.control.allocators.gauss_newton import FIRM, SOFT, Search
from baselines.control.allocators.joint import JointAllocator
from baselines.control.situation import Situation
from baselines.control.tuning import SPREAD
from magswarm_env.base.checks import Array
from magswarm_env.tasks.disturbances.winding_fault import WindingFault

_SHEDDING = 4
_EVENING = 4.0  # a body's power costs this power of the mean charge over its own
_DEAREST = 10.0  # and at most this many times more or less than the mean
_UNLOADING = (0.45, 0.8)  # the fullness of a wheel from which the coils begin to unload it, and do so in full
_LEAST_URGENCY = 0.02


class _Round(NamedTuple):
    """The holds over which one command is met."""

    amplitudes: Array  # (lanes, holds, n, carriers, 2, 3)
    pattern: Array
    done: Array  # (lanes,) holds of the episode


class SparingAllocator(JointAllocator):
    """See `Allocator`. It differs from "joint" in five ways.

    - It leaves the coils' torques to the wheels until those fill, since cancelling them takes power.
    - It shifts power from the emptier batteries to the fuller ones.
    - With too few amplitudes for a command, it meets that in the mean over several holds.
    - The coils turn a body whose wheel has seized.
    - If a winding may fail, it spreads the load, so that the fullest winding costs `spread` times more.
    """

    def __init__(self, actuators: Actuators, least_power: bool, power: float, spread: float = SPREAD) -> None:
        self._holds = max(math.ceil(actuators.wheels.commanded.sum() / actuators.model.task.useful_amplitudes), 1)
        may_fail = any(isinstance(each, WindingFault) for each in actuators.model.task.faults)
        search = Search(_SHEDDING, _SHEDDING + 1, spread * may_fail, self._holds)
        super().__init__(actuators, least_power, power, search)

    def _dearness(self, situation: Situation) -> Array:
        """(lanes, n) of each body's power."""
        charge = situation.sensed.estimate.charge
        if charge is None:
            return np.ones(situation.states.shape)
        charge = charge.clip(1e-9, _DEAREST * charge.min(axis=1, keepdims=True).clip(1e-9))
        return ((charge.mean(axis=1, keepdims=True) / charge) ** _EVENING).clip(1 / _DEAREST, _DEAREST)

    def _seized(self, situation: Situation) -> Array:
        """(lanes, m) the attitudes of bodies with a wheel that stands still, though it was last told to turn."""
        model = situation.model
        told = model.dynamics.actions.slots(situation.sensed.actions[:, 0])[:, :, -1, 0] != 0
        stuck = (told & (situation.sensed.estimate.wheel_momentum == 0)).any(axis=2)
        return stuck[:, self._actuators.coordinates.item] & self._actuators.wheels.steered

    def _drive(self, situation: Situation, wanted: Array, memory: _Round | None) -> tuple[Array, Array, _Round]:
        wheels = self._actuators.wheels
        last = memory and _Round(*memory)
        urgency = np.where(wheels.steered, np.interp(wheels.fullness(situation.states), _UNLOADING, (0, 1)), 1.0)
        seized = self._seized(situation)
        found = self._solver(
            situation.forms,
            np.where(seized, wanted, self._for_coils(situation, wanted) * urgency),
            self._start(situation, last.pattern if last else None),
            self._dearness(situation),
            np.where(seized, FIRM / SOFT, 1 / np.maximum(urgency, _LEAST_URGENCY) ** 2),
        )
        done = (last.done + 1) * ~situation.fresh if last else np.zeros(len(wanted), int)
        after = _Round(found.amplitudes, found.pattern, done)
        if self._holds == 1:
            return found.amplitudes[:, 0], found.delivered, after
        rounds, turn = np.divmod(done, self._holds)
        if last:
            going = turn > 0
            after.amplitudes[going], after.pattern[going] = last.amplitudes[going], last.pattern[going]
        # Every other round runs backward, so that what a round's first holds give too early does not add up.
        amplitudes = after.amplitudes[np.arange(len(turn)), np.where(rounds % 2, self._holds - 1 - turn, turn)]
        return amplitudes, self._actuators.given(situation.forms, amplitudes), after
