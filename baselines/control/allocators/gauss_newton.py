"""All bodies' amplitudes at once, on all carriers, by damped Gauss–Newton steps from those of the last hold.

The accelerations are quadratic in the amplitudes, so the steps work on a command of unit size and the result is scaled.
Each step meets the linearised command at the least power. The first ones also shed what does no work.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.allocation.cholesky import factor, solve
from baselines.control.actuators import Actuators, Forms
from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import Fields, kernel, routine

_MEETING_STEPS = 8  # at most, after those that shed
_SHED = 0.4  # the share of the idle amplitudes that such a step removes; all of it would oscillate
_SETTLED = 0.05  # a step this small, beside the amplitudes, leaves about its square as the error
_LONGEST_STEP = 1.0
_STIR = 0.03  # of the fixed pattern that is added to a start. Without it, a force could not change its sign
FIRM = 1e-5  # the damping of a row that must be met
SOFT = 0.02  # and of one that wheels can make up for
_CROWDING = 8.0  # how much more a winding costs at its peak, which spreads a large command over the others


class Search(NamedTuple):
    """How the amplitudes are looked for.

    Attributes:
        shedding: How many steps shed what does no work. More come nearer to the least power.
        least_steps: How many are taken even if they are small.
        spread: The fullest winding costs at least this many times more, however small the command.
        holds: The command is met in the mean over so many holds, each with waves of its own.
    """

    shedding: int = 2
    least_steps: int = 1
    spread: float = 0.0
    holds: int = 1


class _Problem(NamedTuple):
    pairs: Array  # `PAIR`
    touched: Array  # (pairs, m) whether the pair can move that coordinate. In a large group it can move few
    cost: Array  # (n, 3) each winding's power at its peak, over the mean of those; infinite if it is missing
    stir: Array  # (waves, n, 3)
    damping: Array  # (m,)
    shedding: int
    least_steps: int
    spread: float


class _Scratch(NamedTuple):
    jacobian: Array  # (waves, n, 3, m)
    normal: Array  # (m, m)
    given: Array  # (m,) the accelerations of the amplitudes, in the rows' scales
    multipliers: Array  # (m,)
    ease: Array  # (n, 3) the inverse of each winding's weight
    step: Array  # (waves, n, 3)


class Amplitudes(NamedTuple):
    """Attributes:
    amplitudes: (lanes, holds, n, carriers, 2, 3) in peaks, and within them.
    delivered: (lanes, m) their mean accelerations.
    pattern: (lanes, waves, n, 3) where the next hold's steps should start.
    """

    amplitudes: Array
    delivered: Array
    pattern: Array


@routine
def _linearise(forms: Array, scale: Array, u: Array, problem: _Problem, jacobian: Array, given: Array) -> None:
    waves, n, _, m = jacobian.shape
    for entry in range(jacobian.size):
        jacobian.flat[entry] = 0.0
    for p in range(len(problem.pairs)):
        j, k = problem.pairs[p].j, problem.pairs[p].k
        for row in range(m):
            for wave in range(waves if problem.touched[p, row] else 0):
                for own in range(3):
                    by_k = jacobian[wave, k, own, row]
                    by_j = jacobian[wave, j, own, row]
                    for other in range(3):
                        by_k += forms[p, 3 * own + other, row] * u[wave, j, other]
                        by_j += forms[p, 3 * other + own, row] * u[wave, k, other]
                    jacobian[wave, k, own, row] = by_k
                    jacobian[wave, j, own, row] = by_j
    for row in range(m):
        given[row] = 0.0
    for wave in range(waves):
        for i in range(n):
            for axis in range(3):
                half = 0.5 * u[wave, i, axis]
                for row in range(m):
                    jacobian[wave, i, axis, row] *= scale[row]
                    given[row] += half * jacobian[wave, i, axis, row]


@routine
def _loads(u: Array, loads: Array) -> float:
    """Write the peak that each winding reaches, and return the largest."""
    largest = 0.0
    for i in range(len(loads)):
        for axis in range(3):
            load = 0.0
            for sine in range(0, len(u), 2):
                load += math.sqrt(u[sine, i, axis] ** 2 + u[sine + 1, i, axis] ** 2)
            loads[i, axis] = load
            largest = max(largest, load)
    return largest


@routine
def _normal_matrix(jacobian: Array, ease: Array, normal: Array) -> None:
    """Write the lower triangle of Jᵀ diag(`ease`) J. The loops' order keeps one body's part of J in the cache."""
    waves, n, _, m = jacobian.shape
    for row in range(m):
        for column in range(row + 1):
            normal[row, column] = 0.0
    for i in range(n):
        for row in range(m):
            for axis in range(3):
                for sine in range(0, waves if ease[i, axis] > 0.0 else 0, 2):
                    of_sine = ease[i, axis] * jacobian[sine, i, axis, row]
                    of_cosine = ease[i, axis] * jacobian[sine + 1, i, axis, row]
                    for column in range(row + 1):
                        total = normal[row, column] + of_sine * jacobian[sine, i, axis, column]
                        normal[row, column] = total + of_cosine * jacobian[sine + 1, i, axis, column]


@routine
def _step(command: Array, size: float, shed: float, u: Array, problem: _Problem, scratch: _Scratch) -> float:
    """Move `u` toward the unit `command`, and return the step over its length. The true command has this `size`."""
    jacobian, normal, given, multipliers, ease, step = scratch
    waves, n, _, m = jacobian.shape
    largest = _loads(u, ease)
    crowding = max(_CROWDING * min(largest * largest * size, 1.0) ** 2, problem.spread) / (largest * largest)
    length = 0.0
    weighted = 0.0
    for i in range(n):
        for axis in range(3):
            ease[i, axis] = 1.0 / (problem.cost[i, axis] * (1.0 + crowding * ease[i, axis] ** 2))
            for wave in range(waves if ease[i, axis] > 0.0 else 0):
                length += u[wave, i, axis] ** 2
                weighted += ease[i, axis] * u[wave, i, axis] ** 2
    _normal_matrix(jacobian, ease, normal)
    for row in range(m):
        normal[row, row] += problem.damping[row] * weighted
        multipliers[row] = -math.inf  # as the floors, of which there are none
    factor(normal, multipliers)
    for row in range(m):
        multipliers[row] = command[row] - given[row] * (1.0 - 2.0 * shed)
    solve(normal, multipliers)
    stride = 0.0
    for wave in range(waves):
        for i in range(n):
            for axis in range(3):
                total = 0.0
                for row in range(m):
                    total += jacobian[wave, i, axis, row] * multipliers[row]
                step[wave, i, axis] = ease[i, axis] * total - shed * u[wave, i, axis]
                stride += step[wave, i, axis] ** 2
    taken = min(_LONGEST_STEP / math.sqrt(stride), 1.0)
    for entry in range(u.size):
        u.flat[entry] += taken * step.flat[entry]
    return math.sqrt(stride / length)


@kernel
def _allocate(
    forms: Array,
    scale: Array,
    command: Array,
    size: Array,
    fields: Fields,
    room: Fields,
    pattern: Array,
    gain: Array,
    given: Array,
) -> None:
    """Improve each lane's `pattern`. Write the `gain` of its amplitudes, and what the pattern has `given`."""
    pairs, touched, costs, stir, dampings, shedding, least_steps, spread = fields
    scratch = _Scratch(*room)
    for lane in range(len(forms)):
        if not size[lane] > 0.0:
            continue
        problem = _Problem(pairs, touched, costs[lane], stir, dampings[lane], shedding, least_steps, spread)
        u = pattern[lane]
        for entry in range(u.size):
            u.flat[entry] += _STIR * problem.stir.flat[entry]
        _linearise(forms[lane], scale[lane], u, problem, scratch.jacobian, scratch.given)
        for count in range(shedding + _MEETING_STEPS):
            moved = _step(command[lane], size[lane], _SHED * (count < shedding), u, problem, scratch)
            _linearise(forms[lane], scale[lane], u, problem, scratch.jacobian, scratch.given)
            if moved < _SETTLED and count + 1 >= least_steps:
                break
        gain[lane] = min(math.sqrt(size[lane]), 1.0 / _loads(u, scratch.ease))
        for row in range(given.shape[1]):
            given[lane, row] = scratch.given[row]


