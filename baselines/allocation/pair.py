"""The allocation problem of two bodies on one carrier, for a batch of such pairs."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from baselines.coil_model.protocol import CoilModel
from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import inline, kernel
from magswarm_env.kernels.vectors import apply, column, dot, norm, put_row, reacting_torque, row, scale, vector
from magswarm_env.loop.drive import wave_size
from magswarm_env.physics import Coil
from magswarm_env.physics.coupling_matrix import MU0_OVER_4PI


@kernel
def _select(g: Array, r: Array, commanded: Array, maps: Array, levers: Array) -> None:
    for i in range(len(g)):
        apart = vector(r[i])
        distance = norm(vector(r[i]))
        for c in range(9):
            force = column(g[i], c)
            torque = column(g[i, 3:], c)
            at = 0
            every = force + torque + reacting_torque(apart, force, torque)
            for each in range(9):
                if commanded[each]:
                    maps[i, at, c // 3, c % 3] = 0.5 * MU0_OVER_4PI * every[each]
                    levers[i, at] = 1.0 if each < 3 else distance
                    at += 1


@inline
def component(form: Array, j: Array, k: Array) -> float:
    """Of the mean wrench, from its `form` (3, 3) and both bodies' amplitudes (sin|cos, 3) on one carrier."""
    return dot(row(k, 0), apply(form, row(j, 0))) + dot(row(k, 1), apply(form, row(j, 1)))


@kernel
def _wrench(maps: Array, amplitudes: Array, out: Array) -> None:
    for i in range(len(maps)):
        for r in range(maps.shape[1]):
            out[i, r] = component(maps[i, r], amplitudes[i, 0], amplitudes[i, 1])


@inline
def misses(maps: Array, levers: Array, amplitudes: Array, command: Array, tolerance: float) -> bool:
    """`Pairs.misses` for one pair."""
    lost = asked = 0.0
    for r in range(len(maps)):
        lost += ((component(maps[r], amplitudes[0], amplitudes[1]) - command[r]) / levers[r]) ** 2
        asked += (command[r] / levers[r]) ** 2
    return not lost <= tolerance * tolerance * asked


@kernel
def _misses(maps: Array, levers: Array, amplitudes: Array, command: Array, tolerance: float, out: Array) -> None:
    for i in range(len(maps)):
        out[i] = misses(maps[i], levers[i], amplitudes[i], command[i], tolerance)


class Pairs(NamedTuple):
    """Pairs of bodies j and k. Their amplitudes are (N, j|k, sin|cos, 3) [A·m²], in the body frames.

    Attributes, each in C order:
        r: (N, 3) position of j less that of k [m].
        rotations: (N, 2, 3, 3) of j, then k.
        coils: Of j, then k.
        maps: (N, components, 3, 3) each commanded component as a bilinear form in k's amplitude and j's.
        levers: (N, components) divides a component to make it a force: 1 for forces, the distance for torques [m].
    """

    r: Array
    rotations: Array
    coils: tuple[Coil, Coil]
    maps: Array
    levers: Array

    def wrench(self, amplitudes: Array) -> Array:
        """(N, components) the mean wrench that `amplitudes` give on this model."""
        out = np.empty(self.levers.shape)
        _wrench(self.maps, np.ascontiguousarray(amplitudes), out)
        return out

    def misses(self, amplitudes: Array, command: Array, tolerance: float) -> Array:
        """(N,) whether `amplitudes` miss `command` by more than the fraction `tolerance`."""
        out = np.empty(len(command), bool)
        _misses(self.maps, self.levers, np.ascontiguousarray(amplitudes), np.ascontiguousarray(command), tolerance, out)
        return out

    def take(self, chosen: Array | list[int] | slice) -> "Pairs":
        """Some of the pairs."""
        return Pairs(self.r[chosen], self.rotations[chosen], self.coils, self.maps[chosen], self.levers[chosen])


# (pairs, the commanded components) to amplitudes.
PairAllocator = Callable[[Pairs, Array], Array]


def pose_pairs(model: CoilModel, r: Array, rotations: Array, coils: tuple[Coil, Coil], commanded: Array) -> Pairs:
    """Evaluate `model`. `commanded` (9,) picks components of the force on j, the torque on j and that on k."""
    r = np.ascontiguousarray(r)
    rotations = np.ascontiguousarray(rotations)
    g = model.flat_coupling(r, rotations[:, 0].copy(), rotations[:, 1].copy(), *coils)
    shape = len(r), np.count_nonzero(commanded)
    maps = np.empty((*shape, 3, 3))
    levers = np.empty(shape)
    _select(g, r, commanded, maps, levers)
    return Pairs(r, rotations, coils, maps, levers)


