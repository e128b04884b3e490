"""Which bodies are near each other."""

from collections.abc import Callable

import numpy as np

from magswarm_env.base.arrays import AnyArray, join, like, summed
from magswarm_env.base.checks import Array

FEW = 64  # up to this many bodies, looking at every pair is quicker than a search


class PairList:
    """Fixed pairs among n bodies, for back ends whose shapes cannot change. Its cost is linear in the pairs.

    Attributes:
        j, k: (pairs,) the bodies.
    """

    def __init__(self, j: Array, k: Array, n: int) -> None:
        self.j = j
        self.k = k
        ends = np.concatenate([j, k])
        order = np.argsort(ends, kind="stable")
        counts = np.bincount(ends, minlength=n)
        self._slots = np.full((n, counts.max()), len(ends))
        self._slots[np.arange(counts.max()) < counts[:, None]] = order

    def across(self, of_bodies: AnyArray) -> AnyArray:
        """(lanes, pairs, ...) that of j less that of k."""
        return of_bodies[:, self.j] - of_bodies[:, self.k]

    def by_body(self, on_j: AnyArray, on_k: AnyArray, blank: float = 0.0) -> AnyArray:
        """(lanes, n, slots, ...) what each body gets from its pairs (lanes, pairs, ...), and else `blank`."""
        spare = like(np.full((len(on_j), 1, *on_j.shape[2:]), blank), on_j)
        return join([on_j, on_k, spare], axis=1)[:, self._slots]

    def total(self, on_j: AnyArray, on_k: AnyArray) -> AnyArray:
        """(lanes, n, ...) the sums of those."""
        return summed(self.by_body(on_j, on_k), 2)


# From a distance [m] to a list with all pairs within it. None has the kernels search for them anew.
Neighbours = Callable[[float], PairList] | None


def close_pairs(positions: Array, reach: float) -> Array:
    """(pairs, 2) indices, the lower first, of `positions` (n, 3) that are within `reach` of each other."""
    if len(positions) <= FEW:
        return np.argwhere(np.triu(np.linalg.norm(positions[:, None] - positions, axis=2) <= reach, 1))
    from scipy.spatial import KDTree

    return KDTree(positions, balanced_tree=False).query_pairs(reach, output_type="ndarray")


def has_more_pairs(positions: Array, reach: float, most: int) -> bool:
    """Whether `close_pairs` would find more than `most`. This counts them without keeping them."""
    count = len(positions)
    if count * (count - 1) // 2 <= most:
        return False
    from scipy.spatial import KDTree

    tree = KDTree(positions, balanced_tree=False)
    return bool((tree.count_neighbors(tree, reach) - count) // 2 > most)
