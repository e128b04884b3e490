"""A VL53L0X in back-to-back ranging, read without waiting and without allocating, and started again if it stops.

ST publishes no register map. The order of the start-up, its register values and the timing overheads are those of ST's
VL53L0X API (STSW-IMG005), as Pololu's vl53l0x-arduino library records them.
"""

import time

from machine import I2C

TYPE_CHECKING = False  # MicroPython has no `typing`
if TYPE_CHECKING:
    from collections.abc import Iterator

    Steps = Iterator[None]

NO_TARGET = 8190
NOT_READY = -1
BUDGET = 33_000  # [µs] for one measurement

_ADDRESS = 0x29
_START = 0x00
_SEQUENCE = 0x01
_INTERRUPT_MODE = 0x0A
_CLEAR = 0x0B
_READY = 0x13
_RESULT = 0x14
_SIGNAL_LIMIT = 0x44
_EARLY_STEP_TIMEOUT = 0x46
_PRE_RANGE_PERIOD = 0x50
_PRE_RANGE_TIMEOUT = 0x51
_LIMIT_CHECKS = 0x60
_FINAL_RANGE_PERIOD = 0x70
_FINAL_RANGE_TIMEOUT = 0x71
_MEMORY_STROBE = 0x83
_INTERRUPT_POLARITY = 0x84
_PIN_VOLTAGE = 0x89
_STOP_VARIABLE = 0x91
_SPAD_COUNT = 0x92
_SPAD_MAP = 0xB0
_AWAKE = 0xBF
_MODEL = 0xC0
_PAGE = 0xFF

_RANGE_COMPLETE = 11
_RANGING_STEPS = 0xE8  # choosing SPADs, the pre-range and the final range
_OVERHEAD = 1910 + 2 * 690 + 660 + 550 + 960  # [µs] of the start, those steps, and the end
_FIRST_APERTURE_SPAD = 12
_POLL = 4_000  # [µs]
_SILENCE = 150_000  # [µs] after which it has lost its power or its settings
_PATIENCE = 500_000  # [µs] for one step of the start-up

# Lists of writes: each is a register and its value in hex. Register FF chooses the page.
_UNLOCK = "8001 FF01 0000"
_LOCK = "0001 FF00 8000"
_TUNING = (
    "FF01 0000 FF00 0900 1000 1100 2401 25FF 7500 FF01 4E2C 4800 3020 FF00 3009 5400 3104 3203 4083 4625 "
    "6000 2700 5006 5100 5296 5608 5730 6100 6200 6400 6500 66A0 FF01 2232 4714 49FF 4A00 FF00 7A0A 7B00 "
    "7821 FF01 2334 4200 44FF 4526 4605 4040 0E06 201A 4340 FF00 3403 3544 FF01 3104 4B09 4C05 4D04 FF00 "
    "4400 4520 4708 4828 6700 7004 7101 72FE 7600 7700 FF01 0D01 FF00 8001 01F8 FF01 8E01 0001 FF00 8000"
)


def _tick_length(period: int) -> int:
    """Of a step's timeout [ns], from the register that holds the period of its laser pulses."""
    return (2304 * 2 * (period + 1) * 1655 + 500) // 1000


