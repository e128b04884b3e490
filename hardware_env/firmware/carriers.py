"""The windings' currents between two messages, without allocating.

MicroPython puts every float, and every integer of over 30 bits, on the heap, and collecting them stops the loop. So
`current` uses small integers alone. It runs unchanged on CPython, for the virtual rig.
"""

import math
from array import array

_TURN_BITS = 20  # a phase is a fraction of a turn, in this many bits
_TABLE_BITS = 11
_SINE_BITS = 14  # which leaves room for currents of up to 65 A
_DIGIT_BITS = 7  # a time is cut into three such digits, so that its product with a rate stays small
_DIGIT = (1 << _DIGIT_BITS) - 1
_TABLE = (1 << _TABLE_BITS) - 1
_QUARTER = 1 << _TABLE_BITS - 2
_INDEX_SHIFT = _TURN_BITS - _TABLE_BITS
_SINES = array("h", (round(math.sin(2 * math.pi * i / (_TABLE + 1)) * (1 << _SINE_BITS)) for i in range(_TABLE + 1)))


def _fraction(count: int, whole: int) -> int:
    """`count / whole` turns, without the whole ones."""
    return ((count % whole << _TURN_BITS) + whole // 2) // whole


class Carriers:
    """The sum of a board's carriers, for up to two seconds from the last `load`, to 0.3% of the amplitudes."""

    def __init__(self, axes: int) -> None:
        self._axes = axes
        self._frequencies: list[int] = []
        self._rates: list[list[int]] = []
        self._phases: list[int] = []
        self.amplitudes: list[int] = []

    def load(self, amplitudes: list[int], frequencies: list[int], phases: list[int]) -> None:
        """As `Device` has them: `amplitudes` [mA], `frequencies` [µHz], and the `phases` now [millionths of a turn]."""
        if frequencies != self._frequencies:
            self._frequencies = frequencies
            self._rates = [[_fraction(each << _DIGIT_BITS * i, 10**12) for i in range(3)] for each in frequencies]
        # Half a step of the table, so that a look-up finds the nearest entry.
        self._phases = [_fraction(each, 10**6) + (1 << _INDEX_SHIFT - 1) for each in phases]
        self.amplitudes = amplitudes

    def current(self, axis: int, elapsed: int) -> int:
        """A winding's current `elapsed` microseconds after the last `load` [mA]."""
        amplitudes = self.amplitudes
        if not amplitudes:
            return 0
        total = 0
        for carrier in range(len(self._phases)):
            rates = self._rates[carrier]
            phase = self._phases[carrier] + (elapsed & _DIGIT) * rates[0]
            phase += (elapsed >> _DIGIT_BITS & _DIGIT) * rates[1] + (elapsed >> 2 * _DIGIT_BITS) * rates[2]
            index = phase >> _INDEX_SHIFT
            first = 2 * self._axes * carrier + axis
            total += amplitudes[first] * _SINES[index & _TABLE]
            total += amplitudes[first + self._axes] * _SINES[index + _QUARTER & _TABLE]
        return (total >> _SINE_BITS - 1) + 1 >> 1
