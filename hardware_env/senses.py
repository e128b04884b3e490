"""A rig's range sensors and markers, read one hold at a time."""

import math

import numpy as np

from hardware_env.bias import corrected
from hardware_env.drivers.protocol import DriverReadings, Marker, RangeReading
from hardware_env.firmware.device import SECOND
from hardware_env.layout import Layout, microseconds
from hardware_env.response import Response
from hardware_env.screening import SILENCE, Channel, Sample, Screen
from hardware_env.tracks import Scale
from magswarm_env import Task
from magswarm_env.base.checks import Array

_DROPOUT = 2.0  # [s] the longest that a camera may lose its marker
_LEAST_RANGE_NOISE = 5e-4  # [m]
_LEAST_MARKER_NOISE = 1e-3  # [rad]
_MARKER_STEP = 1e-4  # [rad] below which no flicker counts
_LEAST_SLOPE = 3e-4  # [m/s²]
_UNSTATED_SLOPE = 5e-5  # [m/s²] by which a track may be steeper than its task says
_TWIST = 0.01  # [rad/s²] of a bearing by itself
# The deviation of a rig's motion over its model's. A range that reads long makes it much more at short distances.
_UNCALIBRATED = 0.3
_CALIBRATED = 0.15


def _range_channel(task: Task, layout: Layout, sensor: int) -> Channel:
    sensors = task.sensors
    table = np.transpose(sensors.range_noise)
    body = layout.sensor_bodies[sensor]
    ends = (task.bodies[end] for end in task.ends[:, layout.edges[sensor]])
    slope = sum(task.scenario.slope + abs(end.slope[0]) for end in ends if end.slides)

    def noise(length: float) -> float:
        return max(float(np.interp(math.hypot(length, layout.beside[sensor]), *table)), _LEAST_RANGE_NOISE)

    return Channel(
        name=f"the range sensor of body {body}",
        noise=noise,
        step=sensors.range_step or _LEAST_RANGE_NOISE / 10,
        interval=task.hold,
        latency=sensors.latency,
        patience=SILENCE,
        scale=Scale(
            speed=0.05,
            slope=max(slope, _LEAST_SLOPE),
            steepest=slope + _UNSTATED_SLOPE,
            gain=_CALIBRATED if sensors.range_bias else _UNCALIBRATED,
            stretch=0.1,
            drag=task.bodies[body].drag,
            hold=task.hold,
            leeway=sensors.leeway,
        ),
    )


def _marker_channel(task: Task, body: int) -> Channel:
    return Channel(
        name=f"the marker of body {body}",
        noise=lambda angle: max(task.sensors.marker_noise, _LEAST_MARKER_NOISE),
        step=_MARKER_STEP,
        interval=task.hold,
        latency=0.0,
        patience=_DROPOUT,
        scale=Scale(
            speed=0.5,
            slope=_TWIST,
            steepest=3 * _TWIST,
            gain=_UNCALIBRATED,
            stretch=1.0,
            drag=0.0,
            hold=task.hold,
            leeway=task.sensors.leeway,
            period=2 * math.pi,
        ),
    )


def _range_sample(reading: RangeReading) -> Sample:
    return Sample(microseconds(reading.time), reading.length)


class Senses:
    """What the sensors said in the last hold, as far as it agrees with what the currents did.

    Attributes:
        ranges, ages: (sensors,) the mean readings [m], and their age by their stamps [s]; NaN for none.
        angles: (turners,) likewise [rad].
        outliers: How many readings were left out.
    """

    def __init__(self, task: Task, layout: Layout) -> None:
        self._layout = layout
        self._hold = microseconds(task.hold)
        self._response = Response(task, layout)
        self._range_screens = [Screen(_range_channel(task, layout, s)) for s in range(len(layout.edges))]
        self._marker_screens = [Screen(_marker_channel(task, body)) for body in layout.turners.tolist()]
        self._screens = self._range_screens + self._marker_screens
        bias = task.sensors.range_bias
        self._biases = [bias[edge] for edge in layout.edges] if bias else []
        self._targets = np.r_[layout.ranges, layout.angles].tolist()
        self.outliers = 0

    @property
    def blind(self) -> bool:
        """Whether a sensor is in doubt, so that the coils must be off."""
        return not all(screen.trusted for screen in self._screens)

    def lengths(self) -> Array:
        """(sensors,) `ranges` without their calibrated bias [m]."""
        return corrected(self._biases, self.ranges)

    def forecast(self, when: int) -> Array:
        """(sensors + turners,) the true lengths [m] and the angles [rad] at `when` [µs], if the bodies coast."""
        pose = np.array([each.forecast(when, at) for each, at in zip(self._screens, self._targets, strict=True)])
        return corrected(self._biases, pose)

    def forget(self) -> None:
        """The bodies may have been moved."""
        for screen in self._screens:
            screen.forget()

    def listen(self, now: int) -> None:
        """Start a run at `now` [µs], with the coils off."""
        self._unused: list[list[Sample]] = [[] for _ in self._range_screens]
        for screen in self._screens:
            screen.listen(now)

    def expect(self, start: int, since_epoch: float, currents: Array, is_known: bool = True) -> None:
        """A hold of `currents` [A] begins at `start` [µs]. Unless it `is_known`, it may act only in part."""
        pushes = self._response(self.forecast(start + self._hold // 2), currents, since_epoch)
        for screen, push in zip(self._screens, pushes, strict=True):
            screen.expect(start, push if is_known else push._replace(spread=push.spread + abs(push.mean)))

    def take(self, readings: DriverReadings, marker: Marker, when: int, end: int) -> None:
        """Take in what was measured up to `when`, for a hold that ends at `end` [µs]."""
        layout = self._layout
        self.ranges = np.full(len(layout.edges), np.nan)
        self.ages = np.full(len(layout.edges), np.nan)
        for s, body in enumerate(layout.sensor_bodies):
            fetched = self._unused[s] + [_range_sample(each) for each in readings.ranges if each.body == body]
            samples = [sample for sample in fetched if sample.time <= when]
            self._unused[s] = fetched[len(samples) :]  # a host that is catching up has fetched later holds too
            if samples := self._range_screens[s].sift(when, samples):
                self.ranges[s] = sum(sample.value for sample in samples) / len(samples)
                self.ages[s] = sum(end - sample.time for sample in samples) / len(samples) / SECOND
        self.angles = np.full(len(layout.turners), np.nan)
        for t, body in enumerate(layout.turners.tolist()):
            angle = marker(body)
            seen = [Sample(when, angle)] if angle is not None and math.isfinite(angle) else []
            if self._marker_screens[t].sift(when, seen):
                self.angles[t] = angle
        self.outliers = sum(screen.rejected for screen in self._screens)
