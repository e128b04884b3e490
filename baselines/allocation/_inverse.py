"""Dipole inversion: fix one body's amplitudes by a rule, and solve a linear system for the other's."""

import numpy as np

from baselines.allocation._pair import Pairs, balanced, loads
from magswarm_env._checks import Array

_DAMPING = 1e-11  # of the normal equations, relative: a row that the pair cannot drive is left out


def _fixed_amplitudes(pairs: Pairs) -> Array:
    """(N, sin|cos, 3) a rotating dipole for k.

    Two windings take the sine and the cosine. Three turn it in a plane at 45° to the line of sight:
    one that held the line of sight, or stood square to it, would lose a row of the wrench.
    """
    if pairs.coils[1].axes == 2:
        return np.broadcast_to(np.eye(2, 3), (len(pairs.r), 2, 3))
    sight = np.vecmat(pairs.r, pairs.rotations[:, 1]) / np.linalg.norm(pairs.r, axis=1, keepdims=True)
    across = np.cross(sight, np.eye(3)[np.abs(sight).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return np.stack([(sight + across) / np.sqrt(2), np.cross(sight, across)], axis=1)


def invert(pairs: Pairs, command: Array) -> Array:
    """Amplitudes that give `command` (N, rows), with both bodies equally near their peaks."""
    fixed, levers = _fixed_amplitudes(pairs), pairs.levers
    system = (fixed[:, None] @ pairs.maps).reshape(*command.shape, 6) / levers[..., None]
    normal = system @ system.mT
    # The floor follows the dipole law, so that a geometry in which no row can be driven gives no drive.
    size = np.trace(normal, axis1=1, axis2=2) + (1e-7 / np.vecdot(pairs.r, pairs.r) ** 2) ** 2
    normal += (_DAMPING * size)[:, None, None] * np.eye(command.shape[1])
    solved = system.mT @ np.linalg.solve(normal, (command / levers)[..., None])
    amplitudes = np.stack([solved.reshape(-1, 2, 3), fixed], axis=1)
    return balanced(amplitudes, loads(amplitudes, pairs.coils))
