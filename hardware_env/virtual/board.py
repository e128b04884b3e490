"""A virtual board: the firmware's logic, and the mistakes that can be made in building one."""

import math
from collections.abc import Callable

import numpy as np

from hardware_env.firmware.carriers import Carriers
from hardware_env.firmware.device import SECOND, Device

WIRING_FAULTS = ("reversed_x", "reversed_y", "open_x", "open_y", "swapped_windings", "late_pulse", "no_watchdog")

# As timed on an emulated RP2040 [µs].
_REFRESH = 2000  # between two settings of the duties
_COLLECTION = 7500  # for which they stand still once a hold, after a READ has come


class VirtualBoard(Device):
    """It also stands in for the camera, and notes a new host.

    Attributes:
        camera: Gives the fields of a MARKER reply.
        faults: The rig's own set of those that this body has.
    """

    camera: Callable[[], list[int]]
    faults: set[str]
    greeted = False
    _collects = False

    def _obey(self, local: int, kind: str, numbers: list[int]) -> None:
        self.greeted |= kind == "HELLO"
        self._collects |= kind == "READ" and self.armed
        if kind == "MARKER":
            self._answer(local, "MARKER", self.camera())
        else:
            super()._obey(local, kind, numbers)

    def _watch(self, local: int) -> None:
        if "no_watchdog" in self.faults:
            self._heard = local
            self._until = max(self._until, self.clock.now(local) + 1)
        super()._watch(local)

    def currents(self, local: int) -> list[int]:
        """What it asks of each winding at `local` [mA]."""
        carriers = Carriers(self._axes)
        carriers.load(self.amplitudes, self.frequencies, self.phases(local))
        return [carriers.current(axis, 0) for axis in range(self._axes)]

    def angles(self, local: int, tick: int) -> list[float]:
        """The carriers' `phases` at the middle of a `tick` [µs], less the duties' mean lag in it [rad]."""
        lag = _REFRESH // 2 + self._collects * _COLLECTION**2 // (2 * tick)
        self._collects = False
        return [phase * (2 * math.pi / SECOND) for phase in self.phases(local - lag)]

    def wired_amplitudes(self) -> list[int]:
        """`amplitudes` as the windings get them."""
        if not self.amplitudes or self.faults.isdisjoint(WIRING_FAULTS):
            return self.amplitudes
        wired = np.reshape(self.amplitudes, (-1, self._axes))
        if "swapped_windings" in self.faults:
            wired[:, :2] = wired[:, 1::-1].copy()
        for axis, name in enumerate("xy"[: self._axes]):
            wired[:, axis] *= 0 if f"open_{name}" in self.faults else -1 if f"reversed_{name}" in self.faults else 1
        return wired.ravel().tolist()
