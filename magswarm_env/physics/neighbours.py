"""Which bodies are near each other."""

import numpy as np

from magswarm_env.base.checks import Array

FEW = 64  # up to this many bodies, looking at every pair is quicker than a search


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
