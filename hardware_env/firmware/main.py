"""Binds the device logic to an RP2040 board under MicroPython. Set the constants for each body."""

import select
import sys
import time

from device import Device
from machine import I2C, PWM, WDT, Pin
from vl53l0x import NO_TARGET, RangeSensor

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


class Board:
    """The pins, and one pass of the main loop."""

    def __init__(self) -> None:
        self.enable = Pin(ENABLE, Pin.OUT, value=0)
        self.bridges = [[PWM(Pin(pin), freq=20_000, duty_u16=0) for pin in pair] for pair in BRIDGES]
        self.sensor: RangeSensor | None = None
        try:
            self.sensor = RangeSensor(I2C(0, sda=Pin(SDA), scl=Pin(SCL), freq=400_000, timeout=5000))
        except OSError:
            print("no range sensor")
        peak = min(PEAK, int(1000 * SUPPLY / RESISTANCE))
        self.device = Device("hardware", BODY, len(BRIDGES), 5, peak, RATED, COOLING, self.sensor is not None)
        self.ticks = time.ticks_us()
        self.local = 0
        self.polled = 0
        self.edge = -1
        Pin(PULSE, Pin.IN, Pin.PULL_DOWN).irq(self.on_pulse, Pin.IRQ_RISING, hard=True)
        self.host = select.poll()
        self.host.register(sys.stdin, select.POLLIN)
        self.watchdog: WDT | None = None

    def on_pulse(self, pin: Pin) -> None:
        self.edge = time.ticks_us()  # a hard interrupt may not allocate

    def run_once(self) -> None:
        device = self.device
        edge = self.edge
        ticks = time.ticks_us()
        self.local += time.ticks_diff(ticks, self.ticks)  # the ticks wrap every 18 minutes
        self.ticks = ticks
        if edge >= 0:
            self.edge = -1
            device.clock.pulse(self.local - time.ticks_diff(ticks, edge))
        self.drive(device.tick(self.local))
        data = b""
        while len(data) < 64 and self.host.poll(0):
            data += sys.stdin.buffer.read(1)
        if data:
            device.receive(self.local, data)
        if self.sensor and self.local - self.polled >= 4000:
            self.polled = self.local
            self.read_range(self.sensor)
        if device.outbox:
            sys.stdout.buffer.write(device.outbox)
            device.outbox = b""
        # The chip's own watchdog covers a hang of this loop. It cannot be stopped, so it starts with the first ARM.
        if device.armed and not self.watchdog:
            self.watchdog = WDT(timeout=700)
        if self.watchdog:
            self.watchdog.feed()

    def read_range(self, sensor: RangeSensor) -> None:
        try:
            found = sensor.poll()
        except OSError:
            found = NO_TARGET
        if found is not None:
            self.device.reading(self.local, found if found >= NO_TARGET else found + RANGE_OFFSET)

    def drive(self, currents: list[float]) -> None:
        for axis, (forward, reverse) in enumerate(self.bridges):
            duty = min(int(abs(currents[axis]) * (65.535 * RESISTANCE / SUPPLY)), 65535)
            idle, active = (reverse, forward) if currents[axis] > 0 else (forward, reverse)
            idle.duty_u16(0)
            active.duty_u16(duty)
        self.enable.value(any(currents))


def main() -> None:
    board = Board()
    try:
        while True:
            board.run_once()
    finally:
        board.drive([0.0] * len(BRIDGES))


if __name__ == "__main__":
    main()
