"""NODA: a network's guess at the least-power amplitudes of a pair, refined on the coil model."""

import functools
import os
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.allocation.guess import INPUTS, OUTPUTS, VIEW, frames, guess, network_inputs, rows_as_seen
from baselines.allocation.inverse import invert
from baselines.allocation.pair import Pairs
from baselines.allocation.problem import (
    ROWS,
    SIZE,
    TOLERANCE,
    UNKNOWNS,
    Problems,
    Workspace,
    pose,
    problems_of,
    put_amplitudes,
    square_miss,
    workspace,
)
from baselines.allocation.refine import refine
from baselines.network import Network, Packed, forward, load_network
from baselines.shipped import WEIGHTS
from magswarm_env.base.checks import Array, Frozen
from magswarm_env.kernels.formula import WIDTH, store, store_all, store_lane
from magswarm_env.kernels.jit import inline, kernel, stack
from magswarm_env.kernels.threads import share
from magswarm_env.kernels.vectors import vector

FORMAT = "magswarm-noda"
_SEEN = INPUTS + 9 * ROWS
_NO_NETWORK = Network((np.zeros((OUTPUTS, INPUTS)),), (np.zeros(OUTPUTS),))  # moves nothing


class NodaNotes(Frozen):
    """How a NODA network was trained."""

    seed: int
    steps: int
    axes: int


Notes = NodaNotes  # as pickles name it


class _Poses(NamedTuple):
    """Those of `Pairs`."""

    r: Array
    rotations: Array


class _Method(NamedTuple):
    """A `Noda` as a kernel takes it, with this thread's `scratch` for the network."""

    network: Packed
    scratch: Array
    descents: int
    corrections: int


@inline
def _pose_pack(first: int, count: int, given: Problems, poses: _Poses, room: Workspace, view: Array) -> None:
    """Pose `count` problems from `first` on, and note how the network sees them."""
    for i in range(VIEW if count < WIDTH else 0):
        store(view, i, 0.0)
    for slot in range(count):
        pair = first + slot
        least = pose(pair, given, room, slot)
        left, right = frames(least, vector(poses.r[pair]), poses.rotations[pair, 0], poses.rotations[pair, 1])
        store_lane(view, slot, least + left + right)


@kernel
def _examples(given: Problems, poses: _Poses, room: Workspace, out: Array) -> None:
    view = stack(VIEW)
    seen = stack(_SEEN)
    for first in range(0, len(out), WIDTH):
        count = min(WIDTH, len(out) - first)
        _pose_pack(first, count, given, poses, room, view)
        store_all(seen, network_inputs(room.problem, view) + rows_as_seen(room.problem, view))
        for slot in range(count):
            for i in range(_SEEN):
                out[first + slot, i] = seen[i, slot]


@kernel
def _allocate(
    start: int, stop: int, given: Problems, poses: _Poses, method: _Method, room: Workspace, out: Array, late: Array
) -> None:
    """Write the amplitudes `out` (N, 12) from `start` to `stop`, and whether each is `late` to meet its command."""
    problem = room.problem
    layers = method.scratch
    view = stack(VIEW)
    unknowns = stack(UNKNOWNS)
    missed = stack(1)
    for first in range(start, stop, WIDTH):
        count = min(WIDTH, stop - first)
        _pose_pack(first, count, given, poses, room, view)
        store_all(layers[0], network_inputs(problem, view))
        forward(method.network, layers)
        store_all(unknowns, guess(problem, view, layers[-1]))
        refine(problem, unknowns, given.command.shape[1], method.descents, method.corrections)
        store(missed, 0, square_miss(problem, unknowns))
        for slot in range(count):
            late[first + slot] = problem[SIZE, slot] > 0.0 and not missed[0, slot] < TOLERANCE**2
            put_amplitudes(out[first + slot], given, problem, unknowns, slot)


def training_examples(pairs: Pairs, command: Array) -> tuple[Array, Array]:
    """The network's inputs (N, 18), and the orthonormal rows (N, 6, 9) in its frame."""
    out = np.empty((len(command), _SEEN))
    _examples(problems_of(pairs, command), _Poses(pairs.r, pairs.rotations), workspace(), out)
    return out[:, :INPUTS], out[:, INPUTS:].reshape(-1, ROWS, 9)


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
        return cls(load_network(path, FORMAT, NodaNotes, (INPUTS, OUTPUTS))[0])

    def __call__(self, pairs: Pairs, command: Array) -> Array:
        amplitudes, late = self._run(pairs, command, self.descents, self.corrections)
        if self.corrections and np.count_nonzero(late):
            # Newton's method is slow where the second wave is about to vanish. Inversion never is.
            again = np.flatnonzero(late)
            amplitudes[again], late = self._run(pairs.take(again), command[again], 4 * self.descents, 30)
            if len(again := again[late]):
                amplitudes[again] = invert(pairs.take(again), command[again])
        return amplitudes

    def _run(self, pairs: Pairs, command: Array, descents: int, corrections: int) -> tuple[Array, Array]:
        """Amplitudes, and which of them miss their command."""
        out = np.empty((len(command), UNKNOWNS))
        late = np.empty(len(command), bool)
        network = self.network or _NO_NETWORK
        given = problems_of(pairs, command)
        poses = _Poses(pairs.r, pairs.rotations)

        def work(part: slice) -> None:
            method = _Method(network.packed, network.scratch(), descents, corrections)
            _allocate(part.start, part.stop, given, poses, method, workspace(), out, late)

        share(work, len(command))
        return out.reshape(-1, 2, 2, 3), late


@functools.cache
def shipped_noda() -> Noda:
    """The network in the package."""
    return Noda.load(WEIGHTS / "noda.safetensors")


def given_noda(network: str | os.PathLike[str] | None) -> Noda:
    """From the option `network`: a file from `magswarm train noda`, or None for the shipped one."""
    return Noda.load(network) if network else shipped_noda()
