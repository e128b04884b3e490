"""A rig's range sensors and markers, read one hold at a time."""

import math
from collections import deque

import numpy as np

from hardware_env.drivers.protocol import DriverReadings, Marker, RangeReading
from hardware_env.firmware.device import SECOND
from hardware_env.layout import Layout, microseconds
from hardware_env.screening import SILENCE, Agility, Sample, Screen, agility
from magswarm_env import Task
from magswarm_env.base.checks import Array

_DROPOUT = 2 * SECOND  # the longest that a camera may lose its marker
_LEAST_RANGE_NOISE = 0.5  # [mm]
_LEAST_MARKER_NOISE = 1e-3  # [rad]
_BRISK_SLIDE = 50.0  # [mm/s]
_BRISK_TURN = 0.5  # [rad/s]


def _range_sample(reading: RangeReading) -> Sample:
    """To the nanometre, so that a sensor's whole millimetres are whole again, and their mean has one rounding."""
    return Sample(microseconds(reading.time), round(reading.length * 1e9) / 1e6)


class Senses:
    """What the sensors said in the last hold, without the wild readings.

    Attributes:
        ranges, ages: (sensors,) the mean readings [m], and their age by their stamps [s]; NaN for none.
        angles: (turners,) likewise [rad].
        outliers: How many readings were left out.
        blind: Whether a marker has been lost for too long to drive the coils.
    """

    def __init__(self, task: Task, layout: Layout) -> None:
        self._task = task
        self._layout = layout
        table = 1e3 * np.transpose(task.sensors.range_noise)
        marker_noise = max(task.sensors.marker_noise, _LEAST_MARKER_NOISE)

        def range_screen(body: int, beside: float) -> Screen:
            def noise(length: float) -> float:
                return max(float(np.interp(math.hypot(length, 1e3 * beside), *table)), _LEAST_RANGE_NOISE)

            return Screen(f"the range sensor of body {body}", noise, _BRISK_SLIDE, SILENCE)

        self._range_screens = list(map(range_screen, layout.sensor_bodies, layout.beside.tolist()))
        self._marker_screens = [
            Screen(f"the marker of body {body}", lambda angle: marker_noise, _BRISK_TURN, _DROPOUT, 2 * math.pi)
            for body in layout.turners
        ]
        self._screens = self._range_screens + self._marker_screens
        self._agilities: deque[Agility] = deque(maxlen=4)
        self.outliers = 0
        self.blind = False

    def forget(self) -> None:
        """The bodies may have been moved."""
        for screen in self._screens:
            screen.forget()

    def listen(self, now: int) -> None:
        """Start afresh at `now` [µs]."""
        self._unused: list[list[Sample]] = [[] for _ in self._range_screens]
        self.blind = False
        for screen in self._screens:
            screen.listen(now)

    def expect(self, states: Array, dipoles: Array) -> None:
        """A hold begins, with the bodies in `states` (n,) and amplitudes `dipoles` (n, carriers, 2, 3) [A·m²]."""
        self._agilities.append(agility(self._task, states, dipoles))

    def take(self, readings: DriverReadings, marker: Marker, when: int, end: int) -> None:
        """Take in what was measured up to `when`, for a hold that ends at `end` [µs]."""
        layout = self._layout
        most = Agility(*map(max, zip(*self._agilities, strict=True)))
        self.ranges = np.full(len(layout.edges), np.nan)
        self.ages = np.full(len(layout.edges), np.nan)
        for s, body in enumerate(layout.sensor_bodies):
            fetched = self._unused[s] + [_range_sample(each) for each in readings.ranges if each.body == body]
            samples = [sample for sample in fetched if sample.time <= when]
            self._unused[s] = fetched[len(samples) :]  # a host that is catching up has fetched later holds too
            if samples := self._range_screens[s].sift(when, samples, 1e3 * most.slide):
                self.ranges[s] = sum(sample.value for sample in samples) / len(samples) / 1000
                self.ages[s] = sum(end - sample.time for sample in samples) / len(samples) / SECOND
        self.angles = np.full(len(layout.turners), np.nan)
        for t, body in enumerate(layout.turners.tolist()):
            angle = marker(body)
            seen = [Sample(when, angle)] if angle is not None and math.isfinite(angle) else []
            if self._marker_screens[t].sift(when, seen, most.turn):
                self.angles[t] = angle
        self.outliers = sum(screen.rejected for screen in self._screens)
        self.blind = any(screen.is_stale(when) for screen in self._marker_screens)
