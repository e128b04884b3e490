"""The paper's map from the dipole model's wrench to the true one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.coil_model.protocol import CoilModel, coil_model
from magswarm_env.base.checks import Array
from magswarm_env.physics.coil import Coil, checked_coil
from magswarm_env.physics.coupling_matrix import checked_poses


class FarFieldMap(NamedTuple):
    """Attributes:
    matrix: (..., 6, 6) `G Q⁺`, in SI. It is exact only for a lifted block in the row space of Q.
    residual: (...) what it misses, `‖G − G Q⁺ Q‖ / ‖G‖`, with torque rows divided by the distance.
    """

    matrix: Array
    residual: Array


def far_field_map(
    r: ArrayLike, rot_j: ArrayLike, rot_k: ArrayLike, coil: Coil, model: str | CoilModel = "exact"
) -> FarFieldMap:
    """The map from the dipole coupling Q to `model`'s coupling G, at poses as `coupling` takes them."""
    batch, r, rot_j, rot_k = checked_poses(r, rot_j, rot_k)
    levers = np.where(np.arange(6) < 3, 1.0, np.linalg.norm(r, axis=1, keepdims=True))[..., None]
    coil = checked_coil(coil)
    g = coil_model(model).flat_coupling(r, rot_j, rot_k, coil, coil) / levers
    q = coil_model("dipole").flat_coupling(r, rot_j, rot_k, coil, coil) / levers
    matrix = g @ np.linalg.pinv(q, rtol=1e-9)
    residual = np.linalg.matrix_norm(g - matrix @ q) / np.linalg.matrix_norm(g)
    return FarFieldMap((levers * matrix / levers.mT).reshape(*batch, 6, 6), residual.reshape(batch)[()])