class RangeSensor:
    """The start-up is a generator that pauses after each write, so that a restart does not hold up the main loop.

    Attributes:
        found: Whether it has ever started.
    """

    def __init__(self, bus: I2C) -> None:
        self._bus = bus
        self._flags = bytearray(1)
        self._result = bytearray(12)
        self._ranging = False
        self._heard = self._polled = time.ticks_us()
        self.found = False
        self._steps = self._start()
        self._starting = True
        while self._starting:
            self._step()

    def poll(self) -> int:
        """A new reading [mm], `NO_TARGET` for a failed one, or `NOT_READY`."""
        now = time.ticks_us()
        if self._starting:
            self._step()
        elif not 0 <= time.ticks_diff(now, self._heard) <= _SILENCE:
            self._ranging = False
            self._steps = self._start()
            self._starting = True
        elif self._ranging and not 0 <= time.ticks_diff(now, self._polled) < _POLL:
            self._polled = now
            try:
                return self._fetch(now)
            except OSError:
                return NO_TARGET
        return NOT_READY

    def _fetch(self, now: int) -> int:
        result = self._result
        self._bus.readfrom_mem_into(_ADDRESS, _READY, self._flags)
        if not self._flags[0] & 7:
            return NOT_READY
        self._heard = now
        self._bus.readfrom_mem_into(_ADDRESS, _RESULT, result)
        self._bus.writeto_mem(_ADDRESS, _CLEAR, b"\x01")
        return result[10] << 8 | result[11] if (result[0] >> 3) & 15 == _RANGE_COMPLETE else NO_TARGET

    def _step(self) -> None:
        try:
            next(self._steps)
        except StopIteration:
            self._starting = False
            self._ranging = self.found = True
        except OSError:
            self._starting = False
        self._heard = time.ticks_us()

    def _read(self, register: int, size: int = 1) -> bytes:
        return self._bus.readfrom_mem(_ADDRESS, register, size)

    def _write(self, register: int, *values: int) -> None:
        self._bus.writeto_mem(_ADDRESS, register, bytes(values))

    def _change(self, register: int, on: int = 0, off: int = 0) -> None:
        self._write(register, self._read(register)[0] & ~off | on)

    def _send(self, writes: str) -> "Steps":
        for each in writes.split():
            self._write(int(each[:2], 16), int(each[2:], 16))
            yield

    def _await(self, register: int, bits: int) -> "Steps":
        """Until one of `bits` is set. A sensor that is booting does not answer."""
        began = time.ticks_us()
        while time.ticks_diff(time.ticks_us(), began) < _PATIENCE:
            try:
                if self._read(register)[0] & bits:
                    return
            except OSError:
                pass
            yield
        raise OSError("the VL53L0X does not start")

    def _start(self) -> "Steps":
        yield from self._reset()
        self._change(_PIN_VOLTAGE, on=1)  # 2.8 V
        yield from self._send("8800 " + _UNLOCK)
        stop_variable = self._read(_STOP_VARIABLE)[0]
        yield from self._send(_LOCK)
        self._change(_LIMIT_CHECKS, on=0x12)  # no limit on the signal in the early steps
        self._write(_SIGNAL_LIMIT, 0, 32)  # and 0.25 million counts a second in the final one
        self._write(_SEQUENCE, 0xFF)
        yield from self._choose_spads()
        yield from self._send(_TUNING)
        self._write(_INTERRUPT_MODE, 4)  # flag each new sample
        self._change(_INTERRUPT_POLARITY, off=0x10)
        self._write(_CLEAR, 1)
        self._write(_SEQUENCE, _RANGING_STEPS)
        self._set_budget()
        for step, start in ((1, 0x41), (2, 0x01)):  # calibrate the bias voltage, then the phase
            self._write(_SEQUENCE, step)
            self._write(_START, start)
            yield from self._await(_READY, 7)
            self._write(_CLEAR, 1)
            self._write(_START, 0)
        self._write(_SEQUENCE, _RANGING_STEPS)
        yield from self._send(_UNLOCK)
        self._write(_STOP_VARIABLE, stop_variable)
        yield from self._send(_LOCK)
        self._write(_START, 2)

    def _reset(self) -> "Steps":
        """A board that restarts finds the sensor as it left it: ranging, or on any page."""
        self._write(_PAGE, 0)
        self._write(_AWAKE, 0)
        for _ in range(50):
            try:
                if not self._read(_MODEL)[0]:
                    break
            except OSError:
                pass
            yield
        yield
        self._write(_AWAKE, 1)
        yield from self._await(_MODEL, 0xFF)
        if self._read(_MODEL)[0] != 0xEE:
            raise OSError("not a VL53L0X")

    def _choose_spads(self) -> "Steps":
        """Switch on as many of the good reference SPADs, and of that kind, as the factory has stored."""
        yield from self._send(_UNLOCK + " FF06")
        self._change(_MEMORY_STROBE, on=4)
        yield from self._send("FF07 8101 8001 946B 8300")
        yield from self._await(_MEMORY_STROBE, 0xFF)
        self._write(_MEMORY_STROBE, 1)
        stored = self._read(_SPAD_COUNT)[0]
        yield from self._send("8100 FF06")
        self._change(_MEMORY_STROBE, off=4)
        yield from self._send("FF01 " + _LOCK)
        good = self._read(_SPAD_MAP, 6)
        usable = [i for i in range(_FIRST_APERTURE_SPAD if stored & 0x80 else 0, 48) if good[i // 8] >> i % 8 & 1]
        chosen = bytearray(6)
        for i in usable[: stored & 0x7F]:
            chosen[i // 8] |= 1 << i % 8
        yield from self._send("FF01 4F00 4E2C FF00 B6B4")
        self._write(_SPAD_MAP, *chosen)

    def _set_budget(self) -> None:
        """The final range gets what the other steps leave of `BUDGET`. Its timeout includes the pre-range's ticks."""
        exponent, mantissa = self._read(_PRE_RANGE_TIMEOUT, 2)
        pre_range = (mantissa << exponent) + 1
        early = 2 * (self._read(_EARLY_STEP_TIMEOUT)[0] + 1)
        left = 1000 * (BUDGET - _OVERHEAD) - (early + pre_range) * _tick_length(self._read(_PRE_RANGE_PERIOD)[0])
        mantissa = left // _tick_length(self._read(_FINAL_RANGE_PERIOD)[0]) + pre_range - 1
        exponent = 0
        while mantissa > 0xFF:
            mantissa >>= 1
            exponent += 1
        self._write(_FINAL_RANGE_TIMEOUT, exponent, mantissa)
