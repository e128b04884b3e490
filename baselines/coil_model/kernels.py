"""The learned model and the truth that it is held against, compiled."""

import math
from typing import Any

import numpy as np

from baselines.coil_model.pose import NEAREST, OUTPUTS, Shape, axes_at, features, residual
from baselines.network import Network, forward
from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import WIDTH, Pack, formula, load_all, store, store_all, store_lane
from magswarm_env.kernels.jit import kernel, stack
from magswarm_env.kernels.threads import share
from magswarm_env.kernels.vectors import (
    Vector,
    add,
    add_scaled,
    apply,
    column,
    cross,
    norm,
    put_row,
    scale,
    sub,
    vector,
)
from magswarm_env.physics.coil import windings
from magswarm_env.physics.loops import dipole_wrench, thick_wrench

TRUTH_TOLERANCE = 1e-7


@formula
def _sight(placed: Array, nearest: float) -> tuple[Pack, tuple[Pack, Vector, Vector, Vector]]:
    """One over the distance, and the arguments of `features`, for eight `placed` pairs of windings."""
    apart, a, b = (load_all(placed, first, 3) for first in (0, 3, 6))
    near = 1.0 / norm(apart)
    return near, ((nearest * near) * (nearest * near), scale(apart, near), a, b)


@formula
def _put_features(inputs: Array, placed: Array, nearest: float) -> None:
    store_all(inputs, features(*_sight(placed, nearest)[1]))


@formula
def _residual(outputs: Array, placed: Array, nearest: float) -> tuple[Pack, ...]:
    return residual(load_all(outputs, 0, OUTPUTS), *_sight(placed, nearest)[1])


@formula
def _wrench(outputs: Array, placed: Array, nearest: float) -> tuple[Pack, ...]:
    """The learned wrench about the centre of the target's body."""
    apart, a, b, arm = (load_all(placed, first, 3) for first in (0, 3, 6, 9))
    near, extra, (f, t) = _sight(placed, nearest)[0], _residual(outputs, placed, nearest), dipole_wrench(apart, a, b)
    cube = near * near * near
    f, t = add_scaled(f, extra[:3], cube * near), add_scaled(t, extra[3:], cube)
    return f + add(t, cross(arm, f))


@kernel
def learned_couplings(r: Array, rot_j: Array, rot_k: Array, pair: Any, scratch: Array, g: Array) -> None:
    """Write G into `g`, which is zero. `pair` is both coils' `WINDING`s, the least distance and the network.

    All pairs of windings of all poses go through the network in a row, eight at a time.
    """
    coil_j, coil_k, nearest, packed = pair
    axes_j, axes_k = 3 if coil_j[2].radius > 0.0 else 2, 3 if coil_k[2].radius > 0.0 else 2
    placed, wrench, where, lane = stack(12), stack(6), stack(2), 0
    for i in range(12):
        store(placed, i, 1.0)
    for i in range(len(r)):
        for v in range(axes_j):
            arm, b = apply(rot_j[i], vector(coil_j[v].offset)), column(rot_j[i], v)
            for w in range(axes_k):
                apart = sub(add(vector(r[i]), arm), apply(rot_k[i], vector(coil_k[w].offset)))
                store_lane(placed, lane, apart + column(rot_k[i], w) + b + arm)
                where[0, lane], where[1, lane], lane = i, 3 * w + v, lane + 1
                if lane == WIDTH or (i == len(r) - 1 and v == axes_j - 1 and w == axes_k - 1):
                    _put_features(scratch[0], placed, nearest)
                    forward(packed, scratch)
                    store_all(wrench, _wrench(scratch[-1], placed, nearest))
                    for each in range(lane):
                        for component in range(6):
                            g[int(where[0, each]), component, int(where[1, each])] = wrench[component, each]
                    lane = 0


@kernel
def _residuals(poses: Array, coils: Array, packed: Any, scratch: Array, true: Array, learned: Array) -> None:
    placed, wrench = stack(9), stack(6)
    for i in range(9):
        store(placed, i, 1.0)
    for first in range(0, len(poses), WIDTH):
        count = min(WIDTH, len(poses) - first)
        for lane in range(count):
            nearness, angles = poses[first + lane, 0], poses[first + lane, 1:]
            cos = math.cos(angles[0]), math.cos(angles[1]), math.cos(angles[2])
            sin = math.sin(angles[0]), math.sin(angles[1]), math.sin(angles[2])
            e, a, b = axes_at(cos, sin)
            d, u = NEAREST / math.sqrt(nearness), (0.0, -sin[2], cos[2])
            f, t = thick_wrench(scale(e, d), a, coils[1], u, cross(b, u), coils[0], TRUTH_TOLERANCE)
            far_f, far_t = dipole_wrench(e, a, b)
            put_row(true, first + lane, sub(scale(f, d**4), far_f) + sub(scale(t, d**3), far_t))
            store_lane(placed, lane, scale(e, d) + a + b)
        _put_features(scratch[0], placed, NEAREST)
        forward(packed, scratch)
        store_all(wrench, _residual(scratch[-1], placed, NEAREST))
        for lane in range(count):
            for component in range(6):
                learned[first + lane, component] = wrench[component, lane]


def residuals(poses: Array, shape: Shape, network: Network) -> tuple[Array, Array]:
    """The true and the learned `residual`, each (N, 6), at `poses` (N, 4)."""
    true, learned = np.empty((2, len(poses), 6))
    coils, poses = np.array([windings(coil)[0] for coil in shape.coils()]), np.ascontiguousarray(poses, float)
    share(
        lambda p: _residuals(poses[p], coils, network.packed, network.scratch(), true[p], learned[p]), len(poses), 8192
    )
    return true, learned