class GaussNewton:
    """Each winding's power counts `weight` (n, 3) times. A command past the peaks is scaled back along its direction.

    Attributes:
        first_pattern: (waves, n, 3) for the first hold.
    """

    def __init__(self, actuators: Actuators, weight: Array | float, search: Search | None = None) -> None:
        search = search or Search()
        coils = actuators.model.dynamics.coils
        wound = coils.peaks > 0
        # Any pattern without symmetry will do.
        waves = 2 * len(actuators.model.task.carriers) * search.holds
        stir = np.random.default_rng(0).normal(size=(waves, *wound.shape)) * wound
        self._holds = search.holds
        self.first_pattern = stir / np.linalg.norm(stir)
        # A winding with a small peak takes little power there. By power alone it would be asked for far too much.
        smallness = 1 - (coils.peaks / coils.peaks.max(axis=1, keepdims=True)) ** 2
        cost = np.maximum(actuators.watts / actuators.watts[wound].mean(), smallness)
        moves = coils.of_bodies.any(axis=1) | (coils.slots[..., None] == np.arange(actuators.coordinates.size)).any(1)
        self._problem = _Problem(
            pairs=coils.pairs,
            touched=moves[coils.pairs["j"]] | moves[coils.pairs["k"]],
            cost=np.where(wound, weight * cost, math.inf),
            stir=self.first_pattern,
            damping=np.where(actuators.wheels.steered, SOFT, FIRM),
            shedding=search.shedding,
            least_steps=search.least_steps,
            spread=float(search.spread),
        )

    def __call__(
        self, forms: Forms, wanted: Array, pattern: Array, dearness: Array | float = 1.0, slack: Array | float = 1.0
    ) -> Amplitudes:
        """For the accelerations `wanted` (lanes, m), from the last hold's `pattern`.

        Each body's power counts `dearness` (lanes, n) times, and each row is met `slack` (lanes, m) times less firmly.
        """
        lanes, m = wanted.shape
        strength = forms.strength
        command = wanted / strength
        size = np.linalg.norm(command, axis=1)
        command /= np.maximum(size, 1e-300)[:, None]
        pattern = pattern.copy()
        gain = np.zeros(lanes)
        given = np.zeros((lanes, m))
        shape = self.first_pattern.shape
        scratch = _Scratch(
            jacobian=np.empty((*shape, m)),
            normal=np.empty((m, m)),
            given=np.empty(m),
            multipliers=np.empty(m),
            ease=np.empty(shape[1:]),
            step=np.empty(shape),
        )
        cost = self._problem.cost * np.broadcast_to(dearness, (lanes, shape[1]))[..., None]
        problem = tuple(self._problem._replace(cost=cost, damping=self._problem.damping * slack * np.ones((lanes, m))))
        _allocate(forms.matrices, 1 / strength, command, size, problem, tuple(scratch), pattern, gain, given)
        if (broken := ~np.isfinite(given).all(axis=1)).any():
            pattern[broken] = self.first_pattern
            gain[broken] = given[broken] = 0.0
        by_holds = math.sqrt(self._holds) * pattern.reshape(lanes, self._holds, -1, 2, *shape[1:])
        if self._holds > 1:  # each hold has the whole peak, and must give its waves' share in that time
            fullest = np.linalg.norm(by_holds, axis=3).sum(axis=2).max(axis=(1, 2, 3))
            gain = np.minimum(np.sqrt(size) * (gain > 0), 1 / fullest)
        amplitudes = by_holds.transpose(0, 1, 4, 2, 3, 5) * gain.reshape(lanes, 1, 1, 1, 1, 1)
        return Amplitudes(amplitudes, given * strength * gain[:, None] ** 2, pattern)
