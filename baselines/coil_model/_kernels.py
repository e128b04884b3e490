"""The learned model and the truth that it is held against, compiled."""

import math
from typing import Any

import numpy as np

from baselines._network import Network, forward, put_inputs
from baselines.coil_model._pose import NEAREST, Shape, axes_at, features, residual
from magswarm_env._checks import Array
from magswarm_env._coil import windings
from magswarm_env._jit import inline, kernel
from magswarm_env._threads import share
from magswarm_env.physics._loops import dipole_wrench, thick_wrench
from magswarm_env.physics._vectors import Vector, add, apply, column, cross, norm, put_row, scale, sub, vector

TRUTH_TOLERANCE = 1e-7


@inline
def _learned(nearness: float, e: Vector, a: Vector, b: Vector, packed: Any, scratch: Array) -> tuple[Any, ...]:
    put_inputs(scratch, features(nearness, e, a, b))
    forward(packed[0], packed[1], scratch)
    o = scratch[-1, 0]
    return residual((o[0], o[1], o[2], o[3], o[4], o[5], o[6], o[7]), nearness, e, a, b)


@kernel
def learned_couplings(r: Array, rot_j: Array, rot_k: Array, pair: Any, scratch: Array, g: Array) -> None:
    """Write G into `g`, which is zero. `pair` is both coils' `WINDING`s, the least distance and the network."""
    coil_j, coil_k, nearest, packed = pair
    for i in range(len(r)):
        for v in range(3 if coil_j[2].radius > 0.0 else 2):
            arm, b = apply(rot_j[i], vector(coil_j[v].offset)), column(rot_j[i], v)
            for w in range(3 if coil_k[2].radius > 0.0 else 2):
                apart = sub(add(vector(r[i]), arm), apply(rot_k[i], vector(coil_k[w].offset)))
                a, near = column(rot_k[i], w), 1.0 / norm(apart)
                extra = _learned((nearest * near) ** 2, scale(apart, near), a, b, packed, scratch)
                f, t = dipole_wrench(apart, a, b)
                f, t = add(f, scale(extra[:3], near**4)), add(t, scale(extra[3:], near**3))
                wrench = f + add(t, cross(arm, f))
                for component in range(6):
                    g[i, component, 3 * w + v] = wrench[component]


@kernel
def _residuals(poses: Array, coils: Array, packed: Any, scratch: Array, true: Array, learned: Array) -> None:
    for i in range(len(poses)):
        nearness, angles = poses[i, 0], poses[i, 1:]
        cos = math.cos(angles[0]), math.cos(angles[1]), math.cos(angles[2])
        sin = math.sin(angles[0]), math.sin(angles[1]), math.sin(angles[2])
        e, a, b = axes_at(cos, sin)
        d, u = NEAREST / math.sqrt(nearness), (0.0, -sin[2], cos[2])
        f, t = thick_wrench(scale(e, d), a, coils[1], u, cross(b, u), coils[0], TRUTH_TOLERANCE)
        far_f, far_t = dipole_wrench(e, a, b)
        put_row(true, i, sub(scale(f, d**4), far_f) + sub(scale(t, d**3), far_t))
        put_row(learned, i, _learned(nearness, e, a, b, packed, scratch))


def residuals(poses: Array, shape: Shape, network: Network) -> tuple[Array, Array]:
    """The true and the learned `residual`, each (N, 6), at `poses` (N, 4)."""
    true, learned = np.empty((2, len(poses), 6))
    coils, poses = np.array([windings(coil)[0] for coil in shape.coils()]), np.ascontiguousarray(poses, float)
    share(
        lambda p: _residuals(poses[p], coils, network.packed, network.scratch(), true[p], learned[p]), len(poses), 8192
    )
    return true, learned
