"""A body's coil: one, two or three circular windings on its x, y and z axes."""

import functools
from typing import Annotated, Literal, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from magswarm_env.base.checks import Array, Frozen, InputError, brief
from magswarm_env.base.quantities import NonNegative, Permeability, Positive, Radius, Vector, Wide

# numba compiles this into kernels, so this file is among those that name their cache.
MU0_OVER_4PI = 1e-7  # [T·m/A]

Triple = tuple[float, float, float]
_Figure = TypeVar("_Figure")
_PerAxis: TypeAlias = _Figure | Annotated[tuple[_Figure, ...], Field(fail_fast=True)]
_Fraction = Annotated[float, Field(ge=0, le=1)]

# The geometry of one winding, as kernels read it [m].
WINDING = np.dtype([("radius", "f8"), ("thickness", "f8"), ("height", "f8"), ("offset", "f8", 3)])
PER_WINDING = ("radius", "turns", "peak", "thickness", "height", "offset", "permeability", "demagnetisation")


class Coil(Frozen):
    """Windings about the first `axes` body axes. Each figure is one value, or one for each axis.

    Attributes:
        radius: Mean radius [m].
        axes: 1 for a winding about x, 2 for x and y, 3 for z as well.
        turns: Turns of wire.
        resistance: [Ω].
        peak: Largest dipole [A·m²], the core's gain included.
        thickness: Outer radius less inner radius [m]; 0 is a single filament.
        height: Length along the axis [m].
        offset: Centre of the winding in the body frame [m].
        permeability: Relative permeability of the core; 1 is air.
        demagnetisation: The core's demagnetising factor, which its shape sets.
        magnet: If given, this is a permanent magnet with that dipole along the body's x axis [A·m²]. It is a cylinder
            of this `radius` and `height`, whose field is that of one such winding. It takes no current and no power.
    """

    radius: _PerAxis[Radius]
    axes: Literal[1, 2, 3] = 3
    turns: _PerAxis[Positive] = 120.0
    resistance: _PerAxis[Wide] = 2.0
    peak: _PerAxis[Positive] = 12.5
    thickness: _PerAxis[NonNegative] = 0.0
    height: _PerAxis[NonNegative] = 0.0
    offset: _PerAxis[Vector] = (0.0, 0.0, 0.0)
    permeability: _PerAxis[Permeability] = 1.0
    demagnetisation: _PerAxis[_Fraction] = 0.0
    magnet: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, value in vars(self).items():
            per_axis = isinstance(value, tuple) and not (name == "offset" and value and isinstance(value[0], float))
            if per_axis and len(value) != self.axes:
                raise ValueError(f"{name} needs one value, or one for each of {self.axes} axes; got {brief(value)}")
        if self.thickness and np.any(np.asarray(self.thickness) >= 2 * np.asarray(self.radius)):
            raise ValueError(f"thickness {self.thickness} m leaves no bore in a radius of {self.radius} m")
        if self.magnet and self.axes != 1:
            raise ValueError("a permanent magnet has one axis, so give axes = 1")
        return self

    def _padded(self, value: ArrayLike) -> Array:
        out = np.zeros(3)
        out[: self.axes] = value
        return out

    def per_winding(self, name: str) -> Array:
        """One of `PER_WINDING` for each axis: (3,), or (3, 3) for the offset. It is zero for a missing axis."""
        return windings(self)["offset"] if name == "offset" else self._padded(getattr(self, name))

    @property
    def peak_dipole(self) -> Array:
        """(3,) largest dipole of each axis [A·m²]; zero for a missing axis."""
        return self._padded(self.magnet or self.peak)

    @property
    def driven_dipole(self) -> Array:
        """(3,) what an action of 1 gives each axis [A·m²]: the peak, or nothing for a magnet."""
        return self.peak_dipole * (not self.magnet)

    @property
    def dipole_per_amp(self) -> Array:
        """(3,) turns × mean area × the core's gain [m²]; zero for a missing axis."""
        given = self.turns, self.radius, self.thickness, self.permeability, self.demagnetisation
        return self._padded(dipole_per_amp(*map(np.asarray, given)))

    @property
    def power_weight(self) -> Array:
        """(3,) mean power for a squared amplitude [W/(A·m²)²]; zero for a missing axis."""
        return self._padded(0.5 * np.asarray(self.resistance) / self.dipole_per_amp[: self.axes] ** 2)

    @property
    def reach(self) -> float:
        """Radius of a sphere about the body's centre that holds every winding [m]."""
        if isinstance(self.radius, float) and not (self.thickness or self.height or any(self.offset)):
            return self.radius
        return _reach(self)


@functools.lru_cache(maxsize=2**14)  # room for a coil of its own on each body of the largest task
def _reach(coil: Coil) -> float:
    return float(reach_of(windings(coil)))


def reach_of(wound: Array) -> Array:
    """(...) `Coil.reach` for `WINDING` records (..., 3)."""
    outer = np.hypot(wound["radius"] + wound["thickness"] / 2, wound["height"] / 2)
    return np.max(outer + np.linalg.norm(wound["offset"], axis=-1), axis=-1)


def dipole_per_amp(turns: Array, radius: Array, thickness: Array, permeability: Array, demagnetisation: Array) -> Array:
    """`Coil.dipole_per_amp` for any array of windings."""
    area = np.pi * (np.square(radius) + np.square(thickness) / 12)
    return turns * area * (1 + (permeability - 1) / (1 - demagnetisation + permeability * demagnetisation))


def checked_coil(coil: object) -> Coil:
    """`coil`, if it is one."""
    if not isinstance(coil, Coil):
        raise InputError(f"coil must be a Coil, such as Coil(radius=0.075); got {coil!r}")
    return coil


@functools.lru_cache(maxsize=256)
def windings(coil: Coil) -> Array:
    """(3,) `WINDING` records, not to be changed; a missing axis has radius zero."""
    out = np.zeros(3, WINDING)
    for name in WINDING.names or ():
        out[name][: coil.axes] = getattr(coil, name)
    return out
