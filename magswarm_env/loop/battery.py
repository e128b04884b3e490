"""The account of each body's battery. The loop keeps it, so it is the same in the simulator and on a rig."""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import kernel
from magswarm_env.loop.drive import POWER_WEIGHT, drive_table, power_share
from magswarm_env.tasks import Task


@kernel
def _drain(
    lanes: Array, hold: float, carriers: int, weights: Array, charge: Array, amplitudes: Array, power: Array
) -> None:
    _, n, slots, _, _ = amplitudes.shape
    for lane in lanes:
        power[lane] = 0.0
        for i in range(n):
            own = amplitudes[lane, i]
            joules = 0.0
            for slot in range(slots):
                for wave in range(2):
                    for axis in range(3):
                        joules += (
                            hold * power_share(slot, wave, carriers) * weights[i, axis] * own[slot, wave, axis] ** 2
                        )
            if joules > charge[lane, i]:
                afforded = math.sqrt(charge[lane, i] / joules)
                joules = charge[lane, i]
                for slot in range(slots):
                    for wave in range(2):
                        for axis in range(3 if power_share(slot, wave, carriers) else 0):
                            own[slot, wave, axis] *= afforded
            charge[lane, i] -= joules
            power[lane] += joules / hold


class Batteries:
    """They feed the windings, and not the wheels.

    Attributes:
        charge: (lanes, n) what is left [J]; infinite for a body without a battery.
    """

    def __init__(self, task: Task, lanes: int) -> None:
        self._full = task.batteries
        self._hold = task.hold
        self._carriers = len(task.carriers)
        self._weights = drive_table(task)[:, POWER_WEIGHT].copy()
        self.charge = np.tile(self._full, (lanes, 1))

    def drain(self, lanes: Array, steps: Array, amplitudes: Array, power: Array) -> None:
        """Pay for hold number `steps`, of which 0 starts an episode. The arrays are those of `drive`.

        A body that cannot afford its `amplitudes` has them scaled back to what it can, and `power` follows.
        """
        self.charge[lanes[steps[lanes] == 0]] = self._full
        _drain(lanes, self._hold, self._carriers, self._weights, self.charge, amplitudes, power)
