"""What the network sees of one pair of windings, and how its outputs become a wrench.

With e the line of sight and a, b the two axes, the pose has four free figures: the distance, a·e, b·e and a·b.
The inputs are even in a and in b, and the outputs weigh vectors of the right parity. So the model keeps every
symmetry of the true one exactly, whatever the weights. Wrenches here have their trend removed: force times d⁴,
torque times d³. These formulas run on floats, on arrays and on the certificate's intervals alike.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from magswarm_env.base.checks import Array, Frozen
from magswarm_env.kernels.formula import Pack, formula
from magswarm_env.kernels.vectors import Vector, add_scaled, cross, dot, scale
from magswarm_env.physics.coil import Coil, windings

# Lengths are in the `unit` of two coils, which for plain loops is their mean radius.
NEAREST = 2.25
_WIDEST = 2.2  # the farthest apart that two windings may touch
FARTHEST = 12.0
INPUTS = 5
OUTPUTS = 8
DIPOLE_COLUMN = float(np.sqrt(102 / 9))  # root mean square column of the dipole model's G, the unit of errors


class Shape(Frozen):
    """Two windings, each (radius, thickness, height) in the `unit` of their coils."""

    target: tuple[PositiveFloat, NonNegativeFloat, NonNegativeFloat] = (1.0, 0.0, 0.0)
    source: tuple[PositiveFloat, NonNegativeFloat, NonNegativeFloat] = (1.0, 0.0, 0.0)

    def matches(self, other: "Shape") -> bool:
        """Whether one network serves both."""
        return np.allclose(self.target + self.source, other.target + other.source, rtol=0, atol=1e-6)

    def coils(self, axes: Literal[2, 3] = 3) -> tuple[Coil, ...]:
        """Coils j and k of this shape, for a unit of 1 m."""
        return tuple(Coil(radius=r, thickness=t, height=h, axes=axes) for r, t, h in (self.target, self.source))


class Pairing(NamedTuple):
    """The pairs of windings of two coils, j and k.

    Attributes:
        unit: The length in which the shapes are given [m].
        shapes: For each shape, (3, 3) booleans: the pairs of an axis of j and an axis of k that have it.
    """

    unit: float
    shapes: dict[Shape, Array]


def pairing(coil_j: Coil, coil_k: Coil) -> Pairing:
    """The unit is the mean of each coil's largest radius.

    Windings so long or thick that they would then touch near `NEAREST` take the mean of their outer radii instead.
    """
    sizes = [np.array(windings(c)[["radius", "thickness", "height"]][: c.axes].tolist()) for c in (coil_j, coil_k)]
    unit = sum(size[:, 0].max() for size in sizes) / 2
    contact = sum(
        np.hypot(radius + thickness / 2, height / 2).max() for radius, thickness, height in map(np.transpose, sizes)
    )
    if contact > (_WIDEST + 1e-8) * unit:
        unit = contact / 2
    targets, sources = (np.round(size / unit, 9).tolist() for size in sizes)
    shapes: dict[Shape, Array] = {}
    for v, target in enumerate(targets):
        for w, source in enumerate(sources):
            shapes.setdefault(Shape(target=target, source=source), np.zeros((3, 3), bool))[v, w] = True
    return Pairing(float(unit), shapes)


@formula
def features(nearness: Pack, e: Vector, a: Vector, b: Vector) -> tuple[Pack, ...]:
    """The inputs, each within ±1. `nearness` is (NEAREST/d)²."""
    ae, be, ab = dot(a, e), dot(b, e), dot(a, b)
    return tuple(2.0 * x - 1.0 for x in (nearness, ae * ae, be * be, ab * ab)) + (ae * be * ab,)  # noqa: RUF005


@formula
def residual(out: tuple[Pack, ...], nearness: Pack, e: Vector, a: Vector, b: Vector) -> tuple[Pack, ...]:
    """(6,) the wrench less the dipole model's. It has `nearness` as a factor, so it fades with distance.

    The terms are those of the gradient of any energy of the four figures, in which one weight serves both
    the force along b and the torque about b × e.
    """
    ae, be, ab = dot(a, e), dot(b, e), dot(a, b)
    along_e = out[0] * ab + out[1] * (ae * be)
    along_a = out[2] * be + out[3] * (ae * ab)
    along_b = out[4] * ae + out[5] * (be * ab)
    twist = out[6] + out[7] * (ae * be * ab)
    force = add_scaled(add_scaled(scale(e, along_e), a, along_a), b, along_b)
    torque = cross(b, add_scaled(scale(a, twist), e, along_b))
    return scale(force, nearness) + scale(torque, nearness)


@formula
def axes_at(cos: Sequence[Pack] | Array, sin: Sequence[Pack] | Array) -> tuple[Vector, Vector, Vector]:
    """e, a and b from the cosines and sines of three angles: a from e, b from e, and b round e from a."""
    return (1.0, 0.0, 0.0), (cos[0], sin[0], 0.0), (cos[1], sin[1] * cos[2], sin[1] * sin[2])


def random_poses(rng: np.random.Generator, nearness: Array) -> Array:
    """(N, 4) `nearness` and the three angles, for axes that are uniform on their spheres.

    By symmetry the first two angles need only reach π/2, and the third π.
    """
    size = len(nearness)
    return np.column_stack([nearness, *np.arccos(rng.random((2, size))), rng.uniform(0, np.pi, size)])
