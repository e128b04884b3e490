"""The learned model and the truth that it is held against, compiled."""

import math
from typing import NamedTuple

import numpy as np

from baselines.coil_model.pose import NEAREST, OUTPUTS, Shape, axes_at, features, residual
from baselines.network import Network, Packed, forward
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

# Where each vector starts in a pack of placed pairs of windings: the line between their centres, the source's axis, the
# target's axis, and the target's offset from its body's centre.
_APART = 0
_SOURCE_AXIS = 3
_TARGET_AXIS = 6
_ARM = 9
_PLACED = 12


class PairModel(NamedTuple):
    """One network's part in the learned model of two coils.

    Attributes:
        coil_j: (3,) `WINDING`s.
        coil_k: (3,) `WINDING`s.
        served: (3, 3) booleans: the pairs of windings, j's axis and then k's, that the network is for.
        nearest: The least distance between windings [m].
        network: Its weights.
    """

    coil_j: Array
    coil_k: Array
    served: Array
    nearest: float
    network: Packed


def _placed_pair(placed: Array) -> tuple[Vector, ...]:
    """The line between the windings, and the source's and the target's axes."""
    return tuple(load_all(placed, first, 3) for first in (_APART, _SOURCE_AXIS, _TARGET_AXIS))


def _sight(placed: Array, nearest: float) -> tuple[Pack, Vector, Vector, Vector]:
    """The arguments of `features`, for eight `placed` pairs of windings."""
    apart, a, b = _placed_pair(placed)
    near = 1.0 / norm(apart)
    return (nearest * near) * (nearest * near), scale(apart, near), a, b


@formula
def _put_features(inputs: Array, placed: Array, nearest: float) -> None:
    store_all(inputs, features(*_sight(placed, nearest)))


@formula
def _residual(outputs: Array, placed: Array, nearest: float) -> tuple[Pack, ...]:
    return residual(load_all(outputs, 0, OUTPUTS), *_sight(placed, nearest))


@formula
def _wrench(outputs: Array, placed: Array, nearest: float) -> tuple[Pack, ...]:
    """The learned wrench about the centre of the target's body."""
    apart, a, b = _placed_pair(placed)
    arm = load_all(placed, _ARM, 3)
    near = 1.0 / norm(apart)
    extra = _residual(outputs, placed, nearest)
    f, t = dipole_wrench(apart, a, b)
    cube = near * near * near
    f = add_scaled(f, extra[:3], cube * near)
    t = add_scaled(t, extra[3:], cube)
    return f + add(t, cross(arm, f))


@kernel
def learned_couplings(r: Array, rot_j: Array, rot_k: Array, model: PairModel, scratch: Array, g: Array) -> None:
    """Write the columns of G that the model serves into `g`.

    Those pairs of windings of all poses go through the network one after another, eight at a time.
    """
    coil_j, coil_k = model.coil_j, model.coil_k
    served = model.served
    left = 0
    for v in range(3):
        for w in range(3):
            left += len(r) * served[v, w]
    placed = stack(_PLACED)
    wrench = stack(6)
    where = stack(2)  # each slot's pose, and its column of G
    slot = 0
    for i in range(_PLACED):
        store(placed, i, 1.0)
    for i in range(len(r)):
        for v in range(3):
            arm = apply(rot_j[i], vector(coil_j[v].offset))
            b = column(rot_j[i], v)
            for w in range(3):
                if not served[v, w]:
                    continue
                apart = sub(add(vector(r[i]), arm), apply(rot_k[i], vector(coil_k[w].offset)))
                store_lane(placed, slot, apart + column(rot_k[i], w) + b + arm)
                where[0, slot] = i
                where[1, slot] = 3 * w + v
                slot += 1
                left -= 1
                if slot == WIDTH or left == 0:
                    _put_features(scratch[0], placed, model.nearest)
                    forward(model.network, scratch)
                    store_all(wrench, _wrench(scratch[-1], placed, model.nearest))
                    for each in range(slot):
                        for component in range(6):
                            g[int(where[0, each]), component, int(where[1, each])] = wrench[component, each]
                    slot = 0


@kernel
def _residuals(poses: Array, coils: Array, packed: Packed, scratch: Array, true: Array, learned: Array) -> None:
    placed = stack(_ARM)
    wrench = stack(6)
    for i in range(_ARM):
        store(placed, i, 1.0)
    for first in range(0, len(poses), WIDTH):
        count = min(WIDTH, len(poses) - first)
        for slot in range(count):
            nearness = poses[first + slot, 0]
            angles = poses[first + slot, 1:]
            cos = math.cos(angles[0]), math.cos(angles[1]), math.cos(angles[2])
            sin = math.sin(angles[0]), math.sin(angles[1]), math.sin(angles[2])
            e, a, b = axes_at(cos, sin)
            d = NEAREST / math.sqrt(nearness)
            u = (0.0, -sin[2], cos[2])
            f, t = thick_wrench(scale(e, d), a, coils[1], u, cross(b, u), coils[0], TRUTH_TOLERANCE)
            far_f, far_t = dipole_wrench(e, a, b)
            put_row(true, first + slot, sub(scale(f, d**4), far_f) + sub(scale(t, d**3), far_t))
            store_lane(placed, slot, scale(e, d) + a + b)
        _put_features(scratch[0], placed, NEAREST)
        forward(packed, scratch)
        store_all(wrench, _residual(scratch[-1], placed, NEAREST))
        for slot in range(count):
            for component in range(6):
                learned[first + slot, component] = wrench[component, slot]


class Residuals(NamedTuple):
    """Each is (N, 6), as `residual` gives it."""

    true: Array
    learned: Array


def residuals(poses: Array, shape: Shape, network: Network) -> Residuals:
    """At `poses` (N, 4)."""
    true, learned = np.empty((2, len(poses), 6))
    coils = np.array([windings(coil)[0] for coil in shape.coils()])
    poses = np.ascontiguousarray(poses, float)

    def work(part: slice) -> None:
        _residuals(poses[part], coils, network.packed, network.scratch(), true[part], learned[part])

    share(work, len(poses), 8192)
    return Residuals(true, learned)
