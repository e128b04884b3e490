"""G for two bodies on a straight track, looked up instead of integrated.

If neither body turns, G depends on their separation along the track alone, and only the force along the track moves
them. If one turns on a bearing, G depends on its angle too, and the torque about the bearing counts. Those rows are
computed once on a fine grid by the same kernel as everywhere else. Cubics through four nodes each way then stay within
2e-5 of it up to contact, at a small part of the cost.
"""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import WIDTH, Pack, formula, load, spread, store
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import Vector, dot
from magswarm_env.physics.coil import Coil, windings
from magswarm_env.physics.coupling_matrix import couplings, reacted
from magswarm_env.physics.rotations import to_matrix, to_quaternion

# The grid is even in u = x / (|x| + contact), so it is finest where G changes fastest.
_DENSITY = 800  # nodes for a unit of u
_FARTHEST = 0.97  # u, which is 32 contact distances; beyond it G is integrated
_ANGLES = 256  # a power of two
_PLANAR = [0, 1, 3, 4]  # the columns of G for two windings on each body

# One pair of bodies that interact, and the row at which its nodes start among all tables. It has none if `nodes` is 0.
# `turner` is the one of them that turns, or −1.
PAIR = np.dtype(
    [*((name, "i8") for name in ("j", "k", "first", "nodes", "turner")), ("contact", "f8"), ("origin", "f8")]
)


def tabulate(
    coils: tuple[Coil, Coil],
    rotations: Array,
    beside: Array,
    contact: float,
    span: tuple[float, float],
    exact: bool,
    turner: int | None = None,
) -> tuple[Array, int, float]:
    """The table's rows (any, 8), its count of nodes along the track, and the first one's place on the grid.

    Without a `turner`, a node is two rows with the nine columns of the force. With one, it is a row for each angle,
    with the four columns of the force and then those of the torque on that body.

    Args:
        coils: Of j, then k. If one turns, neither has a third winding.
        rotations: (2, 3, 3) likewise. That of a `turner` is not read: it lies level.
        beside: (3,) position of j less that of k, but for x [m].
        contact: Distance at which they touch [m].
        span: Least and greatest x of j less that of k [m].
        exact: Or the dipole model.
        turner: 0 if j turns about z, and 1 if k does.
    """
    low, high = _DENSITY * np.clip(np.divide(span, np.abs(span) + contact), -_FARTHEST, _FARTHEST)
    grid = np.arange(np.floor(low) - 2, high + 3)
    x = contact * grid / (_DENSITY - np.abs(grid))
    r = np.column_stack([x, np.full((len(x), 2), beside[1:])])
    used = np.linalg.norm(r, axis=1) > contact * (1 - 12 / _DENSITY)
    angles = 1 if turner is None else _ANGLES
    r = r[used].repeat(angles, axis=0)
    poses = [np.tile(rotation, (len(r), 1, 1)) for rotation in rotations]
    if turner is not None:
        turns = to_matrix(to_quaternion(np.outer(np.arange(angles) * 2 * np.pi / angles, [0, 0, 1])))
        poses[turner] = np.tile(turns, (used.sum(), 1, 1))
    g = couplings(r, poses[0], poses[1], windings(coils[0]), windings(coils[1]), exact, 3e-6)
    if turner is None:
        values = np.pad(g[:, 0], ((0, 0), (0, 2 * WIDTH - 9)))
    else:
        g = g[..., _PLANAR]
        values = np.hstack([g[:, 0], (reacted(r, g) if turner else g)[:, 5]])
    nodes = np.zeros((len(x), values.size // max(used.sum(), 1) or WIDTH))
    nodes[used] = values.reshape(-1, nodes.shape[1])
    return nodes.reshape(-1, WIDTH), len(x), grid[0]


@inline
def place_in_table(pair: np.record, r: Vector) -> float:
    """Where `r` falls among the pair's nodes, or zero if its table does not cover that."""
    place = _DENSITY * r[0] / (abs(r[0]) + pair.contact) - pair.origin
    return place if 1.0 <= place < pair.nodes - 2 and dot(r, r) >= pair.contact * pair.contact else 0.0


@formula
def _cubic(rows: Array, at: tuple[int, ...], x: float) -> Pack:
    """Lagrange's cubic through nodes at −1, 0, 1 and 2."""
    a, b, c, d = (load(rows, row) * weight for row, weight in zip(at, _weights(x), strict=True))
    return (a + b) + (c + d)


@formula
def _weights(x: float) -> tuple[float, ...]:
    inner = x * (x - 1.0) * (1 / 6)
    outer = (x + 1.0) * (x - 2.0) * 0.5
    return inner * (2.0 - x), outer * (x - 1.0), -outer * x, inner * (x + 1.0)


@formula
def _plus(total: Pack, pack: Pack, weight: float) -> Pack:
    return total + pack * weight


@inline
def look_up(pair: np.record, place: float, rows: Array, out: Array) -> None:
    """Write the first row of G into `out` (2, 8). `rows` is all tables."""
    node = int(place)
    for half in range(2):
        row = pair.first + 2 * node + half
        store(out, half, _cubic(rows, (row - 2, row, row + 2, row + 4), place - node))


@inline
def look_up_turning(pair: np.record, place: float, rotation: Array, rows: Array, out: Array) -> None:
    """Write the first row of `out`, for a pair whose `turner` has this `rotation`."""
    turn = math.atan2(rotation[1, 0], rotation[0, 0]) * (_ANGLES / (2 * math.pi)) + _ANGLES
    node = int(place)
    angle = int(turn)
    weights = _weights(turn - angle)
    total = spread(0.0)
    for step in range(4):
        row = pair.first + node * _ANGLES + ((angle + step - 1) & (_ANGLES - 1))
        along = _cubic(rows, (row - _ANGLES, row, row + _ANGLES, row + 2 * _ANGLES), place - node)
        total = _plus(total, along, weights[step])
    store(out, 0, total)
