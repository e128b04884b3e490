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
from magswarm_env._coil import Coil
from magswarm_env._formula import WIDTH
from magswarm_env._jit import inline, kernel
from magswarm_env._threads import share
from magswarm_env.physics._vectors import put_row, vector

FORMAT = "magswarm-noda"
_TOLERANCE = 1e-8  # of the wrench, relative, in orthonormal rows


_NO_NETWORK = Network((np.zeros((OUTPUTS, INPUTS)),), (np.zeros(OUTPUTS),))  # moves nothing


class Notes(Frozen):
    """How a NODA network was trained."""

    seed: int
    steps: int
    axes: int


@inline
def _pose(i: int, given: Any, basis: Array) -> tuple[Any, ...]:
    """Problem i: the least X at unit size, that size, the frames, and the network's inputs."""
    maps, command, levers, r, rotations, scales, _ = given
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
def _allocate(
    start: int, stop: int, given: Any, packed: Any, steps: Any, scratch: Any, out: Array, late: Array
) -> None:
    """Write the amplitudes `out` (N, 12) from `start` to `stop`, and whether each is `late` to meet its command."""
    layers, basis, problem, unknowns, sizes = scratch
    for first in range(start, stop, WIDTH):
        count = min(WIDTH, stop - first)
        for lane in range(count):
            x, size, left, right, seen = _pose(first + lane, given, basis)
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
            late[first + lane] = sizes[lane] > 0.0 and not square < _TOLERANCE**2
            for i in range(UNKNOWNS):
                out[first + lane, i] = x[i] * math.sqrt(sizes[lane]) * given[6][i]


@functools.lru_cache(maxsize=64)
def _scales(coils: tuple[Coil, Coil]) -> tuple[Array, Array]:
    """What turns unknowns of unit power into A·m²: for the lifted block (1, 9), and for amplitudes (12,)."""
    j, k = unit_power(coils)
    return np.outer(k, j).reshape(1, 9), np.concatenate([j, j, k, k])


def _given(pairs: Pairs, command: Array) -> tuple[Array, ...]:
    command = np.ascontiguousarray(command)
    return pairs.maps.reshape(*command.shape, 9), command, pairs.levers, pairs.r, pairs.rotations, *_scales(pairs.coils)


def training_examples(pairs: Pairs, command: Array) -> tuple[Array, Array]:
    """The network's inputs (N, 18), and the orthonormal rows (N, 6, 9) in its frame."""
    inputs, rows = np.empty((len(command), INPUTS)), np.empty((len(command), ROWS, 9))
    _examples(_given(pairs, command), np.empty((ROWS, 10)), inputs, rows)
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
        amplitudes, late = self._run(pairs, command, self.descents, self.corrections)
        if self.corrections and np.count_nonzero(late):
            # Newton's method is slow where the second wave is about to vanish. Inversion never is.
            again = np.flatnonzero(late)
            amplitudes[again], late = self._run(pairs.take(again), command[again], 4 * self.descents, 30)
            if len(again := again[late]):
                amplitudes[again] = invert(pairs.take(again), command[again])
        return amplitudes

    def _run(self, pairs: Pairs, command: Array, *steps: int) -> tuple[Array, Array]:
        """Amplitudes, and which of them miss their command."""
        out, late, given = np.empty((len(command), UNKNOWNS)), np.empty(len(command), bool), _given(pairs, command)
        network = self.network or _NO_NETWORK

        def work(part: slice) -> None:
            room = np.empty((ROWS, 10)), np.zeros((PROBLEM, WIDTH)), np.zeros((UNKNOWNS, WIDTH)), np.empty(WIDTH)
            _allocate(part.start, part.stop, given, network.packed, steps, (network.scratch(), *room), out, late)

        share(work, len(command))
        return out.reshape(-1, 2, 2, 3), late


@functools.cache
def shipped_noda() -> Noda:
    """The network in the package."""
    return Noda.load(WEIGHTS / "noda.safetensors")
