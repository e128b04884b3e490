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
from magswarm_env.tasks.disturbances.wheel_seizure import WheelSeizure
from magswarm_env.tasks.disturbances.winding_fault import WindingFault

_SHEDDING = 4
_EVENING = 4.0  # a body's power costs this power of the mean charge over its own
_DEAREST = 10.0  # and at most this many times more or less than the mean
_UNLOADING = (0.45, 0.8)  # the fullness of a wheel from which the coils begin to unload it, and do so in full
_SCARCE_SLACK = 100.0  # few windings lose a direction at some poses, and insisting on it would cost all the others
_STOPPING = 0.15  # the share of the coils' strength that may go to a body whose wheel has seized
_WARY_UNLOADING = (0.1, 0.3)  # where a wheel may seize, and hand its momentum to its body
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
    - The coils turn a body about the axis of a wheel that has seized.
    - If a winding may fail, it spreads the load, so that the fullest winding costs `spread` times more.
    """

    def __init__(self, actuators: Actuators, least_power: bool, power: float, spread: float = SPREAD) -> None:
        self._holds = max(math.ceil(actuators.wheels.commanded.sum() / actuators.model.task.useful_amplitudes), 1)
        self._slack = _SCARCE_SLACK if self._holds > 1 else 1.0
        faults = tuple(map(type, actuators.model.task.faults))
        self._unloading = _WARY_UNLOADING if WheelSeizure in faults else _UNLOADING
        search = Search(_SHEDDING, _SHEDDING + 1, spread * (WindingFault in faults), self._holds)
        super().__init__(actuators, least_power, power, search)

    def _dearness(self, situation: Situation) -> Array:
        """(lanes, n) of each body's power."""
        charge = situation.sensed.estimate.charge
        if charge is None:
            return np.ones(situation.states.shape)
        charge = charge.clip(1e-9, _DEAREST * charge.min(axis=1, keepdims=True).clip(1e-9))
        return ((charge.mean(axis=1, keepdims=True) / charge) ** _EVENING).clip(1 / _DEAREST, _DEAREST)

    def _seized(self, situation: Situation) -> Array:
        """(lanes, m) the attitudes nearest to the axis of a wheel that stands still, though it was told to turn."""
        told = situation.model.dynamics.actions.slots(situation.sensed.actions[:, 0])[:, :, -1, 0] != 0
        stuck = told & (situation.sensed.estimate.wheel_momentum == 0)
        about = np.matvec(situation.rotation**2, stuck) > 0.4
        return (self._actuators.coordinates.gather(0.0 * about, about) > 0) & self._actuators.wheels.steered

    def _urgency(self, situation: Situation, seized: Array) -> Array:
        """(lanes, m) how far the coils should unload the wheels. No momentum can be handed to one that has `seized`."""
        coordinates, wheels = self._actuators.coordinates, self._actuators.wheels
        urgency = np.interp(wheels.fullness(situation.states), self._unloading, (0, 1))
        blocked = np.asarray(coordinates.angular(seized).any(axis=1))[:, coordinates.axis]
        return np.where(wheels.steered, urgency * ~blocked, 1.0)

    def _drive(self, situation: Situation, wanted: Array, memory: _Round | None) -> tuple[Array, Array, _Round]:
        wheels = self._actuators.wheels
        last = memory and _Round(*memory)
        seized = self._seized(situation)
        urgency = self._urgency(situation, seized)
        most = _STOPPING * situation.forms.strength
        asked = np.where(seized, wanted.clip(-most, most), self._for_coils(situation, wanted) * urgency)
        slack = np.where(wheels.steered, 1 / np.maximum(urgency, _LEAST_URGENCY) ** 2, self._slack)
        pattern = self._start(situation, last.pattern if last else None)
        found = self._solver(
            situation.forms, asked, pattern, self._dearness(situation), np.where(seized, FIRM / SOFT, slack)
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
