"""Another lab's TrackNear rig in one file. It has a clock and an integrator of its own, and none of our firmware."""

import numpy as np

from hardware_env import Driver, RangeReading, Readings
from magswarm_env.physics import coupling, mean_wrench

GAIN = 0.85
BIAS = 0.006  # [m]
PERIOD = 0.03125  # [s] of the sensor


class LabRig(Driver):
    backend = "virtual-rig"

    def __init__(self, task):
        self.glider = task.bodies[1]
        self.noise = np.random.default_rng(0)
        self.time = 1.7e9  # as from `time.time()`
        self.x = 0.33
        self.speed = 0.0
        self.commands = []
        self.closed = False

    def clock(self):
        return self.time

    def arm(self, epoch):
        self.epoch = epoch

    def drive(self, command):
        self.commands = [*self.commands[-1:], command]
        return self.time <= command.start

    def acceleration(self):
        """The mean over the next period of the sensor."""
        coil = self.glider.coil
        matrix = coupling([self.x, 0, 0], np.eye(3), np.eye(3), coil)
        force = 0.0
        since = self.time + PERIOD
        for command in reversed(self.commands):
            share = max(min(since, command.expiry) - max(self.time, command.start), 0) / PERIOD
            dipoles = np.pad(command.currents, [(0, 0)] * 3 + [(0, 1)]) * coil.dipole_per_amp[0]
            force += share * mean_wrench(matrix, dipoles[1], dipoles[0])[0] if share else 0.0
            since = min(since, command.start)
        return GAIN * force / self.glider.mass

    def read(self, when):
        ranges = []
        while self.time < when - 1e-3:
            push = self.acceleration() * PERIOD
            self.x += (self.speed + push / 2) * PERIOD
            self.speed += push
            self.time += PERIOD
            ranges.append(RangeReading(body=1, time=self.time, length=self.x + BIAS + self.noise.normal(0, 5e-4)))
        return Readings(ranges)

    def stop(self):
        self.commands = []

    def close(self):
        self.closed = True
