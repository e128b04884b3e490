"""Every pair of a group's bodies at once, for a batch of groups."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from baselines.allocation.pair import Pairs, component, pose_pairs, unit_power
from baselines.coil_model.protocol import CoilModel
from magswarm_env.base.arrays import clip, length, namespace
from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import kernel
from magswarm_env.physics import Coil
from magswarm_env.physics.coupling_matrix import reacted

_EVERY_COMPONENT = np.ones(9, bool)


@functools.cache
def link_ends(n: int) -> Array:
    """(pairs, j|k) every two of n bodies. Not to be changed."""
    return np.array(list(itertools.combinations(range(n), 2)))


def like_pairs(coils: Sequence[Coil], ends: Iterable[Sequence[int]]) -> dict[tuple[Coil, Coil], list[int]]:
    """The indices of the pairs with these `ends`, by the coils of j and k."""
    kinds = defaultdict(list)
    for pair, (j, k) in enumerate(ends):
        kinds[coils[j], coils[k]].append(pair)
    return dict(kinds)


@functools.lru_cache(maxsize=64)
def like_links(coils: tuple[Coil, ...]) -> dict[tuple[Coil, Coil], list[int]]:
    """`like_pairs` of all `link_ends`. Not to be changed."""
    return like_pairs(coils, link_ends(len(coils)).tolist())


def beyond(r: Array, nearest: Array) -> Array:
    """Separations `r` (..., pairs, 3), each stretched to its `nearest` (pairs,) if a wild estimate has it nearer."""
    r = namespace(r).where(r.any(axis=-1, keepdims=True), r, np.array([1e-9, 0.0, 0.0]))
    return r * clip(nearest / length(r), 1.0)[..., None]


@kernel
def _wrench(maps: Array, ends: Array, amplitudes: Array, out: Array) -> None:
    for case in range(len(maps)):
        for pair in range(len(ends)):
            j, k = ends[pair, 0], ends[pair, 1]
            for c in range(9):
                value = 0.0
                for carrier in range(amplitudes.shape[2]):
                    value += component(maps[case, pair, c], amplitudes[case, j, carrier], amplitudes[case, k, carrier])
                if c < 3:
                    out[case, k, c] -= value
                if c < 6:
                    out[case, j, c] += value
                else:
                    out[case, k, c - 3] += value


class Links(NamedTuple):
    """The pairs of `link_ends` in N groups. Amplitudes are (N, n, carriers, sin|cos, 3) [A·m²], in the body frames.

    Attributes, each in C order:
        r: (N, pairs, 3) position of j less that of k [m].
        rotations: (N, n, 3, 3).
        coils: One for each body.
        maps: (N, pairs, 9, 3, 3) the force on j, the torque on j and that on k, as `Pairs` has them.
    """

    r: Array
    rotations: Array
    coils: tuple[Coil, ...]
    maps: Array

    @property
    def levers(self) -> Array:
        """(N,) each group's size, which divides a torque to make it a force [m]."""
        return np.linalg.norm(self.r, axis=2).max(axis=1)

    def wrench(self, amplitudes: Array) -> Array:
        """(N, n, 6) the mean wrench that `amplitudes` give each body on this model."""
        out = np.zeros((*amplitudes.shape[:2], 6))
        _wrench(self.maps, link_ends(len(self.coils)), np.ascontiguousarray(amplitudes), out)
        return out

    def forms(self, case: int) -> Array:
        """(n, 6, 3n, 3n) every component of one group as a symmetric form in all amplitudes, each at unit power."""
        n = len(self.coils)
        scales = unit_power(self.coils)
        forms = np.zeros((n, 6, n, 3, n, 3))
        for pair, (j, k) in enumerate(link_ends(n)):
            on_j = self.maps[case, pair, :6] * np.outer(scales[k], scales[j]) / 2
            forms[j, :, k, :, j] = on_j
            forms[k, :, k, :, j] = reacted(self.r[case, pair], on_j.reshape(6, 9)).reshape(6, 3, 3)
        half = forms.reshape(n, 6, 3 * n, 3 * n)
        return half + half.mT

    def take(self, chosen: Array | list[int] | slice) -> "Links":
        """Some of the groups."""
        return Links(self.r[chosen], self.rotations[chosen], self.coils, self.maps[chosen])

    def pairs(self, like: list[int]) -> Pairs:
        """One entry of `like_links`, group by group, with all six components on j."""
        ends = link_ends(len(self.coils))[like]
        r = self.r.take(like, axis=1).reshape(-1, 3)
        rotations = self.rotations.take(ends, axis=1).reshape(-1, 2, 3, 3)
        maps = self.maps[:, :, :6].take(like, axis=1).reshape(-1, 6, 3, 3)
        levers = np.where(np.arange(6) < 3, 1.0, np.linalg.norm(r, axis=1, keepdims=True))
        j, k = ends[0]
        return Pairs(r, rotations, (self.coils[j], self.coils[k]), maps, levers)


def pose_links(model: CoilModel, r: Array, rotations: Array, coils: tuple[Coil, ...]) -> Links:
    """Evaluate `model`. The arguments are the attributes of `Links`."""
    ends = link_ends(len(coils))
    maps = np.empty((len(r), len(ends), 9, 3, 3))
    for kind, like in like_links(coils).items():
        turned = rotations.take(ends[like], axis=1).reshape(-1, 2, 3, 3)
        pairs = pose_pairs(model, r.take(like, axis=1).reshape(-1, 3), turned, kind, _EVERY_COMPONENT)
        maps[:, like] = pairs.maps.reshape(len(r), len(like), 9, 3, 3)
    return Links(np.ascontiguousarray(r), np.ascontiguousarray(rotations), coils, maps)
