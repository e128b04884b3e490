"""The units in which SI figures are shown to people."""

import math
from typing import NamedTuple


class Unit(NamedTuple):
    """A figure in SI is multiplied by `scale` and followed by `symbol`, which has any space before it."""

    symbol: str
    scale: float = 1.0


PLAIN = Unit("")
MILLIMETRES = Unit(" mm", 1e3)
DEGREES = Unit("°", math.degrees(1))
WATTS = Unit(" W")
JOULES = Unit(" J")
SECONDS = Unit(" s")
MILLISECONDS = Unit(" ms", 1e3)
MICROSECONDS = Unit(" µs", 1e6)
