"""The account of each body's battery. The loop keeps it, so it is the same in the simulator and on a rig."""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import kernel
from magswarm_env.tasks import Task


@kernel
def _drain(lanes: Array, hold: float, carriers: int, charge: Array, amplitudes: Array, power: Array) -> None:
    _, n, slots, _, _ = amplitudes.shape
    for lane in lanes:
        for i in range(n):
            joules = power[lane, i] * hold
            if joules > charge[lane, i]:
                afforded = math.sqrt(charge[lane, i] / joules)
                joules = charge[lane, i]
                power[lane, i] = joules / hold
                for slot in range(slots):
                    for wave in range(0 if slot < carriers else 1, 2):  # the last slot's sine is the wheels' torque
                        for axis in range(3):
                            amplitudes[lane, i, slot, wave, axis] *= afforded
            charge[lane, i] -= joules


class Batteries:
    """They feed the windings, and not the wheels.

    Attributes:
        charge: (lanes, n) what is left [J]; infinite for a body without a battery.
    """

    def __init__(self, task: Task, lanes: int) -> None:
        self._full = task.batteries
        self._hold = task.hold
        self._carriers = len(task.carriers)
        self.charge = np.tile(self._full, (lanes, 1))

    def drain(self, lanes: Array, steps: Array, amplitudes: Array, power: Array) -> None:
        """Pay for hold number `steps`, of which 0 starts an episode, at each body's `power` (lanes, n) [W].

        A body that cannot afford its `amplitudes` has them scaled back to what it can, and `power` follows.
        """
        self.charge[lanes[steps[lanes] == 0]] = self._full
        _drain(lanes, self._hold, self._carriers, self.charge, amplitudes, power)


def never_flat(task: Task) -> Task:
    """With batteries a thousand times as large."""
    bodies = (body.replace(battery=1e3 * body.battery) if body.battery else body for body in task.bodies)
    return task.replace(bodies=tuple(bodies)) if task.has_batteries else task
