"""The allocation problem of two bodies on one carrier, for a batch of such pairs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from magswarm_env._checks import Array
from magswarm_env.physics import Coil, peak_load, reaction
from magswarm_env.physics._coupling import MU0_OVER_4PI

# `magswarm_env.physics.coupling` with its model chosen, or another function with those arguments.
CoilModel = Callable[..., Array]


class Pairs(NamedTuple):
    """Pairs of bodies j and k. Their amplitudes are (N, j|k, sin|cos, 3) [A·m²], in the body frames.

    Attributes:
        r: (N, 3) position of j less that of k [m].
        rotations: (N, 2, 3, 3) of j, then k.
        coils: Of j, then k.
        rows: (9,) which of the force on j, the torque on j and the torque on k are commanded.
        maps: (N, rows, 3, 3) each of those as a bilinear form in k's amplitude and j's.
    """

    r: Array
    rotations: Array
    coils: tuple[Coil, Coil]
    rows: Array
    maps: Array

    def wrench(self, amplitudes: Array) -> Array:
        """(N, rows) the mean wrench that `amplitudes` give on this model."""
        return np.einsum("nrwv,nwv->nr", self.maps, amplitudes[:, 1].mT @ amplitudes[:, 0])

    def levers(self) -> Array:
        """(N, rows) divides a row to make it a force: 1 for forces, the distance for torques [m]."""
        return np.where(np.arange(9)[self.rows] < 3, 1.0, np.linalg.norm(self.r, axis=1, keepdims=True))


# (pairs, the commanded rows) to amplitudes.
PairAllocator = Callable[[Pairs, Array], Array]


def pose_pairs(model: CoilModel, r: Array, rotations: Array, coils: tuple[Coil, Coil], rows: Array) -> Pairs:
    """Evaluate `model` at these poses."""
    g = model(r, rotations[:, 0], rotations[:, 1], coils[0], coil_k=coils[1])
    if rows[6:].any():
        g = np.concatenate([g, reaction(r, g)[:, 3:]], axis=1)
    maps = 0.5 * MU0_OVER_4PI * g[:, rows[: g.shape[1]]]
    return Pairs(r, rotations, coils, rows, maps.reshape(*maps.shape[:2], 3, 3))


def loads(amplitudes: Array, coils: tuple[Coil, Coil]) -> Array:
    """(N, j|k) the fullest winding of each body, as a fraction of its peak."""
    return np.stack([peak_load(amplitudes[:, [i]], coil).max(axis=1) for i, coil in enumerate(coils)], axis=1)


def balanced(amplitudes: Array, load: Array) -> Array:
    """The same wrench with both bodies at the geometric mean of `load` (N, j|k)."""
    gain = np.sqrt(np.divide(load[:, ::-1], load, out=np.zeros_like(load), where=load > 0))
    return amplitudes * gain[..., None, None]


def within_peak(amplitudes: Array, coils: tuple[Coil, Coil], allowance: Array) -> Array:
    """Keep each body within `allowance` (N, j|k) of its peak.

    A pair that is over first shifts effort to the body with room, then scales its wrench back along
    its direction.
    """
    load = loads(amplitudes, coils) / allowance
    scaled = balanced(amplitudes, load) / np.sqrt(np.maximum(load.prod(axis=1), 1.0))[:, None, None, None]
    return np.where(load.max(axis=1)[:, None, None, None] > 1, scaled, amplitudes)
