"""From an action to the amplitudes that the coils get: the peak limit, then the delay."""

import math

import numpy as np

from magswarm_env.base.arrays import AnyArray, like, placed
from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import inline, kernel, prefetch
from magswarm_env.tasks import Task

# The rows of a body's `drive_table`.
_PEAK, POWER_WEIGHT, _WHEEL_TORQUE, _STEADY_DIPOLE = range(4)


def drive_table(task: Task) -> Array:
    """(n, 4, 3) each body's peak dipoles [A·m²], power weights, wheels' torque [N·m] and steady dipoles [A·m²]."""
    coils = {coil: (coil.driven_dipole, coil.power_weight) for coil in {body.coil for body in task.bodies}}
    limits = np.column_stack([task.wheel_limits[:, 0], task.steady_dipoles])
    return np.hstack([np.array([coils[body.coil] for body in task.bodies]), np.repeat(limits[..., None], 3, axis=2)])


class ActionMap:
    """Between flat actions (..., entries) and the slots that `drive` works on, (..., n, slots, 2, 3).

    Attributes:
        shape: (n, slots, 2, 3). If any body has wheels, the sine of a slot after the carriers' holds their torque,
            and its cosine the steady dipole.
        units: (entries,) what an entry of 1 stands for [A·m², N·m].
    """

    def __init__(self, task: Task) -> None:
        n, carriers, _, axes = task.action_shape
        wheeled = np.flatnonzero(task.wheel_limits[:, 0])
        self.shape = (n, carriers + (len(wheeled) > 0), 2, 3)
        places = np.arange(math.prod(self.shape)).reshape(self.shape)
        parts = places[:, :carriers, :, :axes], places[wheeled, -1, 0], places[task.steady_dipoles > 0, -1, 1]
        self._places = np.concatenate([part.ravel() for part in parts])
        table = drive_table(task)
        units = np.empty(self.shape)
        units[:, :carriers] = table[:, None, None, _PEAK]
        units[:, carriers:] = table[:, None, [_WHEEL_TORQUE, _STEADY_DIPOLE]]
        self.units = self.flat(units)

    def slots(self, flat: AnyArray) -> AnyArray:
        """Entries in their slots, with zeros where an action has none."""
        return placed(flat, self._places, math.prod(self.shape)).reshape(*flat.shape[:-1], *self.shape)

    def flat(self, slots: AnyArray) -> AnyArray:
        """The reverse of `slots`."""
        return slots.reshape(*slots.shape[:-4], math.prod(self.shape))[..., self._places]

    def action(self, amplitudes: AnyArray) -> AnyArray:
        """The action that asks for `amplitudes`, which are in slots and in SI. A winding that a body lacks gets 0."""
        return self.flat(amplitudes) / like(np.where(self.units > 0, self.units, np.inf), amplitudes)


@inline
def wave_size(sin: float, cos: float) -> float:
    """The peak of a wave with these two amplitudes."""
    square = sin * sin + cos * cos
    return math.sqrt(square) if square < math.inf else math.hypot(sin, cos)  # hypot is slow


@kernel
def drive(
    lanes: Array, steps: Array, action: Array, carriers: int, table: Array, queue: Array, amplitudes: Array
) -> None:
    """Count one more hold, and write its `amplitudes` (lanes, n, carriers, 2, 3).

    `action` is (lanes, n, carriers, 2, axes) in units of the peak. `queue` is a ring of the amplitudes
    that wait, (lanes, delay, n, carriers, 2, 3). Hold 0 empties it and drives nothing. A slot beyond the
    `carriers` has wheel torques as its sine and steady dipoles as its cosine, which are only clipped.
    """
    _, delay, n, slots, _, _ = queue.shape
    for lane in lanes:
        prefetch((action, amplitudes), lane)
        steps[lane] += 1
        wanted = action[lane]
        out = amplitudes[lane]
        if steps[lane] == 0:
            for slot in range(queue[lane].size):
                queue[lane].flat[slot] = 0.0
        for i in range(n):
            for axis in range(action.shape[4]):
                load = 0.0
                for c in range(carriers):
                    load += wave_size(wanted[i, c, 0, axis], wanted[i, c, 1, axis])
                factor = table[i, _PEAK, axis] / max(load, 1.0) if steps[lane] > 0 else 0.0
                for c in range(slots):
                    for wave in range(2):
                        value = wanted[i, c, wave, axis] * factor
                        if c == carriers:
                            clipped = min(max(wanted[i, c, wave, axis], -1.0), 1.0)
                            value = clipped * table[i, _WHEEL_TORQUE + wave, axis] * (steps[lane] > 0)
                        if delay > 0:
                            waiting = queue[lane, steps[lane] % delay, i, c, wave]
                            value, waiting[axis] = waiting[axis], value
                        out[i, c, wave, axis] = value
