"""The wrench of one winding on another: exact, and as point dipoles.

Every result is a force and a torque about the target winding's centre, in the world frame, for unit
dipoles and without the factor μ0/4π.

With R the distance from a node of the target to a point of the source wire, and ⟨⟩ the mean round that wire, the field
needs ⟨1/R³⟩ and ⟨cos φ/R³⟩/ρ. Two steps of the arithmetic-geometric mean shrink the elliptic parameter enough for a
short series. Working in squares keeps ρ out of every denominator and subtracts no near-equal terms, so the axis and the
far field need no branch.
"""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import WIDTH, Pack, formula, load, load_all, store, store_all, total
from magswarm_env.kernels.jit import inline, routine, stack
from magswarm_env.kernels.vectors import Vector, add, add_scaled, cross, dot, norm, put_row, row, scale, sub

_SUMS = 3  # the row of work at which a pair's sums start
WORK = 8  # rows of work for a pair of loops: three of geometry, then five sums
_NODE = 11  # rows of work for a pack of nodes
_LAG = 4  # passes from a pack's first part to its last
_RING = 8  # room for the packs under way
_MOST_PACKS = 32  # 256 nodes round a loop
_MOST_FILAMENTS = 8  # across a winding, and again along it

# The rule of p packs starts at pack p(p − 1)/2.
_ANGLES = np.concatenate([np.arange(WIDTH * p) * 2 * np.pi / (WIDTH * p) for p in range(1, _MOST_PACKS + 1)])
_COS, _SIN = np.cos(_ANGLES).reshape(-1, WIDTH), np.sin(_ANGLES).reshape(-1, WIDTH)

# The Gauss–Legendre rule of n filaments on [−½, ½] starts at row n(n − 1)/2: (place, weight).
_GAUSS = np.concatenate(
    [np.column_stack(np.polynomial.legendre.leggauss(n)) / 2 for n in range(1, _MOST_FILAMENTS + 1)]
).copy()

# Taylor coefficients in m of (2/π) K(m) and of (2/π) · 2(K − E)/m, the highest first.
_K = tuple((math.comb(2 * n, n) / 4**n) ** 2 for n in range(7, -1, -1))
_D = tuple((math.comb(2 * n, n) / 4**n) ** 2 * 4 * n / (2 * n - 1) for n in range(8, 0, -1))


@formula
def _series(c: tuple[float, ...], m: Pack) -> Pack:
    """Eight terms, even and odd apart, which halves the chain of dependent operations."""
    m2 = m * m
    odd = ((c[0] * m2 + c[2]) * m2 + c[4]) * m2 + c[6]
    even = ((c[1] * m2 + c[3]) * m2 + c[5]) * m2 + c[7]
    return odd * m + even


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
def _begin_nodes(nodes: Array, loops: Array, cos: Pack, sin: Pack) -> None:
    """Place eight `nodes` of a pair of `loops`. All is in the target's frame, where it lies in x and y."""
    r = row(loops, 0)
    axis = row(loops, 1)
    source, target, height = row(loops, 2)
    centre = loops[2, 3]
    r_out = r[0] * cos + r[1] * sin
    axis_out = axis[0] * cos + axis[1] * sin
    z = height + target * axis_out  # along the source's axis
    r2 = centre + (2.0 * target) * r_out  # squared distance
    big = r2 + source * source  # the mean of R²
    x = (r2 - z * z) * (source * source)  # (ρ · radius)²
    store_all(nodes, (big, x, z, r2, r_out + target, axis_out, cos, sin))


@formula
def _mean_nodes(nodes: Array) -> None:
    """Take both steps of the mean."""
    big, x = load_all(nodes, 0, 2)
    g1 = np.sqrt(big * big - 4.0 * x)  # nearest R times farthest R
    a1 = 0.5 * (big + g1)
    root = np.sqrt(0.25 * (a1 + g1) + 0.5 * np.sqrt(a1 * g1))
    for line, value in enumerate((g1, root, 1.0 / (a1 * root * g1)), 8):  # one division serves all three
        store(nodes, line, value)


@formula
def _add_nodes(nodes: Array, loops: Array) -> None:
    """Add the field at eight `nodes` to the sums of their pair of `loops`."""
    big, x, z, r2, point_out, axis_out, cos, sin, g1, root, shared = load_all(nodes, 0, _NODE)
    a1 = 0.5 * (big + g1)
    over_a1 = shared * (root * g1)
    over_root = shared * (a1 * g1)
    over_g1 = shared * (a1 * root)
    ratio = 0.25 * x * over_a1 * (over_root * over_root)
    m = ratio * ratio
    k = _series(_K, m)
    tail = (k + 0.5 * ratio * _series(_D, m)) * over_a1
    common = over_root * over_g1 * over_g1
    plain = 2.0 * (big * k - x * tail) * common  # 2 ⟨1/R³⟩
    cosine = (4.0 * k - big * tail) * common  # 2 ⟨cos φ/R³⟩ / (ρ · radius)
    # The field, as multiples of the vector to the point and of the source's axis.
    along_point = cosine * z
    along_axis = plain - cosine * r2
    outward = along_point * point_out + along_axis * axis_out
    normal = along_point * loops[0, 2] + along_axis * loops[1, 2]
    for line, term in enumerate((cos * normal, sin * normal, outward, cos * outward, sin * outward), _SUMS):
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
    n = cross(u, v)
    packs = _packs(target * target / to_wire, tolerance)
    r = (dot(r, u), dot(r, v), dot(r, n))
    axis = (dot(axis, u), dot(axis, v), dot(axis, n))
    _note(loops, (r, axis, (source, target, height, square + target * target, float(packs))))


