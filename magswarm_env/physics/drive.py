"""Alternating drive: mean wrench, ripple, power and the peak limit.

Amplitudes are `(..., carrier, sin|cos, axis)` in A·m², body frame, with three axes: a body drives
`μ(t) = Σ s sin ωt + c cos ωt`. `g` is a coupling matrix `(..., 6, 9)`.
"""

import numpy as np
from numpy.typing import ArrayLike

from magswarm_env.base.checks import Array, InputError, finite_array
from magswarm_env.physics.coil import Coil
from magswarm_env.physics.coupling_matrix import MU0_OVER_4PI


def _amplitudes(name: str, value: ArrayLike) -> Array:
    array = finite_array(name, value, (..., 2, 3))
    if array.ndim < 3:
        raise InputError(f"{name} must have shape (..., carriers, 2, 3), got {array.shape}")
    return array


def _products(g: ArrayLike, amplitudes_j: ArrayLike, amplitudes_k: ArrayLike) -> Array:
    """(..., carrier, k's sin|cos, j's sin|cos, 6): half the wrench of each pair of amplitudes."""
    g = finite_array("g", g, (..., 6, 9))
    j, k = _amplitudes("amplitudes_j", amplitudes_j), _amplitudes("amplitudes_k", amplitudes_k)
    if j.shape[-3] != k.shape[-3]:
        raise InputError(f"both bodies need the same carriers, got {j.shape[-3]} and {k.shape[-3]}")
    return 0.5 * MU0_OVER_4PI * np.einsum("...iwv,...caw,...cbv->...cabi", g.reshape(*g.shape[:-1], 3, 3), k, j)


def mean_wrench(g: ArrayLike, amplitudes_j: ArrayLike, amplitudes_k: ArrayLike) -> Array:
    """(..., 6) mean force [N] and torque [N·m] on j, world frame. Different carriers add nothing."""
    return np.einsum("...caai->...i", _products(g, amplitudes_j, amplitudes_k))


def ripple(g: ArrayLike, amplitudes_j: ArrayLike, amplitudes_k: ArrayLike) -> Array:
    """(..., carrier, 6, 2) the wrenches `[x y]` in each carrier's ripple `x cos 2ωt + y sin 2ωt`.

    The beats between different carriers are left out here; the resolved simulator has them.
    """
    p = _products(g, amplitudes_j, amplitudes_k)
    return np.stack([p[..., 1, 1, :] - p[..., 0, 0, :], p[..., 1, 0, :] + p[..., 0, 1, :]], axis=-1)


def ripple_supremum(xy: ArrayLike) -> Array:
    """(...) the largest norm over time of a ripple `(..., rows, 2)`. Pass force or torque rows alone."""
    return np.linalg.norm(finite_array("xy", xy, (..., 2)), ord=2, axis=(-2, -1))


def power(amplitudes: ArrayLike, coil: Coil) -> Array:
    """(...) mean power that one body's coil dissipates [W]."""
    return np.sum(_amplitudes("amplitudes", amplitudes) ** 2 * coil.power_weight, axis=(-3, -2, -1))


def winding_peaks(amplitudes: Array) -> Array:
    """(..., axes) the peak that each winding reaches, in the units of `amplitudes`, which are not checked."""
    return np.hypot(amplitudes[..., 0, :], amplitudes[..., 1, :]).sum(axis=-2)


def peak_load(amplitudes: ArrayLike, coil: Coil) -> Array:
    """(..., axes) each winding's amplitudes, summed over carriers, as a fraction of its peak."""
    wound = _amplitudes("amplitudes", amplitudes)[..., : coil.axes]
    return winding_peaks(wound) / coil.peak_dipole[: coil.axes]
