"""The wrench of one winding on another: exact, and as point dipoles.

Every result is a force and a torque about the target winding's centre, in the world frame, for unit
dipoles and without the factor μ0/4π.

With R the distance from a node of the target to a point of the source wire, and ⟨⟩ the mean round that wire, the field
needs ⟨1/R³⟩ and ⟨cos φ/R³⟩/ρ. These are elliptic integrals. With their pole at the wire taken out, each is nearly a
polynomial in s, the nearest R times the farthest over the mean of R². Working in squares keeps ρ out of every
denominator and subtracts no near-equal terms, so the axis and the far field need no branch.
"""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import WIDTH, Pack, formula, load, load_all, polynomial, sqrt, store, store_all, total
from magswarm_env.kernels.jit import inline, routine, stack
from magswarm_env.kernels.vectors import Vector, add, add_scaled, cross, dot, norm, put_row, row, scale, sub

Polynomials = tuple[tuple[float, ...], ...]

_SUMS = 3  # the row of work at which a pair's sums start
WORK = 8  # rows of work for a pair of loops: three of geometry, then five sums
_NODE = 9  # rows of work for a pack of nodes
_LAG = 3  # passes from a pack's first part to its last
_RING = 4  # room for the packs under way
_MOST_PACKS = 32  # 256 nodes round a loop
_MOST_FILAMENTS = 8  # across a winding, and again along it


def _rules(turn: float) -> Array:
    """The angles of the midpoint rules over `turn` [rad], in packs. That of p packs starts at pack p(p − 1)/2."""
    angles = [(np.arange(WIDTH * p) + 0.5) * turn / (WIDTH * p) for p in range(1, _MOST_PACKS + 1)]
    return np.concatenate(angles).reshape(-1, WIDTH)


# The rules round a whole loop, and then those round half of one.
_ANGLES = np.vstack([_rules(2 * np.pi), _rules(np.pi)])
_COS, _SIN = np.cos(_ANGLES), np.sin(_ANGLES)
_HALF_RULES = len(_ANGLES) // 2

# The Gauss–Legendre rule of n filaments on [−½, ½] starts at row n(n − 1)/2: (place, weight).
GAUSS = np.concatenate(
    [np.column_stack(np.polynomial.legendre.leggauss(n)) / 2 for n in range(1, _MOST_FILAMENTS + 1)]
).copy()


def _polynomials(degree: int, least: float) -> Polynomials:
    """In 1 − s, the lowest power first: twice the two means, times s², for a mean R² of 1.

    They go through Chebyshev's points from the `least` s to 1, so they are exact on the axis and far away.
    """
    s = least + (1 - least) * (1 + np.cos(np.arange(degree + 1) * np.pi / degree)) / 2
    cos = np.cos((np.arange(512) + 0.5) * np.pi / 512)
    square = 1 - np.sqrt(1 - s**2)[:, None] * cos
    means = (square**-1.5).mean(axis=1), 3 * ((1 - cos**2) * square**-2.5).mean(axis=1)
    fits = (np.polynomial.Chebyshev.fit(1 - s, 2 * s**2 * mean, degree) for mean in means)
    return tuple(tuple(map(float, fit.convert(kind=np.polynomial.Polynomial).coef)) for fit in fits)


# Equal coils that touch have s above 0.12. From there up, these are within 5e-7 and 2e-8.
COARSE = _polynomials(9, 0.12)
_FINE = _polynomials(15, 0.08)
_COARSE_TOLERANCE = 2e-6  # the least for which the first will do


@inline
def _packs(square: float, tolerance: float) -> int:
    """Packs of nodes that reach `tolerance`, where two more nodes shrink the error by `square`."""
    if not 0.0 <= square < 1.0:
        return _MOST_PACKS
    # The force is the second harmonic, and the poles' order brings a factor that grows with the nodes.
    packs = 1
    error = 8.0 * square * square * square
    while packs * error * (1.0 - square) > tolerance and packs < _MOST_PACKS:
        packs += 1
        error = error * (square * square) * (square * square)
    return packs


@formula
def loop_sizes(r: Vector, axis: Vector, source: float, target: float) -> tuple[float, ...]:
    """What all nodes share: the radii, the target's height along the axis, and its wire's mean squared distance."""
    return source, target, dot(r, axis), dot(r, r) + target * target


