"""A driver for a lab's own board, which drives both bodies of a track task and prints plain lines.

    RIG_PORT=/dev/ttyUSB0 magswarm rig check --driver examples/line_driver.py:LineBoard

The board prints `MS MM` after each measurement: its clock, and the range from centre to centre. It obeys these:

    A MS                       arm, with the carriers' phase zero at MS
    D START EXPIRY MA MA ...   amplitudes from START until the next D starts; off by itself at EXPIRY
    S                          coils off, and disarm
"""

import os
import re
import time

import serial

from hardware_env import Driver, LinkError, RangeReading, Readings

PATIENCE = 3.0  # [s] without a reading; opening a port restarts many boards


class LineBoard(Driver):
    backend = "hardware"
    round_trip = 0.05  # [s] a reading's wait for the next line, and a USB adapter's 16 ms

    def __init__(self, task):
        self.port = serial.serial_for_url(os.environ["RIG_PORT"], 115_200, timeout=0.2, write_timeout=0.2)
        self.time = 0.0
        self.rest = b""

    def clock(self):
        return self.time

    def send(self, letter, *numbers):
        self.port.write(" ".join([letter, *(str(round(each)) for each in numbers)]).encode() + b"\n")

    def synchronise(self):
        self.port.reset_input_buffer()
        self.port.readline()  # it may have lost its start
        self.time, self.rest = 0.0, b""
        self.read(0.001)

    def arm(self, epoch):
        self.send("A", epoch * 1000)

    def drive(self, command):
        self.send("D", command.start * 1000, command.expiry * 1000, *(command.currents * 1000).ravel())
        return self.time + time.monotonic() - self.heard < command.start

    def read(self, when):
        ranges = []
        give_up = time.monotonic() + max(when - self.time, 0) + PATIENCE
        while self.time < when or self.port.in_waiting:
            if time.monotonic() > give_up:
                raise LinkError(f"the board on {self.port.name} prints no readings")
            *lines, self.rest = (self.rest + self.port.read(self.port.in_waiting or 1)).split(b"\n")
            for line in lines:
                if found := re.fullmatch(rb"(\d+) (\d+)\s*", line):  # a banner or a message is no reading
                    self.time, self.heard = int(found[1]) / 1000, time.monotonic()
                    metres = int(found[2]) / 1000
                    ranges.append(RangeReading(body=1, time=self.time, length=metres if metres < 8 else float("nan")))
        return Readings(ranges)

    def stop(self):
        self.send("S")

    def close(self):
        self.port.close()
