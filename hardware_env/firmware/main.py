"""Binds the device logic to an RP2040 board under MicroPython. Set the constants for each body."""

import gc
import select
import sys
import time
from array import array

from carriers import Carriers
from device import MOST_READINGS, Device
from machine import I2C, PWM, WDT, Pin, Timer
from vl53l0x import NO_TARGET, NOT_READY, RangeSensor

BODY = 0  # its index in the task
RANGE_OFFSET = 0  # [mm] centre to centre along the track, less sensor to target; measure it with a ruler
RESISTANCE = 2.0  # [Ω] of a cold winding, with its bridge and leads
SUPPLY = 12.0  # [V] at the bridges, under load
PEAK = 6000  # [mA] no more than SUPPLY / RESISTANCE
RATED = 3500  # [mA] RMS for ever
COOLING = 300.0  # [s]

BRIDGES = ((10, 11), (12, 13))  # forward and reverse PWM pins of the x winding, then of the y winding
ENABLE = 14
PULSE = 15
SDA = 4
SCL = 5

_DUTY = round(256 * 65.535 * RESISTANCE / SUPPLY)  # for a milliampere, in 256ths
_BYTES_A_PASS = 32
_TO_COLLECT = 15_000  # [µs] that a READ must leave for it
_REFRESH = 500  # [Hz] of the duties


def open_bus() -> I2C:
    """A restart in mid-transfer can leave the sensor holding SDA low. Nine clock pulses make it let go."""
    for _ in range(9):
        Pin(SCL, Pin.OUT, value=0)
        Pin(SCL, Pin.IN)
    return I2C(0, sda=Pin(SDA), scl=Pin(SCL), freq=400_000, timeout=5000)


class Board:
    """The pins, and one pass of the main loop.

    A pass allocates nothing, and counts time from the last event. Only an event goes through `Device`, which does
    allocate: a whole line from the host, a pulse, or a time at which the device is due. An event takes milliseconds,
    so the duties are set by a timer, which only a collection of garbage holds up.
    """

    def __init__(self) -> None:
        self.enable = Pin(ENABLE, Pin.OUT, value=0)
        self.bridges = [[PWM(Pin(pin), freq=20_000, duty_u16=0) for pin in pair] for pair in BRIDGES]
        self.sensor = RangeSensor(open_bus())
        peak = min(PEAK, int(1000 * SUPPLY / RESISTANCE))
        self.device = Device("hardware", BODY, len(BRIDGES), 5, peak, RATED, COOLING, self.sensor.found)
        self.ticks = time.ticks_us()  # of the last event
        self.waveform = Carriers(len(BRIDGES)), self.ticks  # with the time of its `load`: the two change at once
        self.spare = Carriers(len(BRIDGES))
        self.refreshed = False
        self.local = 0  # likewise, but it never wraps
        self.due = 0
        self.edge = -1
        self.byte = bytearray(1)
        self.line = bytearray(256)
        self.length = 0
        self.stamps = array("i", [0] * MOST_READINGS)
        self.ranges = array("i", [0] * MOST_READINGS)
        self.readings = 0
        Pin(PULSE, Pin.IN, Pin.PULL_DOWN).irq(self.on_pulse, Pin.IRQ_RISING, hard=True)
        self.host = select.poll()
        self.host.register(sys.stdin, select.POLLIN)
        self.watchdog: WDT | None = None
        self.timer = Timer(freq=_REFRESH, callback=self.drive)

    def on_pulse(self, pin: Pin) -> None:
        self.edge = time.ticks_us()  # a hard interrupt may not allocate

    def elapsed(self) -> int:
        """Since the last event [µs]."""
        return time.ticks_diff(time.ticks_us(), self.ticks)

    def run_once(self) -> None:
        whole_line = self.listen()
        if whole_line or self.edge >= 0 or self.elapsed() >= self.due:
            self.attend(whole_line)
        if self.sensor.found or not self.device.armed:  # a board without one does not search for it while it drives
            self.read_range()
        if self.watchdog and self.refreshed:  # so it trips if either the loop or the timer stops
            self.refreshed = False
            self.watchdog.feed()

    def has_byte(self) -> bool:
        for _ in self.host.ipoll(0):  # `poll` would allocate its list
            return True
        return False

    def listen(self) -> bool:
        """Take what the host has sent, and return whether that ends a line or fills the buffer."""
        for _ in range(_BYTES_A_PASS):
            if not self.has_byte():
                break
            sys.stdin.buffer.readinto(self.byte)  # type: ignore[union-attr]
            self.line[self.length] = byte = self.byte[0]
            self.length += 1
            if byte in (10, 13) or self.length == len(self.line):
                return True
        return False

    def read_range(self) -> None:
        found = self.sensor.poll()
        if found != NOT_READY and self.readings < MOST_READINGS:
            self.stamps[self.readings] = self.elapsed()
            self.ranges[self.readings] = found if found >= NO_TARGET else found + RANGE_OFFSET
            self.readings += 1

    def attend(self, whole_line: bool) -> None:
        """An event: hand the device what has gathered, and take the waveform and the replies from it."""
        device = self.device
        for i in range(self.readings):
            device.reading(self.local + self.stamps[i], self.ranges[i])
        self.readings = 0
        device.ranging = self.sensor.found
        edge = self.edge
        ticks = time.ticks_us()
        self.local += time.ticks_diff(ticks, self.ticks)  # the ticks wrap every 18 minutes
        self.ticks = ticks
        if edge >= 0:
            self.edge = -1
            device.clock.pulse(self.local - time.ticks_diff(ticks, edge))
        if whole_line:
            device.receive(self.local, bytes(self.line[: self.length]))
            self.length = 0
        device.tick(self.local)
        self.spare.load(device.amplitudes, device.frequencies, device.phases(self.local))
        self.waveform, self.spare = (self.spare, ticks), self.waveform[0]
        self.due = device.due(self.local)
        if device.outbox:
            sys.stdout.buffer.write(device.outbox)
            device.outbox = b""
        # The chip's own watchdog covers a hang of this loop. It cannot be stopped, so it starts with the first ARM.
        if device.armed and not self.watchdog:
            self.watchdog = WDT(timeout=700)
        # A collection sweeps only the heap that has been used, so one in each hold is short, where a rare one is long.
        if whole_line and device.read_at is not None and device.read_at - self.local > _TO_COLLECT:
            gc.collect()  # while the host waits for readings, and so not while it must answer

    def drive(self, timer: Timer) -> None:
        carriers, loaded = self.waveform
        elapsed = time.ticks_diff(time.ticks_us(), loaded)
        for axis in range(len(self.bridges)):
            forward, reverse = self.bridges[axis]
            current = carriers.current(axis, elapsed)
            idle = reverse if current > 0 else forward
            active = forward if current > 0 else reverse
            idle.duty_u16(0)
            active.duty_u16(min(abs(current) * _DUTY >> 8, 65535))
        self.enable.value(bool(carriers.amplitudes))
        self.refreshed = True

    def switch_off(self) -> None:
        self.timer.deinit()
        self.enable.value(0)
        for pair in self.bridges:
            for each in pair:
                each.duty_u16(0)


def main() -> None:
    board = Board()
    try:
        while True:
            board.run_once()
    finally:
        board.switch_off()


if __name__ == "__main__":
    main()
