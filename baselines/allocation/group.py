"""The allocation problem of n bodies, for a batch: as one lifted problem, or split into pairs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.allocation.lifted import AllocationError
from baselines.allocation.links import Links, link_ends, pose_links
from baselines.allocation.pair import PairAllocator, Pairs, pose_pairs, unit_power
from baselines.coil_model.protocol import CoilModel
from magswarm_env.base.checks import Array
from magswarm_env.physics import Coil
from magswarm_env.physics.coupling_matrix import reacted

_ON_J = np.arange(9) < 6


class Group(NamedTuple):
    """Checked input, for N cases. Amplitudes are (N, n, carriers, 2, 3).

    Attributes:
        positions: (N, n, 3) [m].
        rotations: (N, n, 3, 3).
        wrench: (N, n − 1, 6), zero in free components.
        commanded: (n − 1, 6) booleans.
    """

    positions: Array
    rotations: Array
    wrench: Array
    commanded: Array
    coils: tuple[Coil, ...]
    model: CoilModel

    def pairs(self, j: int, k: int, cases: Array | slice = np.s_[:]) -> Pairs:
        """Bodies j and k, with all six components on j."""
        r = self.positions[cases, j] - self.positions[cases, k]
        rotations = self.rotations[cases].take((j, k), axis=1)
        return pose_pairs(self.model, r, rotations, (self.coils[j], self.coils[k]), _ON_J)

    def take(self, cases: slice) -> "Group":
        """Some of the cases."""
        return self._replace(
            positions=self.positions[cases], rotations=self.rotations[cases], wrench=self.wrench[cases]
        )

    def links(self, cases: slice) -> Links:
        """Every pair of some cases."""
        j, k = link_ends(len(self.coils)).T
        positions = self.positions[cases]
        return pose_links(self.model, positions[:, j] - positions[:, k], self.rotations[cases], self.coils)

    def forms(self, case: int) -> Array:
        """(n − 1, 6, 3n, 3n) those of `Links` for one case, on every body but the last."""
        return self.links(np.s_[case : case + 1]).forms(0)[:-1]

    def lifted(self, case: int, forms: Array) -> tuple[Array, Array]:
        """The commanded components of `forms` and their command, with torques divided by the group's size."""
        lever = np.repeat([1.0, np.ptp(self.positions[case], axis=0).max()], 3)
        return (forms / lever[:, None, None])[self.commanded], (self.wrench[case] / lever)[self.commanded]

    def waves(self, amplitudes: Array) -> Array:
        """(2 · carriers, 3n) one case's amplitudes as `baselines.allocation.lifted` has them."""
        scales = unit_power(self.coils)[:, None, None]
        return np.moveaxis(amplitudes / np.where(scales > 0, scales, 1.0), 0, 2).reshape(-1, scales.size)

    def amplitudes(self, waves: Array) -> Array:
        """The reverse of `waves`."""
        return np.moveaxis(waves.reshape(-1, 2, len(self.coils), 3), 2, 0) * unit_power(self.coils)[:, None, None]


def _trees(positions: Array) -> Iterator[tuple[Array | slice, list[list[int]]]]:
    """Each shortest spanning tree in the batch: its cases, and its (child, parent) edges from the last body out.

    This is Prim's algorithm on all cases at once, which scipy has for one graph only.
    """
    count, n, _ = positions.shape
    if n == 2:
        yield np.s_[:], [[0, 1]]
        return
    distance = np.linalg.norm(positions[:, :, None] - positions[:, None], axis=3)
    joined = np.tile(np.arange(n) == n - 1, (count, 1))
    edges = np.empty((count, n - 1, 2), int)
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
    amplitudes = np.zeros((count, n, carriers, 2, 3))
    wrench = np.zeros((count, n, 6))
    for cases, tree in _trees(group.positions):
        for j, k in reversed(tree):
            pairs = group.pairs(j, k, cases)
            commanded = group.commanded[j]
            if not (components := np.count_nonzero(commanded)):
                continue
            posed = pairs
            command = group.wrench[cases, j] - wrench[cases, j]
            if components < 6:
                posed = pairs._replace(
                    maps=pairs.maps.compress(commanded, 1), levers=pairs.levers.compress(commanded, 1)
                )
                command = command.compress(commanded, 1)
            found = allocator(posed, command)
            given = pairs.wrench(found)
            if np.count_nonzero(posed.misses(found, command, 1e-6)):
                raise AllocationError(
                    f"bodies {j} and {k} cannot give each other this wrench: in this pose their coils do not drive "
                    "every commanded component; leave those components free"
                )
            amplitudes[cases, j, j] = found[:, 0]
            amplitudes[cases, k, j] = found[:, 1]
            wrench[cases, j] += given
            if k < n - 1:
                wrench[cases, k] += reacted(pairs.r, given[..., None])[..., 0]
    return amplitudes, wrench[:, :-1].copy()
