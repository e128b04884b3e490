"""From an action to the amplitudes that the coils get: the peak limit, then the delay."""

import math

import numpy as np

from magswarm_env._checks import Array
from magswarm_env._jit import kernel
from magswarm_env.tasks import Task

_HUGE = 1e100  # far past any peak, yet its square is finite


def drive_table(task: Task) -> Array:
    """(n, 2, 3) for each body, its windings' peak dipoles [A·m²] and their power weights."""
    return np.array([[body.coil.peak_dipole, body.coil.power_weight] for body in task.bodies])


@kernel
def drive(lanes: Array, steps: Array, action: Array, table: Array, queue: Array, amplitudes: Array, power: Array) -> None:
    """Count one more hold, and write its `amplitudes` (lanes, n, carriers, 2, 3) and `power` (lanes,).

    `action` is (lanes, n, carriers, 2, axes) in units of the peak. `queue` is a ring of the last
    delay + 1 limited actions, (lanes, delay + 1, n, carriers, 2, 3). Hold 0 empties it.
    """
    _, slots, n, carriers, _, _ = queue.shape
    for lane in lanes:
        steps[lane] += 1
        if steps[lane] == 0:
            queue[lane] = 0.0
        newest, oldest = steps[lane] % slots, (steps[lane] + 1) % slots
        watts = 0.0
        for i in range(n):
            for axis in range(action.shape[4]):
                if steps[lane] > 0:
                    load = 0.0
                    for c in range(carriers):
                        sin = min(max(action[lane, i, c, 0, axis], -_HUGE), _HUGE)
                        cos = min(max(action[lane, i, c, 1, axis], -_HUGE), _HUGE)
                        queue[lane, newest, i, c, 0, axis], queue[lane, newest, i, c, 1, axis] = sin, cos
                        load += math.sqrt(sin * sin + cos * cos)
                    factor = table[i, 0, axis] / max(load, 1.0)
                    for c in range(carriers):
                        for wave in range(2):
                            queue[lane, newest, i, c, wave, axis] *= factor
                for c in range(carriers):
                    for wave in range(2):
                        amplitudes[lane, i, c, wave, axis] = value = queue[lane, oldest, i, c, wave, axis]
                        watts += table[i, 1, axis] * value * value
        power[lane] = watts
