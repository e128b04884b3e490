"""Ranges of a function and of its first two derivatives along each axis, over boxes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from baselines.network import activation
from magswarm_env.base.checks import Array


@dataclass(frozen=True)
class Interval:
    """Every value within `radius` of `middle`."""

    middle: Array
    radius: Array

    @classmethod
    def exactly(cls, value: Array | float) -> "Interval":
        """That value alone."""
        return cls(np.asarray(value), np.asarray(0.0))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.middle + other.middle, self.radius + other.radius)

    def __mul__(self, other: "Interval") -> "Interval":
        return Interval(self.middle * other.middle, np.abs(self.middle) * other.radius + self.radius * other.largest())

    def largest(self) -> Array:
        """The greatest magnitude."""
        return np.abs(self.middle) + self.radius

    def through(self, function: Callable[[Array], Array], turning: Sequence[float] = ()) -> "Interval":
        """The image under a `function` that is monotonic between its `turning` points."""
        low = self.middle - self.radius
        high = self.middle + self.radius
        values = [function(x) for x in (low, high, *(np.clip(point, low, high) for point in turning))]
        least, most = np.min(values, axis=0), np.max(values, axis=0)
        return Interval((most + least) / 2, (most - least) / 2)


@dataclass(frozen=True)
class Jet:
    """`value` is (1, boxes, ...), and `slope` and `bend` are (axes, boxes, ...)."""

    value: Interval
    slope: Interval
    bend: Interval

    @classmethod
    def variable(cls, middles: Array, radii: Array, axis: int) -> "Jet":
        """Coordinate `axis` of boxes whose `middles` are (boxes, axes) and whose half widths are `radii` (axes,)."""
        zero = np.zeros(middles.shape[::-1])
        value = Interval(middles[None, :, axis], zero[:1] + radii[axis])
        return cls(value, Interval(zero + np.eye(len(radii))[:, [axis]], zero), Interval(zero, zero))

    @classmethod
    def stack(cls, jets: Sequence["Jet"]) -> "Jet":
        """Along a new last axis."""
        groups = zip(*(jet._parts() for jet in jets), strict=True)
        return cls(
            *(Interval(np.stack([r.middle for r in g], -1), np.stack([r.radius for r in g], -1)) for g in groups)
        )

    def _parts(self) -> tuple[Interval, Interval, Interval]:
        return self.value, self.slope, self.bend

    def __getitem__(self, index: int) -> "Jet":
        return Jet(*(Interval(part.middle[..., index], part.radius[..., index]) for part in self._parts()))

    def __add__(self, other: "Jet | Array | float") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + Interval.exactly(other), self.slope, self.bend)
        return Jet(self.value + other.value, self.slope + other.slope, self.bend + other.bend)

    def __sub__(self, other: "Jet | Array | float") -> "Jet":
        return self + other * -1.0

    def __mul__(self, other: "Jet | Array | float") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(*(part * Interval.exactly(other) for part in self._parts()))
        mixed = self.slope * other.slope
        return Jet(
            self.value * other.value,
            self.slope * other.value + self.value * other.slope,
            self.bend * other.value + self.value * other.bend + mixed + mixed,
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def linear(self, weight: Array) -> "Jet":
        """`weight` (outputs, inputs) applied along the last axis."""
        return Jet(*(Interval(part.middle @ weight.T, part.radius @ np.abs(weight.T)) for part in self._parts()))

    def _chain(self, value: Interval, slope: Interval, bend: Interval) -> "Jet":
        return Jet(value, slope * self.slope, bend * self.slope * self.slope + slope * self.bend)

    def activated(self) -> "Jet":
        """After the network's activation."""
        return self._chain(
            self.value.through(activation),
            self.value.through(lambda x: 1 / ((1 + x * x) * np.sqrt(1 + x * x)), [0.0]),
            self.value.through(lambda x: -3 * activation(x) / np.square(1 + x * x), [-0.5, 0.5]),
        )

    def cos_sin(self) -> tuple["Jet", "Jet"]:
        """For angles from 0 to π."""
        cos = self.value.through(np.cos)
        sin = self.value.through(np.sin, [np.pi / 2])
        minus = Interval.exactly(-1.0)
        return self._chain(cos, sin * minus, cos * minus), self._chain(sin, cos, sin * minus)
