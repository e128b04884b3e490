"""What the network sees of one pair of windings, and how its outputs become a wrench.

With e the line of sight and a, b the two axes, the pose has four free figures: the distance, a·e, b·e and a·b.
The inputs are even in a and in b, and the outputs weigh vectors of the right parity. So the model keeps every
symmetry of the true one exactly, whatever the weights. Wrenches here have their trend removed: force times d⁴,
torque times d³. These formulas run on floats, on arrays and on the certificate's intervals alike.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from magswarm_env.base.checks import Array, Frozen, InputError
from magswarm_env.kernels.formula import Pack, formula
from magswarm_env.kernels.vectors import Vector, add_scaled, cross, dot, scale
from magswarm_env.physics.coil import Coil, windings

NEAREST = 2.25  # in mean radii
FARTHEST = 12.0
INPUTS = 5
OUTPUTS = 8
DIPOLE_COLUMN = float(np.sqrt(102 / 9))  # root mean square column of the dipole model's G, the unit of errors


class Shape(Frozen):
    """Two windings, each (radius, thickness, height) in units of the mean of their radii."""

    target: tuple[PositiveFloat, NonNegativeFloat, NonNegativeFloat] = (1.0, 0.0, 0.0)
    source: tuple[PositiveFloat, NonNegativeFloat, NonNegativeFloat] = (1.0, 0.0, 0.0)

    @classmethod
    def of(cls, coil_j: Coil, coil_k: Coil) -> tuple["Shape", float]:
        """The shape of two coils, and their mean radius [m]. Each coil's windings must be alike."""
        sizes = []
        for coil in (coil_j, coil_k):
            kinds = set(windings(coil)[["radius", "thickness", "height"]][: coil.axes].tolist())
            if len(kinds) > 1:
                raise InputError("the windings of one coil differ in size, and one network covers one size")
            sizes.append(kinds.pop())
        radius = (sizes[0][0] + sizes[1][0]) / 2
        target, source = np.round(np.divide(sizes, radius), 9).tolist()
        return cls(target=target, source=source), radius

    def coils(self, axes: Literal[2, 3] = 3) -> tuple[Coil, ...]:
        """Coils j and k of this shape, with a mean radius of 1 m."""
        return tuple(Coil(radius=r, thickness=t, height=h, axes=axes) for r, t, h in (self.target, self.source))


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
