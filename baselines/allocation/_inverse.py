"""Dipole inversion: fix one body's amplitudes by a rule, and solve a linear system for the other's."""

import numpy as np

from baselines.allocation._pair import Pairs, balanced, loads
from magswarm_env._checks import Array

_DAMPING = 1e-11  # of the normal equations, relative: a row that the pair cannot drive is left out


def _fixed_amplitudes(pairs: Pairs, roll: float) -> Array:
    """(N, sin|cos, 3) a rotating dipole for k.

    Two windings take the sine and the cosine. Three turn it in a plane at 45° to the line of sight:
    one that held the line of sight, or stood square to it, would lose a row of the wrench. That plane is rolled about
    the line of sight by `roll` [rad].
    """
    if pairs.coils[1].axes == 2:
        return np.broadcast_to(np.eye(2, 3), (len(pairs.r), 2, 3))
    sight = np.vecmat(pairs.r, pairs.rotations[:, 1]) / np.linalg.norm(pairs.r, axis=1, keepdims=True)
    across = np.cross(sight, np.eye(3)[np.abs(sight).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    across = np.cos(roll) * across + np.sin(roll) * np.cross(sight, across)
    return np.stack([(sight + across) / np.sqrt(2), np.cross(sight, across)], axis=1)


def _solve(pairs: Pairs, command: Array, roll: float) -> Array:
    fixed, levers = _fixed_amplitudes(pairs, roll), pairs.levers
    system = (fixed[:, None] @ pairs.maps).reshape(*command.shape, 6) / levers[..., None]
    normal = system @ system.mT
    # The floor follows the dipole law, so that a geometry in which no row can be driven gives no drive.
    size = np.trace(normal, axis1=1, axis2=2) + (1e-7 / np.vecdot(pairs.r, pairs.r) ** 2) ** 2
    normal += (_DAMPING * size)[:, None, None] * np.eye(command.shape[1])
    inverse, wanted = system.mT @ np.linalg.inv(normal), (command / levers)[..., None]
    solved = inverse @ wanted
    solved += inverse @ (wanted - system @ solved)  # takes the damping's bias out of the rows that can be driven
    return np.stack([solved.reshape(-1, 2, 3), fixed], axis=1)


def _missed(pairs: Pairs, command: Array, amplitudes: Array) -> Array:
    lost, asked = (pairs.wrench(amplitudes) - command) / pairs.levers, command / pairs.levers
    return np.flatnonzero(np.vecdot(lost, lost) > 1e-14 * np.vecdot(asked, asked))


def invert(pairs: Pairs, command: Array) -> Array:
    """Amplitudes that give `command` (N, rows), with both bodies equally near their peaks."""
    amplitudes = _solve(pairs, command, 0.0)
    # Near by, a few poses make the system singular for one plane of k's dipole, though not for another.
    for roll in (1.0, 2.0) if pairs.coils[1].axes == 3 else ():
        if len(again := _missed(pairs, command, amplitudes)):
            amplitudes[again] = _solve(pairs.take(again), command[again], roll)
    return balanced(amplitudes, loads(amplitudes, pairs.coils))
