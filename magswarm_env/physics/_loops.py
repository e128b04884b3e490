"""The wrench of one winding on another: exact, and as point dipoles.

Every result is a force and a torque about the target winding's centre, in the world frame, for unit
dipoles and without the factor μ0/4π.
"""

import math
from typing import Any

import numpy as np

from magswarm_env._formula import WIDTH, Pack, formula, load, spread, total
from magswarm_env._jit import inline, routine
from magswarm_env.physics._vectors import Vector, add, add_scaled, cross, dot, norm, scale, sub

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


@formula
def _field(z: Pack, r2: Pack, radius: float) -> tuple[Pack, Pack]:
    """The field of a loop of unit dipole at the origin, as multiples of the point and of the axis.

    The point is `z` along the axis, and its squared distance is `r2`.

    With R the distance to a point of the wire and ⟨⟩ the mean round it, the field needs ⟨1/R³⟩ and
    ⟨cos φ/R³⟩/ρ. Two steps of the arithmetic-geometric mean shrink the elliptic parameter enough for
    a short series. Working in squares keeps ρ out of every denominator and subtracts no near-equal
    terms, so the axis and the far field need no branch.
    """
    rho2 = r2 - z * z
    big = r2 + radius * radius  # mean of R²
    x = rho2 * (radius * radius)
    g1 = np.sqrt(big * big - 4.0 * x)  # nearest R times farthest R
    a1 = 0.5 * (big + g1)
    root = np.sqrt(0.25 * (a1 + g1) + 0.5 * np.sqrt(a1 * g1))
    shared = 1.0 / (a1 * root * g1)  # one division serves all three
    over_a1, over_root, over_g1 = shared * (root * g1), shared * (a1 * g1), shared * (a1 * root)
    ratio = 0.25 * x * over_a1 * (over_root * over_root)
    m = ratio * ratio
    k = _series(_K, m)
    tail = (k + 0.5 * ratio * _series(_D, m)) * over_a1
    common = over_root * over_g1 * over_g1
    plain = 2.0 * (big * k - x * tail) * common  # 2 ⟨1/R³⟩
    cosine = (4.0 * k - big * tail) * common  # 2 ⟨cos φ/R³⟩ / (ρ · radius)
    return cosine * z, plain - cosine * r2


@inline
def _packs(square: float, tolerance: float) -> int:
    """Packs of nodes that reach `tolerance`, where two more nodes shrink the error by `square`."""
    if not 0.0 <= square < 1.0:
        return _MOST_PACKS
    # The force is the second harmonic, and the poles' order brings a factor that grows with the nodes.
    packs, error = 1, 8.0 * square * square * square
    while packs * error * (1.0 - square) > tolerance and packs < _MOST_PACKS:
        packs, error = packs + 1, error * (square * square) * (square * square)
    return packs


@formula
def _nodes(sums: tuple[Pack, ...], cos: Pack, sin: Pack, r: Vector, axis: Vector, radii: Any) -> tuple[Pack, ...]:
    """Add eight nodes of the target to `sums`. All is in the target's frame, where it lies in x and y."""
    source, target = radii
    r_out, axis_out = r[0] * cos + r[1] * sin, axis[0] * cos + axis[1] * sin
    z, square = dot(r, axis) + target * axis_out, (dot(r, r) + target * target) + (2.0 * target) * r_out
    along_point, along_axis = _field(z, square, source)
    outward = along_point * (r_out + target) + along_axis * axis_out
    normal = along_point * r[2] + along_axis * axis[2]
    terms = cos * normal, sin * normal, outward, cos * outward, sin * outward
    return tuple(before + term for before, term in zip(sums, terms, strict=True))


@routine
def loop_wrench(
    r: Vector, axis: Vector, source: float, u: Vector, v: Vector, target: float, tolerance: float
) -> tuple[Vector, Vector]:
    """A filament of radius `source` about `axis`, on one of radius `target` in the plane `u`, `v` at `r`.

    The trapezoid rule round the target converges geometrically, at a rate set by how far its centre
    is from the source wire.
    """
    square, height, n = dot(r, r), dot(r, axis), cross(u, v)
    to_wire = square + source * source - 2.0 * source * math.sqrt(abs(square - height * height))
    packs = _packs(target * target / to_wire, tolerance)
    r, axis = (dot(r, u), dot(r, v), dot(r, n)), (dot(axis, u), dot(axis, v), dot(axis, n))
    sums = (spread(0.0), spread(0.0), spread(0.0), spread(0.0), spread(0.0))
    for i in range(packs * (packs - 1) // 2, packs * (packs + 1) // 2):
        sums = _nodes(sums, load(_COS, i), load(_SIN, i), r, axis, (source, target))
    # The field's normal part pulls the wire outward; its outward part pushes along −n, and so tilts the loop.
    force = add_scaled(add_scaled(scale(u, total(sums[0])), v, total(sums[1])), n, -total(sums[2]))
    torque = sub(scale(v, total(sums[3])), scale(u, total(sums[4])))
    weight = 2.0 / (packs * WIDTH)
    return scale(force, weight / target), scale(torque, weight)


@inline
def outer_radius(winding: Any) -> float:
    return math.sqrt((winding.radius + 0.5 * winding.thickness) ** 2 + 0.25 * winding.height**2)


@inline
def _filaments(width: float, gap: float, tolerance: float) -> tuple[int, int]:
    """The rows of `_GAUSS` that span `width` when the other winding is `gap` away."""
    count = 1
    if width > 0.0:
        ratio = (width / (width + 4.0 * max(gap, 0.0))) ** 2
        count, error = 2, ratio * ratio
        while error > 0.1 * tolerance and count < _MOST_FILAMENTS:
            count, error = count + 1, error * ratio
    return count * (count - 1) // 2, count * (count + 1) // 2


@routine
def thick_wrench(
    r: Vector, axis: Vector, source: Any, u: Vector, v: Vector, target: Any, tolerance: float
) -> tuple[Vector, Vector]:
    """As `loop_wrench`, for `WINDING` records: filaments that carry one current density."""
    normal = cross(u, v)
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
                    f, t = loop_wrench(add(centre, shift), axis, radius_k, u, v, radius_j, tolerance)
                    weight = share * _GAUSS[c, 1] * _GAUSS[d, 1]
                    force = add_scaled(force, f, weight)
                    torque = add_scaled(torque, add(t, cross(shift, f)), weight)
    return force, torque


@formula
def dipole_wrench(r: Vector, a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """A point dipole `a` at the origin, on a point dipole `b` at `r`."""
    near = 1.0 / norm(r)
    e = scale(r, near)
    ae, be = dot(a, e), dot(b, e)
    force = add_scaled(add_scaled(scale(e, dot(a, b) - 5.0 * ae * be), b, ae), a, be)
    cube = near * near * near
    return scale(force, 3.0 * cube * near), scale(cross(b, add_scaled(a, e, -3.0 * ae)), -cube)
