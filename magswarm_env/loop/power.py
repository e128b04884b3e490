"""The power that each body's windings take in a hold.

A battery is billed for the waveform that runs in the hold. That need not be a whole number of periods, so on the ground
it differs from the waves' mean power by up to 21%, with their phase. A task without batteries counts the mean.
About the hold's middle a wave is an even part plus an odd one, whose product has no mean.
"""

import math

import numpy as np

from magswarm_env.base.arrays import AnyArray, clip, join, like, namespace
from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula
from magswarm_env.kernels.jit import kernel, prefetch
from magswarm_env.loop.drive import POWER_WEIGHT, ActionMap, drive_table
from magswarm_env.physics.forces import later
from magswarm_env.tasks import Task

# The means over a hold of two slots' cosines (`even`) and sines (`odd`) multiplied, with time zero at its middle.
_OVERLAP = np.dtype([("first", "i8"), ("second", "i8"), ("even", "f8"), ("odd", "f8")])
_NEGLIGIBLE = 1e-12


def wave_overlaps(rates: Array, hold: float) -> tuple[Array, Array]:
    """For each two of these `rates` [rad/s], the means over a hold of the cosines of their difference and of their sum.

    Time zero is at the hold's middle. An infinite `hold` [s] gives the means over all time.
    """

    def mean_cosine(rate: Array) -> Array:
        return np.sinc(rate * hold / (2 * math.pi)) if hold < math.inf else (rate == 0) * 1.0

    return mean_cosine(rates[:, None] - rates), mean_cosine(rates[:, None] + rates)


def _overlaps(rates: Array, task: Task) -> Array:
    """`_OVERLAP` for each two slots that have one. Whole periods and the averaged fidelity leave only squares."""
    beat, ripple = wave_overlaps(rates, task.hold if task.fidelity == "resolved" and task.has_batteries else math.inf)
    first, second = np.nonzero(np.triu(np.abs(beat) + np.abs(ripple) > _NEGLIGIBLE))
    weight = np.where(first == second, 0.5, 1.0)  # the product of two different slots comes twice in a square
    even = weight * (beat + ripple)[first, second]
    odd = weight * (beat - ripple)[first, second]
    return np.array(list(zip(first, second, even, odd, strict=True)), _OVERLAP)


@formula
def _mean_product(first: tuple[Pack, ...], second: tuple[Pack, ...], even: Pack, odd: Pack) -> Pack:
    """Of two waves over a hold. Each is its two amplitudes, and the sine and cosine of its phase at the middle."""
    (odd_a, even_a), (odd_b, even_b) = later(*first), later(*second)
    return even * even_a * even_b + odd * odd_a * odd_b


@kernel
def _measure(
    lanes: Array,
    steps: Array,
    turn: Array,
    overlaps: Array,
    weights: Array,
    amplitudes: Array,
    phases: Array,
    power: Array,
) -> None:
    """`turn` (slots,) is each wave's angle in a hold [rad], and `phases` (lanes, slots, 2) is scratch space."""
    steady = True
    for overlap in overlaps:
        steady &= overlap.first == overlap.second and (overlap.even == overlap.odd or turn[overlap.first] == 0.0)
    for lane in lanes:
        prefetch((amplitudes,), lane)
        phase = phases[lane]
        for slot in range(len(turn)):
            if steady:  # the phase does not matter
                phase[slot, 0], phase[slot, 1] = 0.0, 1.0
                continue
            middle = turn[slot] * (steps[lane] - 0.5)
            phase[slot, 0] = math.sin(middle)
            phase[slot, 1] = math.cos(middle)
        for i in range(len(weights)):
            own = amplitudes[lane, i]
            watts = 0.0
            for overlap in overlaps:
                a, b = overlap.first, overlap.second
                for axis in range(3):
                    first = own[a, 0, axis], own[a, 1, axis], phase[a, 0], phase[a, 1]
                    second = own[b, 0, axis], own[b, 1, axis], phase[b, 0], phase[b, 1]
                    watts += weights[i, axis] * _mean_product(first, second, overlap.even, overlap.odd)
            power[lane, i] = max(watts, 0.0)


class PowerMeter:
    """It takes the waveform on the episode's clock, and leaves out a body's hidden clock error.

    Attributes:
        of_bodies: (lanes, n) the mean power over the last hold [W].
    """

    def __init__(self, task: Task, lanes: int) -> None:
        bodies, slots, _, _ = ActionMap(task).shape
        # The slot after the carriers is a wave of zero frequency. Its cosine is the steady dipole, and its sine, which
        # holds the wheels' torque, takes no power.
        rates = np.array([*task.carriers, 0.0])[:slots]
        self._overlaps = _overlaps(rates, task)
        self._turn = rates * task.hold
        self._weights = 2 * drive_table(task)[:, POWER_WEIGHT]  # for a squared dipole, and not a squared amplitude
        self._phases = np.zeros((lanes, slots, 2))
        self.of_bodies = np.zeros((lanes, bodies))

    def measure(self, lanes: Array, steps: Array, amplitudes: Array) -> None:
        """Of hold number `steps`. The arrays are those of `drive`."""
        _measure(lanes, steps, self._turn, self._overlaps, self._weights, amplitudes, self._phases, self.of_bodies)

    def of(self, steps: Array, amplitudes: Array) -> Array:
        """(lanes, n) the same for any batch, in a new array [W]."""
        lanes = len(steps)
        phases = np.empty((lanes, len(self._turn), 2))
        power = np.empty((lanes, len(self._weights)))
        _measure(np.arange(lanes), steps, self._turn, self._overlaps, self._weights, amplitudes, phases, power)
        return power

    def of_arrays(self, phase: AnyArray, amplitudes: AnyArray) -> AnyArray:
        """As `of`, on any back end, for a hold that starts with the carriers at `phase` (lanes, carriers) [rad]."""
        xp = namespace(amplitudes)
        middle = join([phase, 0 * phase[:, :1]])[:, : len(self._turn)] + like(self._turn / 2, phase)
        middle = middle[:, None, :, None]
        waves = amplitudes[..., 0, :], amplitudes[..., 1, :], xp.sin(middle), xp.cos(middle)
        first, second = (tuple(part[:, :, self._overlaps[end].copy()] for part in waves) for end in ("first", "second"))
        even, odd = (like(self._overlaps[name][:, None], phase) for name in ("even", "odd"))
        squares = _mean_product(first, second, even, odd).sum(axis=2)
        return clip((squares * like(self._weights, phase)).sum(axis=2), 0.0)