@formula
def place_node(r: Vector, axis: Vector, sizes: tuple[float, ...], cos: Pack, sin: Pack) -> tuple[Pack, ...]:
    """The first part of a node's work. All is in the target's frame, where it lies in x and y. See `place_loops`."""
    source, target, height, centre = sizes
    r_out = r[0] * cos + r[1] * sin
    axis_out = axis[0] * cos + axis[1] * sin
    z = height + target * axis_out  # along the source's axis
    r2 = centre + (2.0 * target) * r_out  # squared distance
    big = r2 + source * source  # the mean of R²
    ends = big * big - (r2 - z * z) * (4.0 * source * source)  # (nearest R times farthest R)²
    over = 1.0 / (ends * sqrt(big))
    return big, over, sqrt(ends) * (over * ends) * (over * ends), z, r2, r_out + target, axis_out, cos, sin


@formula
def node_field(node: tuple[Pack, ...], r: Vector, axis: Vector, polynomials: Polynomials) -> tuple[Pack, Pack]:
    """The source's field at a `node`: normal to the target, and outward."""
    big, over, s, z, r2, point_out, axis_out, _, _ = node
    plain = polynomial(polynomials[0], 1.0 - s) * (over * big)  # 2 ⟨1/R³⟩
    cosine = polynomial(polynomials[1], 1.0 - s) * over  # 2 ⟨cos φ/R³⟩ / (ρ · radius)
    # The field, as multiples of the vector to the point and of the source's axis.
    along_point = cosine * z
    along_axis = plain - cosine * r2
    return along_point * r[2] + along_axis * axis[2], along_point * point_out + along_axis * axis_out


@formula
def node_terms(normal: Pack, outward: Pack, cos: Pack, sin: Pack) -> tuple[Pack, ...]:
    """What a node with that field adds to the five sums of its pair of loops."""
    return cos * normal, sin * normal, outward, cos * outward, sin * outward


@formula
def wrench_of_means(means: tuple[Pack, ...], u: Vector, v: Vector, target: float) -> tuple[Vector, Vector]:
    """From the means of `node_terms` round the target.

    The field's normal part pulls the wire outward. Its outward part pushes along −n, and so tilts the loop.
    """
    force = add_scaled(add_scaled(scale(u, means[0]), v, means[1]), cross(u, v), -means[2])
    return scale(force, 2.0 / target), scale(sub(scale(v, means[3]), scale(u, means[4])), 2.0)


@formula
def in_frame(a: Vector, u: Vector, v: Vector) -> Vector:
    """Along `u`, `v` and their normal."""
    return dot(a, u), dot(a, v), dot(a, cross(u, v))


@formula
def _begin_nodes(nodes: Array, loops: Array, cos: Pack, sin: Pack) -> None:
    """Place eight `nodes` of a pair of `loops`."""
    sizes = loops[2, 0], loops[2, 1], loops[2, 5], loops[2, 6]
    store_all(nodes, place_node(row(loops, 0), row(loops, 1), sizes, cos, sin))


@formula
def _add_nodes(nodes: Array, loops: Array, polynomials: Polynomials) -> None:
    """Add the field at eight `nodes` to the sums of their pair of `loops`."""
    node = load_all(nodes, 0, _NODE)
    terms = node_terms(*node_field(node, row(loops, 0), row(loops, 1), polynomials), *node[-2:])
    for line, term in enumerate(terms, _SUMS):
        store(loops, line, load(loops, line) + term)


@formula
def _note(loops: Array, geometry: tuple[tuple[float, ...], ...]) -> None:
    for line, values in enumerate(geometry):
        put_row(loops, line, values)
    for line in range(_SUMS, WORK):
        store(loops, line, 0.0)


@inline
def place_loops(
    loops: Array, r: Vector, axis: Vector, u: Vector, v: Vector, source: float, target: float, tolerance: float
) -> None:
    """Note in `loops` (WORK, 8) a source filament about `axis`, and a target at `r` in the plane of `u` and `v`.

    `source` and `target` are their radii. The trapezoid rule round the target converges geometrically, at a rate set by
    how far its centre is from the source wire.
    """
    square = dot(r, r)
    height = dot(r, axis)
    to_wire = square + source * source - 2.0 * source * math.sqrt(abs(square - height * height))
    packs = _packs(target * target / to_wire, tolerance)
    r = in_frame(r, u, v)
    axis = in_frame(axis, u, v)
    # If all is mirrored in the plane across `v`, as for bodies on a table, half of the loop tells the rest.
    mirrored = r[1] == 0.0 and axis[1] == 0.0
    packs = (packs + 1) >> 1 if mirrored else packs
    first = (packs * (packs - 1) >> 1) + _HALF_RULES * mirrored
    _, _, height, centre = loop_sizes(r, axis, source, target)
    geometry = source, target, float(packs), float(first), 1.0 - mirrored, height, centre
    _note(loops, (r, axis, geometry))


