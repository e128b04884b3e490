"""NODA: a network's guess at the least-power amplitudes of a pair, refined on the coil model."""

import functools
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines._network import WEIGHTS, Network, forward, load_network, put_inputs
from baselines.allocation._guess import (
    INPUTS,
    OUTPUTS,
    combine,
    factorise,
    flat,
    frames,
    free_part,
    inner,
    network_inputs,
    orthonormalise,
    product,
    transpose,
)
from baselines.allocation._inverse import invert
from baselines.allocation._pair import Pairs, unit_power
from baselines.allocation._refine import COMMAND, PROBLEM, ROWS, UNKNOWNS, refine
from magswarm_env._checks import Array, Frozen
from magswarm_env._formula import WIDTH
from magswarm_env._jit import inline, kernel
from magswarm_env._threads import share
from magswarm_env.physics._vectors import put_row, vector

FORMAT = "magswarm-noda"
_TOLERANCE = 1e-8  # of the wrench, relative, in orthonormal rows


class Notes(Frozen):
    """How a NODA network was trained."""

    seed: int
    steps: int
    axes: int


@inline
def _pose(i: int, given: Any, basis: Array) -> tuple[Any, ...]:
    """Problem i: the least X at unit size, that size, the frames, and the network's inputs."""
    maps, command, levers, r, rotations, scales = given
    least = orthonormalise(maps[i], command[i], scales, levers[i], basis)
    size = math.sqrt(inner(least, least))
    least = combine(least, 1.0 / size if size > 0.0 else 0.0, least, 0.0)
    left, right = frames(least, vector(r[i]), rotations[i, 0], rotations[i, 1])
    return least, size, left, right, network_inputs(least, basis, left, right)


@kernel
def _examples(given: Any, basis: Array, inputs: Array, rows: Array) -> None:
    for i in range(len(inputs)):
        _, _, left, right, seen = _pose(i, given, basis)
        put_row(inputs, i, seen)
        for r in range(ROWS):
            put_row(rows[i], r, product(product(left, flat(basis, r)), transpose(right)))


@kernel
def _allocate(given: Any, packed: Any, steps: Any, scratch: Any, out: Array, miss: Array) -> None:
    """Write `out` (N, 12) at unit power, and how far each misses its command, relative to it."""
    layers, basis, problem, unknowns, sizes = scratch
    for first in range(0, len(out), WIDTH):
        count = min(WIDTH, len(out) - first)
        for lane in range(count):
            x, size, left, right, seen = _pose(first + lane, given, basis)
            if len(packed[1]) > 1:
                put_inputs(layers, seen)
                forward(packed[0], packed[1], layers)
                o = layers[-1]
                move = o[0, 0], o[0, 1], o[0, 2], o[0, 3], o[0, 4], o[0, 5], o[0, 6], o[0, 7], o[1, 0]
                x = combine(x, 1.0, free_part(product(product(transpose(left), move), right), basis), 1.0)
            guess, sizes[lane] = factorise(x), size
            for i in range(UNKNOWNS):
                unknowns[i, lane] = guess[i]
            for r in range(ROWS):
                problem[COMMAND + r, lane] = basis[r, 9] / size if size > 0.0 else 0.0
                for i in range(9):
                    problem[9 * r + i, lane] = basis[r, i]
        refine(problem, unknowns, steps[0], steps[1])
        for lane in range(count):
            x, square = unknowns[:, lane], 0.0
            for r in range(ROWS):
                error = problem[COMMAND + r, lane]
                for w in range(3):
                    for v in range(3):
                        error -= problem[9 * r + 3 * w + v, lane] * (x[6 + w] * x[v] + x[9 + w] * x[3 + v])
                square += error * error
            miss[first + lane] = math.sqrt(square) if sizes[lane] > 0.0 else 0.0
            for i in range(UNKNOWNS):
                out[first + lane, i] = x[i] * math.sqrt(sizes[lane])


def _given(pairs: Pairs, command: Array, scales: Array, part: slice) -> tuple[Array, ...]:
    arrays = pairs.maps.reshape(*command.shape, 9), command, pairs.levers, pairs.r, pairs.rotations
    return *(np.ascontiguousarray(array[part]) for array in arrays), (scales[1, :, None] * scales[0]).reshape(1, 9)


def training_examples(pairs: Pairs, command: Array) -> tuple[Array, Array]:
    """The network's inputs (N, 18), and the orthonormal rows (N, 6, 9) in its frame."""
    inputs, rows = np.empty((len(command), INPUTS)), np.empty((len(command), ROWS, 9))
    _examples(_given(pairs, command, unit_power(pairs.coils), slice(None)), np.empty((ROWS, 10)), inputs, rows)
    return inputs, rows


@dataclass(frozen=True)
class Noda:
    """A `PairAllocator`.

    Attributes:
        network: None starts from the lifted block of least Frobenius norm instead.
        descents: Steps that lower the power.
        corrections: Newton steps on the wrench alone. With none, the wrench is left as it comes.
    """

    network: Network | None
    descents: int = 10
    corrections: int = 4

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Noda":
        """From a file that `magswarm train noda` wrote."""
        return cls(load_network(path, FORMAT, Notes, (INPUTS, OUTPUTS))[0])

    def __call__(self, pairs: Pairs, command: Array) -> Array:
        amplitudes, miss = self._run(pairs, command, self.descents, self.corrections)
        if self.corrections and len(late := np.flatnonzero(~(miss < _TOLERANCE))):
            # Newton's method is slow where the second wave is about to vanish. Inversion never is.
            amplitudes[late], miss = self._run(pairs.take(late), command[late], 4 * self.descents, 30)
            if len(late := late[~(miss < _TOLERANCE)]):
                amplitudes[late] = invert(pairs.take(late), command[late])
        return amplitudes

    def _run(self, pairs: Pairs, command: Array, *steps: int) -> tuple[Array, Array]:
        out, miss, scales = np.empty((len(command), UNKNOWNS)), np.empty(len(command)), unit_power(pairs.coils)
        packed = self.network.packed if self.network else (np.zeros((0, WIDTH)), np.zeros(0, int))

        def work(part: slice) -> None:
            layers = self.network.scratch() if self.network else np.zeros((0, 0, WIDTH))
            room = np.empty((ROWS, 10)), np.zeros((PROBLEM, WIDTH)), np.zeros((UNKNOWNS, WIDTH)), np.empty(WIDTH)
            _allocate(_given(pairs, command, scales, part), packed, steps, (layers, *room), out[part], miss[part])

        share(work, len(command))
        return out.reshape(-1, 2, 2, 3) * scales[:, None], miss


@functools.cache
def shipped_noda() -> Noda:
    """The network in the package."""
    return Noda.load(WEIGHTS / "noda.safetensors")
