"""The coupling of fixed pairs of bodies, by the formulas of `physics.loops`.

The kernels choose each pair's number of nodes as they go. Here there is one rule for far pairs, and one that is enough
for bodies that touch. So that few nodes will do, they crowd toward the other coil, by a Möbius map of the circle.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from magswarm_env.base.arrays import AnyArray, join, like, matvec, namespace, parts, stack, summed, whole, widened
from magswarm_env.base.checks import Array
from magswarm_env.differentiable.backends import Backend
from magswarm_env.kernels.formula import larger, within
from magswarm_env.kernels.vectors import Vector, add, cross, norm, sub
from magswarm_env.physics.coil import Coil, windings
from magswarm_env.physics.loops import (
    COARSE,
    GAUSS,
    dipole_wrench,
    filaments,
    in_frame,
    loop_sizes,
    node_field,
    node_terms,
    place_node,
    ring,
    wrench_of_means,
)
from magswarm_env.tasks import Body, Task

_TOLERANCE = 1e-4  # of G, where the bodies touch
_FAR = 0.14  # the crowding up to which eight nodes will do


class _Filaments(NamedTuple):
    """Each (n, windings, filaments), in the body frames. Spare ones have no `share` of their winding's dipole."""

    radius: Array
    share: Array
    arm: Array  # with one more axis of 3 [m]


def _filaments_of(coil: Coil, gap: float) -> list[list[tuple[float, ...]]]:
    """For each winding, the radius, the share and the arm of each filament. Another coil is `gap` away at least."""
    found = []
    for axis, winding in zip(np.eye(3), windings(coil)[: coil.axes], strict=False):
        across, along = (range(*filaments(winding[name], gap, 10 * _TOLERANCE)) for name in ("thickness", "height"))
        own = []
        for a, b in itertools.product(across, along):
            radius, share = ring(winding["radius"], winding["thickness"], a)
            own.append((radius, share * GAUSS[b, 1], *winding["offset"] + axis * winding["height"] * GAUSS[b, 0]))
        found.append(own)
    return found


def _filament_table(bodies: Sequence[Body], exact: bool) -> _Filaments:
    gap = 2 * min(body.hull - body.coil.reach for body in bodies)
    coils = [body.coil if exact else body.coil.replace(thickness=0.0, height=0.0) for body in bodies]
    of_coils = {coil: _filaments_of(coil, gap) for coil in set(coils)}
    most = max(len(winding) for coil in of_coils.values() for winding in coil)
    table = np.zeros((len(bodies), max(coil.axes for coil in coils), most, 5))
    for own, coil in zip(table, coils, strict=True):
        own[..., 0] = of_coils[coil][0][0][0] / 2  # a spare one lies well within the coil
        for winding, found in zip(own, of_coils[coil], strict=False):
            winding[: len(found)] = found
    return _Filaments(table[..., 0], table[..., 1], table[..., 2:])


def _crowding(distance: AnyArray, source: AnyArray, target: AnyArray) -> AnyArray:
    """How far the Möbius map moves the circle's centre toward the source. Each node more shrinks the error by that."""
    nearness = within(target / larger(distance - source, 1e-3 * target), 0.0, 1.0)
    return nearness * (0.5 + 0.22 * nearness * nearness)


def _nodes_for(crowding: float) -> int:
    return 4 * math.ceil((2 + math.log(0.1 * _TOLERANCE) / math.log(crowding)) / 4)


class _Loops(NamedTuple):
    """Pairs of filaments, as `place_node` takes them, and the `crowding` of their nodes. Each is (lanes, loops)."""

    r: Vector
    axis: Vector
    source: AnyArray
    target: AnyArray
    crowding: AnyArray


def _means(loops: _Loops, nodes: int, backend: Backend) -> tuple[AnyArray, ...]:
    """Of `node_terms` round the target."""
    r, axis, source, target, crowding = loops
    a, b = (-part * crowding / norm(r) for part in r[:2])
    sizes = loop_sizes(r, axis, source, target)

    def terms(even: AnyArray) -> tuple[AnyArray, ...]:
        x, y = even[0], even[1]
        density = (1 + a * a + b * b + 2 * (a * x + b * y)) / (1 - a * a - b * b)
        cos, sin = a + (x + a) / density, b + (y + b) / density
        normal, outward = node_field(place_node(r, axis, sizes, cos, sin), r, axis, COARSE)
        return node_terms(normal / density, outward / density, cos, sin)

    angles = (np.arange(nodes) + 0.5) * 2 * np.pi / nodes
    return backend.mean(terms, like(np.column_stack([np.cos(angles), np.sin(angles)]), a), a)


