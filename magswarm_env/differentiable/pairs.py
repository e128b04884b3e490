"""Which pairs of bodies act on each other. Shapes cannot change, so a large lattice lists those near their targets."""

import functools
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.physics.neighbours import FEW, PairList, close_pairs
from magswarm_env.tasks import Task

_LEEWAY = 0.2  # of the exact coupling's range: how much nearer than their targets two bodies may come
_TIMES = 17  # at which the targets are looked at


class Interactions(NamedTuple):
    """Attributes:
    pairs: All that may interact. The first `near` of them may be within the range of the exact coupling.
    least: (pairs,) a distance under which the list may be wrong [m].
    """

    pairs: PairList
    near: int
    least: Array


def _places(task: Task) -> Array:
    """(times, n, 3) the mean starts, and the targets through the episode."""
    targets = task.resolved_target_motion.at(task.target_origin, np.linspace(0, task.horizon, _TIMES)).position
    return np.concatenate([[[body.mean_start for body in task.bodies]], targets])


def _leeway(task: Task) -> float:
    spread = 2 * np.sqrt(3) * max(body.start_spread for body in task.bodies)
    return max(_LEEWAY * task.ranges[0], spread) if task.ranges and not task.starts else np.inf


@functools.lru_cache(maxsize=16)
def pairs_within(task: Task, reach: float) -> PairList:
    """All of a few bodies' pairs. Of more, those whose targets come within `reach` [m] and the leeway."""
    n = len(task.bodies)
    if n <= FEW or _leeway(task) == np.inf:
        return PairList(*np.tril_indices(n, -1), n)
    found = np.concatenate([close_pairs(places, reach + _leeway(task)) for places in _places(task)])
    k, j = np.unique(found, axis=0).T
    return PairList(j, k, n)


def interactions(task: Task) -> Interactions:
    exact, cutoff = task.ranges or (np.inf, np.inf)
    listed = pairs_within(task, cutoff)
    apart = np.linalg.norm(listed.across(_places(task)), axis=2).min(axis=0) - _leeway(task)
    order = np.argsort(apart >= exact, kind="stable")
    least = apart if len(task.bodies) > FEW else np.where(apart < exact, 0.0, exact)
    pairs = PairList(listed.j[order], listed.k[order], len(task.bodies))
    return Interactions(pairs, int(np.count_nonzero(apart < exact)), least[order])