@functools.lru_cache(maxsize=64)
def unit_power(coils: tuple[Coil, ...]) -> Array:
    """(coils, 3) the amplitude that costs 1 W on each winding [A·m²]; zero for a missing one. Not to be changed."""
    weights = coil_costs(coils).weights
    return np.divide(1.0, np.sqrt(weights), out=np.zeros_like(weights), where=weights > 0)


class Costs(NamedTuple):
    """Each is (coils, 3), zero for a missing winding, and not to be changed.

    Attributes:
        per_peak: One over the peak amplitude [1/(A·m²)].
        weights: The power of a unit amplitude [W/(A·m²)²].
    """

    per_peak: Array
    weights: Array


@functools.lru_cache(maxsize=64)
def coil_costs(coils: tuple[Coil, ...]) -> Costs:
    """What amplitudes cost on these coils."""
    kinds = {coil: (coil.peak_dipole, coil.power_weight) for coil in set(coils)}
    peaks, weights = np.array([kinds[coil] for coil in coils]).swapaxes(0, 1)
    return Costs(np.divide(1.0, peaks, out=np.zeros(peaks.shape), where=peaks > 0), weights.copy())


@inline
def fullest(amplitudes: Array, per_peak: Array) -> float:
    """The fullest winding of one body's `amplitudes` (sin|cos, 3), as a fraction of its peak."""
    load = 0.0
    for axis in range(3):
        load = max(load, wave_size(amplitudes[0, axis], amplitudes[1, axis]) * per_peak[axis])
    return load


@inline
def balance(amplitudes: Array, load_j: float, load_k: float, factor: float) -> None:
    """Bring both bodies of a pair to the geometric mean of their loads, which keeps the wrench, times `factor`."""
    driven = load_j > 0.0 and load_k > 0.0
    gains = (math.sqrt(load_k / load_j), math.sqrt(load_j / load_k)) if driven else (0.0, 0.0)
    for body in range(2):
        for wave in range(2):
            put_row(amplitudes[body], wave, scale(row(amplitudes[body], wave), gains[body] * factor))


@kernel
def _within_peak(amplitudes: Array, per_peak: Array, allowance: Array) -> None:
    for i in range(len(amplitudes)):
        own = amplitudes[i]
        allowed = allowance[i % len(allowance)]
        j = fullest(own[0], per_peak[0]) / allowed[0]
        k = fullest(own[1], per_peak[1]) / allowed[1]
        if max(j, k) > 1.0:
            balance(own, j, k, 1.0 / math.sqrt(max(j * k, 1.0)))


def within_peak(amplitudes: Array, coils: tuple[Coil, Coil], allowance: Array) -> Array:
    """Keep each body within `allowance` (M, j|k) of its peak, which repeats every M pairs.

    A pair that is over first shifts effort to the body with room, then scales its wrench back along
    its direction.
    """
    kept = np.array(amplitudes, order="C")
    _within_peak(kept, coil_costs(coils).per_peak, np.ascontiguousarray(allowance))
    return kept


@kernel
def _limit(amplitudes: Array, wrench: Array, costs: Costs, scale: Array, power: Array) -> None:
    count, n, carriers, _, _ = amplitudes.shape
    for case in range(count):
        most = 1.0
        watts = 0.0
        for i in range(n):
            for axis in range(3):
                load = 0.0
                for c in range(carriers):
                    square = amplitudes[case, i, c, 0, axis] ** 2 + amplitudes[case, i, c, 1, axis] ** 2
                    load += math.sqrt(square) * costs.per_peak[i, axis]
                    watts += square * costs.weights[i, axis]
                most = max(most, load)
        scale[case] = 1.0 / most**2
        power[case] = watts / most**2
        if most > 1.0:
            for i in range(amplitudes[case].size):
                amplitudes[case].flat[i] /= most
            for i in range(wrench[case].size):
                wrench[case].flat[i] *= scale[case]


def limit(amplitudes: Array, wrench: Array, costs: Costs) -> tuple[Array, Array]:
    """Scale groups' `amplitudes` (N, n, carriers, 2, 3) and `wrench` back in place, until no winding exceeds its peak.

    Returns the fraction of each wrench that is left, and the power [W].
    """
    scale = np.empty(len(amplitudes))
    power = np.empty(len(amplitudes))
    _limit(amplitudes, wrench, costs, scale, power)
    return scale, power