class Coupling:
    """G of the pairs of a task's bodies with the indices `j` and `k` (pairs,), by the `exact` integral or as dipoles.

    Attributes:
        axes: The most windings that a body has.
    """

    def __init__(self, task: Task, j: Array, k: Array, exact: bool, backend: Backend) -> None:
        bodies = task.bodies
        self._backend = backend
        table = _filament_table(bodies, exact)
        self.axes = table.radius.shape[1]
        self._j = j
        self._k = k
        self._exact = exact
        self._has_arms = bool(table.arm.any())
        # The axes are the pair, k's winding, j's winding, k's filament and j's filament.
        self._target = _Filaments._make(part[j, None, :, None] for part in table)
        self._source = _Filaments._make(part[k, :, None, :, None] for part in table)
        self._shape = np.broadcast_shapes(self._target.radius.shape, self._source.radius.shape)
        hull, reach = np.array([(body.hull, body.coil.reach) for body in bodies]).T
        touching, at_target = hull[j] + hull[k], np.linalg.norm(task.target[j] - task.target[k], axis=1)
        most, usual = (_crowding(apart, reach[k], reach[j]).max(initial=0.1) for apart in (touching, at_target))
        self._nodes = _nodes_for(most)
        self._has_far_rule = usual < _FAR and self._nodes > _nodes_for(_FAR)

    def _loop_wrench(self, r: Vector, axis: Vector, u: Vector, v: Vector) -> tuple[Vector, Vector]:
        """As the kernels' `loop_wrench`."""
        backend = self._backend
        xp = namespace(r[0])
        source, target = (like(self._flat(each.radius[None]), r[0]) for each in (self._source, self._target))
        loops = _Loops(in_frame(r, u, v), in_frame(axis, u, v), source, target, _crowding(norm(r), source, target))

        def where_near(_: AnyArray, far: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
            return backend.tree_map(lambda *both: xp.where(is_near, *both), _means(loops, self._nodes, backend), far)

        if self._has_far_rule:
            is_near = loops.crowding > _FAR
            means = backend.repeat_for_all(where_near, _means(loops, _nodes_for(_FAR), backend), whole(is_near), 1)
        else:
            means = _means(loops, self._nodes, backend)
        return wrench_of_means(means, u, v, target)

    def _flat(self, values: AnyArray) -> AnyArray:
        """(lanes, loops) from what broadcasts to every pair of filaments."""
        return widened(values, (len(values), *self._shape)).reshape(len(values), math.prod(self._shape))

    def _vector(self, values: AnyArray) -> Vector:
        """The same for vectors along a last axis."""
        x, y, z = map(self._flat, parts(values))
        return x, y, z

    def _arms(self, rotation: AnyArray, filaments: _Filaments) -> Vector:
        return self._vector(matvec(rotation[:, :, None, None, None, None], like(filaments.arm, rotation)))

    def __call__(self, r: AnyArray, rotation: AnyArray) -> AnyArray:
        """(lanes, pairs, 6, axes, axes) by k's winding and j's, for `r` (lanes, pairs, 3) and each `rotation`."""
        of_j, of_k = rotation[:, self._j], rotation[:, self._k]
        axis = self._vector(of_k.mT[:, :, : self.axes, None, None, None])
        cyclic = join([of_j.mT, of_j.mT], axis=2)
        normal, u, v = (self._vector(cyclic[:, :, None, first : first + self.axes, None, None]) for first in range(3))
        apart = self._vector(r[:, :, None, None, None, None])
        if self._has_arms:
            arm = self._arms(of_j, self._target)
            apart = sub(add(apart, arm), self._arms(of_k, self._source))
        force, torque = self._loop_wrench(apart, axis, u, v) if self._exact else dipole_wrench(apart, axis, normal)
        if self._has_arms:
            torque = add(torque, cross(arm, force))
        share = like(self._flat((self._source.share * self._target.share)[None]), r)
        windings = len(r), *self._shape[:3], math.prod(self._shape[3:])
        return stack([summed((part * share).reshape(windings), -1) for part in force + torque], axis=2)
