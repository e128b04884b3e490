"""A task at the level of force: the linear model that a law sees, and the most that the coils can give it."""

from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.dynamics.forms import CoilRig
from magswarm_env.tasks import Task

_SWEEPS = 200
_STARTS = 4


class LinearModel(NamedTuple):
    """Near the target, `ẋ = A x + B u`. x is the m errors [m, rad] and then their rates, and u their accelerations.

    u is what a law commands and an allocator delivers [m/s², rad/s²]. The estimator and the delay are not in it.

    Attributes:
        names: Of the m coordinates.
        A: (2m, 2m).
        B: (2m, m).
        held_A: (2m, 2m) with `held_B` (2m, m), the same from hold to hold, for a u that is constant through each.
        mass: (m, m) the forces [N] and torques [N·m] that u takes are `mass @ u`. An edge's force acts on its second
            body, and the opposite on its first.
    """

    names: tuple[str, ...]
    A: Array
    B: Array
    held_A: Array
    held_B: Array
    mass: Array


class ForceLimits(NamedTuple):
    """The `least` and the `most` mean acceleration (..., m) that the coils can give each coordinate [m/s², rad/s²].

    Each takes every winding at its peak, and leaves the other coordinates to move as they will. Wheels are left out.
    """

    least: Array
    most: Array


def free_motion(task: Task, coordinates: Coordinates) -> tuple[Array, Array]:
    """(3m, 3m) the rates of the errors, of their rates and of a steady acceleration; and their change over a hold."""
    from scipy.linalg import expm

    m = coordinates.size
    moved = coordinates.displacements(np.eye(m))
    orbit = task.orbit.matrix[3:] if task.orbit else np.zeros((3, 6))
    drag = np.array([[body.drag] for body in task.bodies])
    whole = np.eye(3 * m, k=m)
    whole[m : 2 * m, :m] = coordinates.gather(np.matvec(orbit[:, :3], moved)).T
    whole[m : 2 * m, m : 2 * m] = coordinates.gather(np.matvec(orbit[:, 3:], moved) - drag * moved).T
    return whole, expm(whole * task.hold)


def linear_model(task: Task, coordinates: Coordinates, mobility: Array, mass: Array) -> LinearModel:
    """For bodies of `mass` (n,) [kg], with inverse inertias `mobility` (n, 3, 3) in the world frame."""
    m = coordinates.size
    whole, held = free_motion(task, coordinates)
    of_bodies = coordinates.gather(np.eye(3 * len(mass)).reshape(-1, len(mass), 3))
    yields = of_bodies.T @ (of_bodies / np.repeat(mass, 3)[:, None])
    turned = np.matvec(mobility, coordinates.angular(np.eye(m)))
    yields += coordinates.gather(np.zeros_like(turned), turned)
    scale = 1 / np.sqrt(np.outer(yields.diagonal(), yields.diagonal()))  # masses and inertias are far apart in size
    inverse = scale * np.linalg.pinv(scale * yields, rtol=1e-10, hermitian=True)
    x, u = slice(2 * m), slice(2 * m, None)
    return LinearModel(coordinates.names, whole[x, x], whole[x, u], held[x, x], held[x, u], inverse)


def quadratic_forms(rig: CoilRig, forms: Array) -> Array:
    """(lanes, m, 3n, 3n) symmetric, in all bodies' amplitudes on one wave, from the pairs' (lanes, pairs, 9, m)."""
    lanes, _, _, m = forms.shape
    n = len(rig.peaks)
    half = np.zeros((lanes, m, n, 3, n, 3))
    for pair, form in zip(rig.pairs, forms.transpose(1, 0, 3, 2), strict=True):
        half[:, :, pair["k"], :, pair["j"]] = form.reshape(lanes, m, 3, 3) / 2
    square = half.reshape(lanes, m, 3 * n, 3 * n)
    return square + square.mT


def greatest(forms: Array) -> Array:
    """(...) the most that quadratic `forms` (..., 3n, 3n) give with each winding within its peak.

    A winding's sine and cosine are one complex number. Each body in turn takes the phases that are best beside the
    others', from a few fixed starts. So the figure can be reached, and is the maximum unless every start misses it.
    """
    size = forms.shape[-1]
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (size, _STARTS))
    waves = np.broadcast_to(np.exp(1j * phases), (*forms.shape[:-1], _STARTS)).copy()
    for _ in range(_SWEEPS):
        for body in range(0, size, 3):
            waves[..., body : body + 3, :] = np.exp(1j * np.angle(forms[..., body : body + 3, :] @ waves))
    return (waves.conj() * (forms @ waves)).real.sum(axis=-2).max(axis=-1)
