"""The coil models that allocators work on, behind one signature."""

from typing import NamedTuple, Protocol

import numpy as np

from baselines.coil_model.learned import LearnedCoupling, shipped_model
from magswarm_env.base.checks import Array, choose
from magswarm_env.physics import Coil
from magswarm_env.physics.coupling_matrix import flat_coupling


class CoilModel(Protocol):
    """What `LearnedCoupling` and the physical models have in common."""

    def flat_coupling(self, r: Array, rot_j: Array, rot_k: Array, coil_j: Coil, coil_k: Coil) -> Array:
        """G (N, 6, 9) for poses that are finite, flat and in C order. It refuses bodies that are too near."""

    def nearest(self, coil: Coil, coil_k: Coil | None = None) -> float:
        """The least distance between two windings' centres at which it holds, contact aside [m]."""


class _Physical(NamedTuple):
    exact: bool

    def flat_coupling(self, r: Array, rot_j: Array, rot_k: Array, coil_j: Coil, coil_k: Coil) -> Array:
        return flat_coupling(r, rot_j, rot_k, coil_j, coil_k, self.exact)

    def nearest(self, coil: Coil, coil_k: Coil | None = None) -> float:
        return 0.0


def coil_model(model: str | CoilModel) -> CoilModel:
    """From "exact", "dipole", "learned" or a network of the user's."""
    if isinstance(model, LearnedCoupling | _Physical):
        return model
    name = choose("model", model, ("exact", "learned", "dipole"))
    return shipped_model() if name == "learned" else _Physical(name == "exact")


def safe_distance(model: CoilModel, coil_j: Coil, coil_k: Coil) -> float:
    """How far apart two bodies' centres must be for `model` to hold at any attitude, contact aside [m]."""
    offsets = (np.linalg.norm(np.atleast_2d(coil.offset), axis=1).max() for coil in (coil_j, coil_k))
    nearest = model.nearest(coil_j, coil_k)
    return float(nearest + sum(offsets)) if nearest else 0.0
