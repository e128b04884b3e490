"""A VL53L0X in back-to-back ranging, read without waiting.

ST publishes no register map; these are the registers that its API and the open drivers agree on. The sensor keeps its
power-on timing and reference settings: ST's table of tuning values is not loaded.
"""

import time

from machine import I2C

_ADDRESS = 0x29
_START = 0x00
_SEQUENCE = 0x01
_INTERRUPT_MODE = 0x0A
_CLEAR = 0x0B
_READY = 0x13
_RESULT = 0x14
_STOP_VARIABLE = 0x91
_MODEL = 0xC0
_RANGE_COMPLETE = 11
NO_TARGET = 8190


class RangeSensor:
    """Raises OSError if there is no such sensor on the bus."""

    def __init__(self, bus: I2C) -> None:
        self._bus = bus
        if self._read(_MODEL)[0] != 0xEE:
            raise OSError("not a VL53L0X")
        self._write((0x89, self._read(0x89)[0] | 1), (0x88, 0))  # 2.8 V pins, standard I2C
        self._write((0x80, 1), (0xFF, 1), (0x00, 0))  # the page that holds the stop variable
        self._write((_STOP_VARIABLE, self._read(_STOP_VARIABLE)[0]), (0x00, 1), (0xFF, 0), (0x80, 0))
        self._write((_INTERRUPT_MODE, 4), (_CLEAR, 1))  # flag each new sample
        for step, start in ((1, 0x41), (2, 0x01)):  # calibrate the bias voltage, then the phase
            self._write((_SEQUENCE, step), (_START, start))
            began = time.ticks_ms()
            while not self._read(_READY)[0] & 7:
                if time.ticks_diff(time.ticks_ms(), began) > 500:
                    raise OSError("the VL53L0X does not calibrate")
            self._write((_CLEAR, 1), (_START, 0))
        self._write((_SEQUENCE, 0xE8), (_START, 2))

    def _read(self, register: int, size: int = 1) -> bytes:
        return self._bus.readfrom_mem(_ADDRESS, register, size)

    def _write(self, *pairs: tuple[int, int]) -> None:
        for register, value in pairs:
            self._bus.writeto_mem(_ADDRESS, register, bytes([value]))

    def poll(self) -> int | None:
        """A new reading [mm], `NO_TARGET` for a failed one, or None if none is ready."""
        if not self._read(_READY)[0] & 7:
            return None
        result = self._read(_RESULT, 12)
        self._write((_CLEAR, 1))
        return result[10] << 8 | result[11] if (result[0] >> 3) & 15 == _RANGE_COMPLETE else NO_TARGET
