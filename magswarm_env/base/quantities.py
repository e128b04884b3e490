"""The range of each kind of figure in a task, in SI units.

The ranges are far wider than any rig or satellite needs, yet so narrow that no product of figures overflows, and that
double precision resolves the smallest coil at the farthest place.
"""

from typing import Annotated

from pydantic import AfterValidator, NonNegativeFloat, PositiveFloat


def within(least: float, most: float) -> AfterValidator:
    """Refuses a number outside these limits. pydantic's own message would spell out every zero of them."""

    def check(value: float) -> float:
        if not least <= value <= most:
            raise ValueError(f"must be from {least:g} to {most:g}")
        return value

    return AfterValidator(check)


Positive = Annotated[PositiveFloat, within(1e-15, 1e15)]
NonNegative = Annotated[NonNegativeFloat, within(0, 1e6)]
Signed = Annotated[float, within(-1e6, 1e6)]
Vector = tuple[Signed, Signed, Signed]

Carrier = Annotated[NonNegativeFloat, within(0, 1e15)]
Radius = Annotated[PositiveFloat, within(1e-6, 1e4)]
Permeability = Annotated[PositiveFloat, within(1e-6, 1e15)]
Hold = Annotated[PositiveFloat, within(1e-9, 1e6)]

# Inertia and resistance can be very small, and a tolerance or a boundary is switched off by making it very large.
Wide = Annotated[PositiveFloat, within(1e-30, 1e30)]
WideSigned = Annotated[float, within(-1e30, 1e30)]
