"""Boards behind the `Plant` interface: the schedule of holds, and the checks on the sensors."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from hardware_env.drivers.boards import Boards
from hardware_env.errors import SafetyStop
from hardware_env.firmware.device import SECOND
from hardware_env.layout import NO_TARGET, Layout, about_z, clearance
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import RANGE, edge_records, target_attitudes
from magswarm_env.physics.rigid import STATE

# From a body's index to its angle about z [rad], anticlockwise from above; None or NaN if it is not seen.
Marker = Callable[[int], float | None]

_SILENCE = 550_000  # [µs] without a reading, or without a change in it
_MARGIN = 0.004  # [m] from contact
_UNKNOWN_BIAS = 0.010  # [m] more of it, for a range sensor that has not been calibrated


class _Health:
    """Raises when a sensor has gone silent or stuck. A live one is noisy, so it never repeats itself for long."""

    def __init__(self, name: str, now: int) -> None:
        self._name, self._heard, self._changed, self._value = name, now, now, math.nan

    def check(self, now: int, readings: list[tuple[int, float]]) -> None:
        for self._heard, value in readings:
            if value != self._value:
                self._changed, self._value = self._heard, value
        if now - self._heard > _SILENCE:
            raise SafetyStop(f"{self._name} has given no reading for {(now - self._heard) / SECOND:.1f} s")
        if self._heard - self._changed > _SILENCE:
            raise SafetyStop(f"{self._name} is stuck at {self._value:g}")


class SerialPlant:
    """See `Plant`; there is one lane, and `path` is what the sensors say.

    Hold k takes effect at `epoch + (k − 1) · hold` on the boards' clock, so no delay adds up. Its readings are fetched
    a quarter of a hold before its end, which leaves the policy that long to answer.

    Attributes:
        boards, marker: To be set before the first hold.
        currents: (n, carriers, 2, axes) sent for the last hold [A].
        raw, ages: (sensors,) its mean readings as they came [m], and their age by their stamps [s]; NaN for none.
        angles: (turners,) likewise [rad].
        missed: Whether it reached a board late.
        room: What is left between the nearest two bodies, less a margin and what they could close unseen [m].
    """

    boards: Boards
    marker: Marker

    def __init__(self, task: Task, layout: Layout) -> None:
        n, sensors = len(task.bodies), task.sensors
        self.path, self.markers = np.zeros((1, 2, n), STATE), np.zeros((1, n, 4))
        self.ranges = np.zeros((1, len(task.edges)), RANGE)
        self.touched = np.zeros(1, bool)
        self.path["position"], self.path["attitude"] = task.target, target_attitudes(task)
        self.ranges["offset"] = edge_records(task)["target"]
        self._task, self._layout, self._lead = task, layout, round(task.hold * SECOND / 4)
        self._bias = np.array(sensors.range_bias or [0.0] * len(task.edges))[layout.edges]
        self._margin = _MARGIN if sensors.range_bias or not len(layout.edges) else _MARGIN + _UNKNOWN_BIAS
        self._lengths, self._epoch = layout.ranges.copy(), 0
        self.missed, self.room = False, math.inf

    def restart(self, lanes: Array) -> None:
        """Stop, and forget the last run. The environment moves the bodies, since that takes the loop."""
        self.boards.stop()
        self.boards.synchronise()
        self._gaps: deque[Array] = deque(maxlen=4)
        self._listen()

    def _listen(self) -> None:
        layout, now = self._layout, self.boards.now
        self._unused = [np.zeros((0, 2), np.int64) for _ in layout.edges]
        self._range_health = [_Health(f"the range sensor of body {body}", now) for body in layout.carriers_of]
        self._marker_health = [_Health(f"the marker of body {body}", now) for body in layout.turners]

    def advance(self, lanes: Array, steps: Array, amplitudes: Array) -> None:
        """See `Plant.advance`."""
        step, boards, hold, per_amp = int(steps[0]), self.boards, self._task.hold * SECOND, self._layout.per_amp
        milliamperes = np.trunc(amplitudes[0, ..., : per_amp.shape[1]] / per_amp[:, None, None] * 1000).astype(int)
        self.currents, self.missed = milliamperes / 1000, False
        if step == 0:
            while True:  # until every sensor has spoken, or has been silent for too long
                self._sense(boards.now + round(hold), 0)
                if not np.isnan(self.raw).any() and not np.isnan(self.angles).any():
                    break
        else:
            if step == 1:  # the clock starts with the first action, however long that took
                boards.read(0)
                self._listen()
                self._epoch = boards.now + 2 * self._lead
                boards.arm(self._epoch)
            start, end, expiry = (self._epoch + round((step + ahead) * hold) for ahead in (-1, 0, 1))
            late = boards.drive(range(len(per_amp)), start, expiry, milliamperes)
            self.missed = bool(late)
            while late and boards.now + self._lead < end:  # what is left of the hold still gets the action
                late = boards.drive(late, boards.now + self._lead, expiry, milliamperes)
            self._sense(end - self._lead, self._lead)
        self._locate()

    def _sense(self, when: int, lead: int) -> None:
        layout, fetched = self._layout, self.boards.read(when)
        self.raw, self.ages = np.full((2, len(layout.edges)), np.nan)
        for s, body in enumerate(layout.carriers_of):
            rows = np.concatenate([self._unused[s], fetched[body]])
            self._unused[s] = rows[rows[:, 0] > when]  # a host that is catching up has fetched later holds too
            rows = rows[(rows[:, 0] <= when) & (rows[:, 1] > 0) & (rows[:, 1] < NO_TARGET)]
            self._range_health[s].check(when, rows.tolist())
            if len(rows):
                self.raw[s], self.ages[s] = rows[:, 1].mean() / 1000, (when + lead - rows[:, 0]).mean() / SECOND
        self.angles = np.full(len(layout.turners), np.nan)
        for t, body in enumerate(layout.turners.tolist()):
            if (angle := self.marker(body)) is not None and math.isfinite(angle):
                self.angles[t] = angle
            self._marker_health[t].check(when, [] if np.isnan(self.angles[t]) else [(when, self.angles[t])])

    def _locate(self) -> None:
        """Write the readings for the estimator, and where they put the bodies for the errors and endings."""
        layout, task, (before, after) = self._layout, self._task, self.path[0]
        lengths = self.raw - self._bias
        self.ranges["offset"][0, layout.edges, 0] = layout.signs * lengths
        self.ranges["age"][0, layout.edges] = np.nan_to_num(self.ages) + task.sensors.latency
        self._lengths = np.where(np.isnan(lengths), self._lengths, lengths)
        before[...] = after
        after["position"] = layout.positions(self._lengths)
        if len(layout.turners):
            seen = ~np.isnan(self.angles)
            self.markers[0, layout.turners] = attitudes = about_z(self.angles)
            after["attitude"][layout.turners[seen]] = attitudes[seen]
        gaps, blind = self._gaps, np.isnan(lengths).any() and len(self._gaps) > 1
        gaps.append(gaps[-1] + (gaps[-1] - gaps[0]) / (len(gaps) - 1) if blind else clearance(task, after["position"]))
        closing = np.maximum(gaps[0] - gaps[-1], 0) / max(len(gaps) - 1, 1)  # [m] in a hold
        # A reading is about a hold old, the next comes a hold from now, and the bodies may be speeding up.
        self.room = float((gaps[-1] - 3 * closing).min()) - self._margin if len(layout.edges) else math.inf
