"""G for two bodies on a straight track, looked up instead of integrated.

If neither body turns, G depends on their separation along the track alone, and only the force along the
track moves them. That row is computed once on a fine grid by the same kernel as everywhere else; a cubic
through four nodes then stays within 2e-5 of it up to contact, at a small part of the cost.
"""

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import formula
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import Vector, dot
from magswarm_env.physics.coil import Coil, windings
from magswarm_env.physics.coupling_matrix import couplings

_NODES_IN_CONTACT = 200  # grid spacings in the distance at which the bodies touch
_MOST_NODES = 5000  # a longer track is tabulated near contact, and integrated beyond

# One pair of bodies that interact, and the row at which its nodes start among all tables. It has none if `nodes` is 0.
PAIR = np.dtype(
    [("j", "i8"), ("k", "i8"), ("contact", "f8"), ("first", "i8"), ("nodes", "i8"), ("origin", "f8"), ("density", "f8")]
)


def tabulate(
    coils: tuple[Coil, Coil], rotations: Array, beside: Array, contact: float, span: tuple[float, float], exact: bool
) -> tuple[Array, float, float]:
    """(nodes, 9) the first row of G, the first node's x [m], and nodes a metre.

    Args:
        coils: Of j, then k.
        rotations: (2, 3, 3) likewise.
        beside: (3,) position of j less that of k, but for x [m].
        contact: Distance at which they touch [m].
        span: Least and greatest x of j less that of k [m].
        exact: Or the dipole model.
    """
    density = _NODES_IN_CONTACT / contact
    low, high = np.clip(np.multiply(span, density), -_MOST_NODES / 2, _MOST_NODES / 2)
    x = np.arange(np.floor(low) - 2, high + 3) / density
    r = np.column_stack([x, np.full((len(x), 2), beside[1:])])
    used = np.linalg.norm(r, axis=1) > contact - 3 / density
    rot_j, rot_k = (np.tile(rotation, (used.sum(), 1, 1)) for rotation in rotations)
    g = couplings(r[used], rot_j, rot_k, windings(coils[0]), windings(coils[1]), exact, 1e-5)
    nodes = np.zeros((len(x), 9))
    nodes[used] = g[:, 0]
    return nodes, x[0], density


@inline
def place_in_table(pair: np.record, r: Vector) -> float:
    """Where `r` falls among the pair's nodes, or zero if its table does not cover that."""
    place = (r[0] - pair.origin) * pair.density
    return place if 1.0 <= place < pair.nodes - 2 and dot(r, r) >= pair.contact * pair.contact else 0.0


@formula
def _cubic(rows: Array, at: tuple[int, ...], x: float) -> tuple[Vector, ...]:
    """Lagrange's cubic through nodes at −1, 0, 1 and 2."""
    inner = x * (x - 1.0) * (1 / 6)
    outer = (x + 1.0) * (x - 2.0) * 0.5
    weights = inner * (2.0 - x), outer * (x - 1.0), -outer * x, inner * (x + 1.0)

    def entry(column: int) -> float:
        a, b, c, d = (rows[row, column] * weight for row, weight in zip(at, weights, strict=True))
        return (a + b) + (c + d)

    return tuple((entry(3 * w), entry(3 * w + 1), entry(3 * w + 2)) for w in range(3))


@inline
def look_up(pair: np.record, place: float, rows: Array) -> tuple[Vector, ...]:
    """The first row of G, as one vector over j's axes for each axis of k. `rows` is all tables."""
    node = int(place)
    row = pair.first + node
    return _cubic(rows, (row - 1, row, row + 1, row + 2), place - node)
