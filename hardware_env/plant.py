"""A driver behind the `Plant` interface: the schedule of holds, and the checks on the sensors."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from hardware_env.drivers.checked import CheckedDriver
from hardware_env.drivers.protocol import CoilCommand, Marker, RangeReading
from hardware_env.errors import SafetyStop
from hardware_env.firmware.device import SECOND
from hardware_env.layout import Layout, about_z, clearance, microseconds
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import RANGE, edge_records, target_attitudes
from magswarm_env.physics.rigid import STATE

_SILENCE = 550_000  # [µs] without a reading, or without a change in it
_MARGIN = 0.004  # [m] from contact
_UNKNOWN_BIAS = 0.010  # [m] more of it, for a range sensor that has not been calibrated


class _Sample(NamedTuple):
    """`time` is on the driver's clock [µs], and `value` is a range [mm] or an angle [rad]."""

    time: int
    value: float


def _range_sample(reading: RangeReading) -> _Sample:
    """To the nanometre, so that a sensor's whole millimetres are whole again, and their mean has one rounding."""
    return _Sample(microseconds(reading.time), round(reading.length * 1e9) / 1e6)


class _Health:
    """Raises when a sensor has gone silent or stuck. A live one is noisy, so it never repeats itself for long."""

    def __init__(self, name: str, now: int) -> None:
        self._name = name
        self._heard = now
        self._changed = now
        self._value = math.nan

    def check(self, now: int, samples: list[_Sample]) -> None:
        for sample in samples:
            self._heard = sample.time
            if sample.value != self._value:
                self._changed = sample.time
                self._value = sample.value
        if now - self._heard > _SILENCE:
            raise SafetyStop(f"{self._name} has given no reading for {(now - self._heard) / SECOND:.1f} s")
        if self._heard - self._changed > _SILENCE:
            raise SafetyStop(f"{self._name} is stuck at {self._value:g}")