@routine
def sum_loops(work: Array, tolerance: float) -> None:
    """Sum the field over the nodes of each pair of loops in `work`, which `place_loops` has noted.

    A node is a chain of dependent operations, longer than the processor can look ahead. So it is cut in two, and each
    pass of the loop does one part of two different packs: the divider then works beside the multipliers.
    """
    nodes = stack((_RING, _NODE))
    owners = stack(_RING)
    packs = 0
    for pair in range(len(work)):
        packs += int(work[pair, 2, 2])
    pair = -1
    at = 0
    stop = 0
    for tick in range(packs + _LAG):
        if tick < packs:
            if at == stop:
                pair += 1
                at = int(work[pair, 2, 3])
                stop = at + int(work[pair, 2, 2])
            _begin_nodes(nodes[tick & (_RING - 1)], work[pair], load(_COS, at), load(_SIN, at))
            owners[tick & (_RING - 1), 0] = pair
            at += 1
        if tick >= _LAG:
            slot = (tick - _LAG) & (_RING - 1)
            if tolerance >= _COARSE_TOLERANCE:
                _add_nodes(nodes[slot], work[int(owners[slot, 0])], COARSE)
            else:
                _add_nodes(nodes[slot], work[int(owners[slot, 0])], _FINE)


@formula
def loop_wrench(loops: Array, u: Vector, v: Vector) -> tuple[Vector, Vector]:
    """The wrench from what `sum_loops` left."""
    whole = loops[2, 4]  # zero if the sums with a sine are of half a loop, and the other half cancels them
    weight = (1.0 / WIDTH) / loops[2, 2]
    weights = weight, whole * weight, weight, weight, whole * weight
    sums = map(total, load_all(loops, _SUMS, WORK - _SUMS))
    return wrench_of_means(tuple(each * own for each, own in zip(sums, weights, strict=True)), u, v, loops[2, 1])


@inline
def outer_radius(winding: np.record) -> float:
    return math.sqrt((winding.radius + 0.5 * winding.thickness) ** 2 + 0.25 * winding.height**2)


@inline
def filaments(width: float, gap: float, tolerance: float) -> tuple[int, int]:
    """The rows of `GAUSS` that span `width` when the other winding is `gap` away."""
    count = 1
    if width > 0.0:
        ratio = (width / (width + 4.0 * max(gap, 0.0))) ** 2
        count = 2
        error = ratio * ratio
        while error > 0.1 * tolerance and count < _MOST_FILAMENTS:
            count += 1
            error = error * ratio
    return count * (count - 1) // 2, count * (count + 1) // 2


@inline
def ring(radius: float, thickness: float, rule: int) -> tuple[float, float]:
    """The radius of a thick winding's filament at that row of `GAUSS`, and its share of the dipole."""
    own = radius + thickness * GAUSS[rule, 0]
    return own, GAUSS[rule, 1] * own * own / (radius**2 + thickness**2 / 12.0)


@routine
def thick_wrench(
    r: Vector, axis: Vector, source: np.record, u: Vector, v: Vector, target: np.record, tolerance: float
) -> tuple[Vector, Vector]:
    """For `WINDING` records, placed as in `place_loops`: filaments that carry one current density."""
    normal = cross(u, v)
    work = stack((1, WORK))
    gap = min(norm(r) - outer_radius(source) - outer_radius(target), source.radius, target.radius)
    force = torque = (0.0, 0.0, 0.0)
    for a in range(*filaments(source.thickness, gap, tolerance)):
        radius_k, share_k = ring(source.radius, source.thickness, a)
        for b in range(*filaments(target.thickness, gap, tolerance)):
            radius_j, share_j = ring(target.radius, target.thickness, b)
            for c in range(*filaments(source.height, gap, tolerance)):
                centre = add_scaled(r, axis, -source.height * GAUSS[c, 0])
                for d in range(*filaments(target.height, gap, tolerance)):
                    shift = scale(normal, target.height * GAUSS[d, 0])
                    place_loops(work[0], add(centre, shift), axis, u, v, radius_k, radius_j, tolerance)
                    sum_loops(work, tolerance)
                    f, t = loop_wrench(work[0], u, v)
                    weight = share_k * share_j * GAUSS[c, 1] * GAUSS[d, 1]
                    force = add_scaled(force, f, weight)
                    torque = add_scaled(torque, add(t, cross(shift, f)), weight)
    return force, torque


@formula
def dipole_wrench(r: Vector, a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """A point dipole `a` at the origin, on a point dipole `b` at `r`."""
    near = 1.0 / norm(r)
    e = scale(r, near)
    ae = dot(a, e)
    be = dot(b, e)
    force = add_scaled(add_scaled(scale(e, dot(a, b) - 5.0 * ae * be), b, ae), a, be)
    cube = near * near * near
    return scale(force, 3.0 * cube * near), scale(cross(b, add_scaled(a, e, -3.0 * ae)), -cube)