@routine
def sum_loops(work: Array) -> None:
    """Sum the field over the nodes of each pair of loops in `work`, which `place_loops` has noted.

    A node is a chain of dependent operations, longer than the processor can look ahead. So it is cut in three, and each
    pass of the loop does one part of three different packs: the divider then works beside the multipliers.
    """
    nodes = stack((_RING, _NODE))
    owners = stack(_RING)
    packs = 0
    for pair in range(len(work)):
        packs += int(work[pair, 2, 4])
    pair = -1
    at = 0
    stop = 0
    for tick in range(packs + _LAG):
        if 1 <= tick <= packs:
            _mean_nodes(nodes[(tick - 1) & (_RING - 1)])
        if tick < packs:
            if at == stop:
                pair += 1
                own = int(work[pair, 2, 4])
                at = own * (own - 1) >> 1
                stop = own * (own + 1) >> 1
            _begin_nodes(nodes[tick & (_RING - 1)], work[pair], load(_COS, at), load(_SIN, at))
            owners[tick & (_RING - 1), 0] = pair
            at += 1
        if tick >= _LAG:
            slot = (tick - _LAG) & (_RING - 1)
            _add_nodes(nodes[slot], work[int(owners[slot, 0])])


@formula
def loop_wrench(loops: Array, u: Vector, v: Vector) -> tuple[Vector, Vector]:
    """The wrench from what `sum_loops` left."""
    sums = [total(pack) for pack in load_all(loops, _SUMS, WORK - _SUMS)]
    # The field's normal part pulls the wire outward; its outward part pushes along −n, and so tilts the loop.
    force = add_scaled(add_scaled(scale(u, sums[0]), v, sums[1]), cross(u, v), -sums[2])
    weight = (2.0 / WIDTH) / loops[2, 4]
    return scale(force, weight / loops[2, 1]), scale(sub(scale(v, sums[3]), scale(u, sums[4])), weight)


@inline
def outer_radius(winding: np.record) -> float:
    return math.sqrt((winding.radius + 0.5 * winding.thickness) ** 2 + 0.25 * winding.height**2)


@inline
def _filaments(width: float, gap: float, tolerance: float) -> tuple[int, int]:
    """The rows of `_GAUSS` that span `width` when the other winding is `gap` away."""
    count = 1
    if width > 0.0:
        ratio = (width / (width + 4.0 * max(gap, 0.0))) ** 2
        count = 2
        error = ratio * ratio
        while error > 0.1 * tolerance and count < _MOST_FILAMENTS:
            count += 1
            error = error * ratio
    return count * (count - 1) // 2, count * (count + 1) // 2


@routine
def thick_wrench(
    r: Vector, axis: Vector, source: np.record, u: Vector, v: Vector, target: np.record, tolerance: float
) -> tuple[Vector, Vector]:
    """For `WINDING` records, placed as in `place_loops`: filaments that carry one current density."""
    normal = cross(u, v)
    work = stack((1, WORK))
    gap = min(norm(r) - outer_radius(source) - outer_radius(target), source.radius, target.radius)
    source_area = source.radius**2 + source.thickness**2 / 12.0
    target_area = target.radius**2 + target.thickness**2 / 12.0
    force = torque = (0.0, 0.0, 0.0)
    for a in range(*_filaments(source.thickness, gap, tolerance)):
        radius_k = source.radius + source.thickness * _GAUSS[a, 0]
        for b in range(*_filaments(target.thickness, gap, tolerance)):
            radius_j = target.radius + target.thickness * _GAUSS[b, 0]
            share = _GAUSS[a, 1] * _GAUSS[b, 1] * (radius_k * radius_j) ** 2 / (source_area * target_area)
            for c in range(*_filaments(source.height, gap, tolerance)):
                centre = add_scaled(r, axis, -source.height * _GAUSS[c, 0])
                for d in range(*_filaments(target.height, gap, tolerance)):
                    shift = scale(normal, target.height * _GAUSS[d, 0])
                    place_loops(work[0], add(centre, shift), axis, u, v, radius_k, radius_j, tolerance)
                    sum_loops(work)
                    f, t = loop_wrench(work[0], u, v)
                    weight = share * _GAUSS[c, 1] * _GAUSS[d, 1]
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