class RigPlant:
    """See `Plant`; there is one lane, and `path` is what the sensors say.

    Hold k takes effect at `epoch + (k − 1) · hold` on the driver's clock, so no delay adds up. Its readings are fetched
    a quarter of a hold before its end, which leaves the policy that long to answer.

    Attributes:
        driver, marker: To be set before the first hold.
        currents: (n, carriers, 2, axes) sent for the last hold [A].
        raw, ages: (sensors,) its mean readings as they came [m], and their age by their stamps [s]; NaN for none.
        angles: (turners,) likewise [rad].
        missed: Whether it reached a body late.
        misses: How many holds of this run did.
        heat: The hottest winding's share of its limit.
        room: What is left between the nearest two bodies, less a margin and what they could close unseen [m].
    """

    driver: CheckedDriver
    marker: Marker

    def __init__(self, task: Task, layout: Layout) -> None:
        n = len(task.bodies)
        self.path = np.zeros((1, 2, n), STATE)
        self.path["position"] = task.target
        self.path["attitude"] = target_attitudes(task)
        self.markers = np.zeros((1, n, 4))
        self.ranges = np.zeros((1, len(task.edges)), RANGE)
        self.ranges["offset"] = edge_records(task)["target"]
        self.touched = np.zeros(1, bool)
        self.missed = False
        self.misses = 0
        self.heat = 0.0
        self.room = math.inf
        self._task = task
        self._layout = layout
        bias = task.sensors.range_bias
        self._bias = np.array(bias or [0.0] * len(task.edges))[layout.edges]
        self._margin = _MARGIN if bias or not len(layout.edges) else _MARGIN + _UNKNOWN_BIAS
        self._lengths = layout.ranges.copy()
        self._epoch = 0

    def restart(self, lanes: Array) -> None:
        """Stop, and forget the last run. The environment moves the bodies, since that takes the loop."""
        self.driver.stop()
        self.driver.synchronise()
        self.misses = 0
        self._gaps: deque[Array] = deque(maxlen=4)
        self._listen()

    def _now(self) -> int:
        return microseconds(self.driver.clock())

    def _listen(self) -> None:
        layout = self._layout
        now = self._now()
        self._unused: list[list[_Sample]] = [[] for _ in layout.edges]
        self._range_health = [_Health(f"the range sensor of body {body}", now) for body in layout.sensor_bodies]
        self._marker_health = [_Health(f"the marker of body {body}", now) for body in layout.turners]

    def advance(self, lanes: Array, steps: Array, amplitudes: Array) -> None:
        """See `Plant.advance`."""
        layout = self._layout
        amperes = amplitudes[0, ..., : layout.axes] / layout.per_amp[:, None, None]
        self.currents = np.trunc(amperes * 1000).astype(int) / 1000
        self.missed = False
        step = int(steps[0])
        if step == 0:
            self._first_readings()
        else:
            if step == 1:  # the clock starts with the first action, however long that took
                self._arm()
            self._hold(step)
        self._locate()

    def _first_readings(self) -> None:
        """Read until every sensor has spoken, or has been silent for too long."""
        while True:
            self._sense(self._now() + microseconds(self._task.hold), lead=0)
            if not np.isnan(self.raw).any() and not np.isnan(self.angles).any():
                return

    def _arm(self) -> None:
        self.driver.read(0.0)  # drops what was measured meanwhile, and brings the clock up to date
        self._listen()
        self._epoch = self._now() + 2 * self._layout.lead
        self.driver.arm(self._epoch / SECOND)

    def _end_of(self, hold: int) -> int:
        """When the hold of that number ends [µs]."""
        return self._epoch + round(hold * (self._task.hold * SECOND))

    def _hold(self, number: int) -> None:
        command = CoilCommand(
            start=self._end_of(number - 1) / SECOND,
            end=self._end_of(number) / SECOND,
            expiry=self._end_of(number + 1) / SECOND,
            currents=self.currents,
        )
        self.missed = not self.driver.drive(command)
        self.misses += self.missed
        self._sense(self._end_of(number) - self._layout.lead, self._layout.lead)

    def _sense(self, when: int, lead: int) -> None:
        """Take the readings up to `when`, for a hold that ends `lead` later [µs]."""
        layout = self._layout
        readings = self.driver.read(when / SECOND)
        self.heat = readings.heat
        self.raw = np.full(len(layout.edges), np.nan)
        self.ages = np.full(len(layout.edges), np.nan)
        for s, body in enumerate(layout.sensor_bodies):
            fetched = self._unused[s] + [_range_sample(each) for each in readings.ranges if each.body == body]
            samples = [sample for sample in fetched if sample.time <= when]
            self._unused[s] = fetched[len(samples) :]  # a host that is catching up has fetched later holds too
            self._range_health[s].check(when, samples)
            if samples:
                self.raw[s] = sum(sample.value for sample in samples) / len(samples) / 1000
                self.ages[s] = sum(when + lead - sample.time for sample in samples) / len(samples) / SECOND
        self.angles = np.full(len(layout.turners), np.nan)
        for t, body in enumerate(layout.turners.tolist()):
            if (angle := self.marker(body)) is not None and math.isfinite(angle):
                self.angles[t] = angle
            self._marker_health[t].check(when, [] if np.isnan(self.angles[t]) else [_Sample(when, self.angles[t])])

    def _locate(self) -> None:
        """Write the readings for the estimator, and where they put the bodies for the errors and endings."""
        layout = self._layout
        before, after = self.path[0]
        lengths = self.raw - self._bias
        self.ranges["offset"][0, layout.edges, 0] = layout.signs * lengths
        self.ranges["age"][0, layout.edges] = np.nan_to_num(self.ages) + self._task.sensors.latency
        self._lengths = np.where(np.isnan(lengths), self._lengths, lengths)
        before[...] = after
        after["position"] = layout.positions(self._lengths)
        if len(layout.turners):
            seen = ~np.isnan(self.angles)
            self.markers[0, layout.turners] = attitudes = about_z(self.angles)
            after["attitude"][layout.turners[seen]] = attitudes[seen]
        if len(layout.edges):
            self._judge_room(after["position"], blind=bool(np.isnan(lengths).any()))

    def _judge_room(self, positions: Array, blind: bool) -> None:
        """Without a reading, the bodies are taken to close as they did before."""
        gaps = self._gaps
        if blind and len(gaps) > 1:
            gaps.append(gaps[-1] + (gaps[-1] - gaps[0]) / (len(gaps) - 1))
        else:
            gaps.append(clearance(self._task, positions))
        closing = np.maximum(gaps[0] - gaps[-1], 0) / max(len(gaps) - 1, 1)  # [m] in a hold
        # A reading is about a hold old, the next comes a hold from now, and the bodies may be speeding up.
        self.room = float((gaps[-1] - 3 * closing).min()) - self._margin
