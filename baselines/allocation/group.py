"""The allocation problem of n bodies, for a batch: as one lifted problem, or split into pairs."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.allocation.lifted import AllocationError
from baselines.allocation.pair import PairAllocator, Pairs, pose_pairs, unit_power
from baselines.coil_model.protocol import CoilModel
from magswarm_env.base.checks import Array
from magswarm_env.physics import Coil
from magswarm_env.physics.coupling_matrix import reacted

_ON_J = np.arange(9) < 6


class Group(NamedTuple):
    """Checked input. Amplitudes are (N, n, carriers, 2, 3).

    Attributes:
        positions: (N, n, 3) [m].
        rotations: (N, n, 3, 3).
        wrench: (N, n − 1, 6), zero in free rows.
        commanded: (n − 1, 6) booleans.
    """

    positions: Array
    rotations: Array
    wrench: Array
    commanded: Array
    coils: tuple[Coil, ...]
    model: CoilModel

    def pairs(self, j: int, k: int, lanes: Array | slice = np.s_[:]) -> Pairs:
        """Bodies j and k, with all six rows on j."""
        r, rotations = self.positions[lanes, j] - self.positions[lanes, k], self.rotations[lanes].take((j, k), axis=1)
        return pose_pairs(self.model, r, rotations, (self.coils[j], self.coils[k]), _ON_J)

    def forms(self, lane: int) -> Array:
        """(n − 1, 6, 3n, 3n) every row of one lane as a symmetric form in all amplitudes, each at unit power."""
        n, scales = len(self.coils), unit_power(self.coils)
        forms = np.zeros((n, 6, n, 3, n, 3))
        for j, k in itertools.combinations(range(n), 2):
            pair = self.pairs(j, k, np.s_[lane : lane + 1])
            on_j = pair.maps[0] * np.outer(scales[k], scales[j]) / 2
            forms[j, :, k, :, j], forms[k, :, k, :, j] = on_j, reacted(pair.r[0], on_j.reshape(6, 9)).reshape(6, 3, 3)
        half = forms[:-1].reshape(n - 1, 6, 3 * n, 3 * n)
        return half + half.mT

    def lifted(self, lane: int, forms: Array) -> tuple[Array, Array]:
        """The commanded rows of `forms` and their command, with torques divided by the group's size."""
        lever = np.repeat([1.0, np.ptp(self.positions[lane], axis=0).max()], 3)
        return (forms / lever[:, None, None])[self.commanded], (self.wrench[lane] / lever)[self.commanded]

    def waves(self, amplitudes: Array) -> Array:
        """(2 · carriers, 3n) one lane's amplitudes as `_lifted` has them."""
        scales = unit_power(self.coils)[:, None, None]
        return np.moveaxis(amplitudes / np.where(scales > 0, scales, 1.0), 0, 2).reshape(-1, scales.size)

    def amplitudes(self, waves: Array) -> Array:
        """The reverse of `waves`."""
        return np.moveaxis(waves.reshape(-1, 2, len(self.coils), 3), 2, 0) * unit_power(self.coils)[:, None, None]


def _trees(positions: Array) -> Iterator[tuple[Array | slice, list[list[int]]]]:
    """Each shortest spanning tree in the batch: its lanes, and its (child, parent) edges from the last body out.

    This is Prim's algorithm on all lanes at once, which scipy has for one graph only.
    """
    count, n, _ = positions.shape
    if n == 2:
        yield np.s_[:], [[0, 1]]
        return
    distance = np.linalg.norm(positions[:, :, None] - positions[:, None], axis=3)
    joined, edges = np.tile(np.arange(n) == n - 1, (count, 1)), np.empty((count, n - 1, 2), int)
    for e in range(n - 1):
        reach = np.where(~joined[:, :, None] & joined[:, None], distance, np.inf).reshape(count, n * n)
        edges[:, e] = np.column_stack(np.divmod(reach.argmin(axis=1), n))
        joined[np.arange(count), edges[:, e, 0]] = True
    for tree in np.unique(edges, axis=0):
        yield np.flatnonzero((edges == tree).all(axis=(1, 2))), tree.tolist()


def by_pairs(group: Group, allocator: PairAllocator, carriers: int) -> tuple[Array, Array]:
    """Amplitudes and the wrench (N, n − 1, 6) that they give, with a carrier for each edge of the shortest tree.

    From the leaves inward, each body gets from its parent what its own children's reactions leave wanting.
    """
    count, n, _ = group.positions.shape
    amplitudes, wrench = np.zeros((count, n, carriers, 2, 3)), np.zeros((count, n, 6))
    for lanes, tree in _trees(group.positions):
        for j, k in reversed(tree):
            pairs, rows = group.pairs(j, k, lanes), group.commanded[j]
            if not (commanded := np.count_nonzero(rows)):
                continue
            posed, command = pairs, group.wrench[lanes, j] - wrench[lanes, j]
            if commanded < 6:
                posed = pairs._replace(maps=pairs.maps.compress(rows, 1), levers=pairs.levers.compress(rows, 1))
                command = command.compress(rows, 1)
            found = allocator(posed, command)
            given = pairs.wrench(found)
            if np.count_nonzero(posed.misses(found, command, 1e-6)):
                raise AllocationError(
                    f"bodies {j} and {k} cannot give each other this wrench: in this pose their coils do not drive "
                    "every commanded row; leave those rows free"
                )
            amplitudes[lanes, j, j], amplitudes[lanes, k, j] = found[:, 0], found[:, 1]
            wrench[lanes, j] += given
            if k < n - 1:
                wrench[lanes, k] += reacted(pairs.r, given[..., None])[..., 0]
    return amplitudes, wrench[:, :-1].copy()
