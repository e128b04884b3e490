"""A driver behind the `Plant` interface: the schedule of holds, and the room that the bodies have."""

import math

import numpy as np

from hardware_env.drivers.checked import CheckedDriver
from hardware_env.drivers.protocol import CoilCommand, Marker
from hardware_env.errors import SafetyStop
from hardware_env.firmware.device import SECOND
from hardware_env.layout import Layout, about_z, clearance, microseconds
from hardware_env.senses import Senses
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.loop.plant import RANGE, edge_records, target_attitudes
from magswarm_env.physics.rigid import STATE

_MARGIN = 0.004  # [m] from contact
_UNKNOWN_BIAS = 0.011  # [m] more of it before calibration: a real range sensor reads 14 mm long near contact
_HOLDS_AHEAD = 2.5  # the next reading comes a hold from now, the coils then stop, and the bodies may be speeding up
_LONGEST_LOSS = 0.7  # [s] of holds that came too late to act; a host that is held up for longer trips the watchdog


class RigPlant:
    """See `Plant`; there is one lane, and `path` is what the sensors say.

    Hold k takes effect at `epoch + (k − 1) · hold` on the driver's clock, so no delay adds up. Its readings are fetched
    `lead` before its end, which leaves the link and the policy that long to answer.

    Attributes:
        driver, marker: From `attach`.
        lead: A quarter of a hold, or more for a slow link [µs].
        currents: (n, carriers, 2, axes) the mean amplitudes that the rig applied in the last hold [A]; NaN if the
            driver cannot say.
        senses: What the sensors said in it.
        missed: Whether it reached a body late.
        misses: How many holds of this run did.
        outliers: How many of the run's readings were wild.
        blind_holds: How many of its holds had the coils off, since a sensor was in doubt.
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
        self.outliers = 0
        self.blind_holds = 0
        self.lead = layout.lead
        self.senses = Senses(task, layout)
        self.heat = 0.0
        self.room = math.inf
        self._task = task
        self._layout = layout
        self._margin = _MARGIN if task.sensors.range_bias or not len(layout.edges) else _MARGIN + _UNKNOWN_BIAS
        self._lengths = layout.ranges.copy()
        self._epoch = 0

    def attach(self, driver: CheckedDriver, marker: Marker | None) -> None:
        """Use `driver` from now on, and its own camera if there is no `marker`."""
        if len(self._layout.turners) and not (marker or driver.has_marker):
            raise InputError(f"{self._task.name} needs a marker: a function from a body's index to its angle")
        self.driver = driver
        self.marker = marker or driver.marker

    def restart(self, lanes: Array) -> None:
        """Stop, and forget the last run. The environment moves the bodies, since that takes the loop."""
        self.driver.stop()
        self._expect_idle(self._now())
        self.driver.synchronise()
        self.lead = self._layout.lead_over(self.driver.round_trip)
        self.misses = 0
        self.outliers = 0
        self.blind_holds = 0
        self._lost_holds = 0
        self._standing = np.zeros(self._task.action_shape)  # what goes on until the next command acts [A]
        self._listen()

    def _listen(self) -> None:
        self.senses.listen(self._now())
        self._expect_idle(self._now())

    def _expect_idle(self, start: int) -> None:
        """With the coils off, a permanent magnet still acts."""
        self.senses.expect(start, 0.0, np.zeros(self._task.action_shape))

    def _now(self) -> int:
        return microseconds(self.driver.clock())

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

    def coast(self, number: int) -> None:
        """Watch the hold of that number without a command for it, as if the host had hung."""
        self.senses.expect(self._end_of(number - 1), (number - 1) * self._task.hold, self.currents, is_known=False)
        self._sense(self._end_of(number) - self.lead, self.lead)
        self._locate()

    def _first_readings(self) -> None:
        """Read until every sensor is trusted and has spoken, or one has failed."""
        while True:
            self._sense(self._now() + microseconds(self._task.hold), lead=0)
            if not np.isnan(self.senses.ranges).any() and not np.isnan(self.senses.angles).any():
                return

    def _arm(self) -> None:
        self.driver.read(0.0)  # drops what was measured meanwhile, and brings the clock up to date
        self._listen()
        self._epoch = self._now() + 2 * self.lead
        self.driver.arm(self._epoch / SECOND)

    def _end_of(self, hold: int) -> int:
        """When the hold of that number ends [µs]."""
        return self._epoch + round(hold * (self._task.hold * SECOND))

    def _hold(self, number: int) -> None:
        if self.senses.blind:
            self.currents = np.zeros_like(self.currents)
            self.blind_holds += 1
        command = CoilCommand(
            start=self._end_of(number - 1) / SECOND,
            end=self._end_of(number) / SECOND,
            expiry=self._end_of(number + 1) / SECOND,
            currents=self.currents,
        )
        self._account(command, self.driver.drive(command))
        is_known = not np.isnan(self.currents).any()
        applied = self.currents if is_known else command.currents
        self.senses.expect(
            self._end_of(number - 1), (number - 1) * self._task.hold, applied, is_known and not self.missed
        )
        self._sense(self._end_of(number) - self.lead, self.lead)

    def _account(self, command: CoilCommand, began: Array) -> None:
        """Work out what was applied, if each body took `command` up at `began` (n,) [s]."""
        late = np.clip((began - command.start) / (command.end - command.start), 0, 1)[:, None, None, None]
        self.missed = bool(late.any())
        self.misses += self.missed
        if self.missed:
            self.currents = np.where(late == 0, command.currents, late * self._standing + (1 - late) * command.currents)
        self._standing = np.where(late == 1, 0.0, command.currents)  # the one before it has expired by then
        self._lost_holds = self._lost_holds + 1 if (late == 1).any() else 0
        if self._lost_holds * self._task.hold > _LONGEST_LOSS:
            raise SafetyStop(
                f"the last {self._lost_holds} actions reached the rig too late to act: the link or the policy is too "
                f"slow, and the two have {self.lead / 1000:.0f} ms. `reset` measures the link again"
            )

    def _sense(self, when: int, lead: int) -> None:
        """Take the readings up to `when`, for a hold that ends `lead` later [µs]."""
        readings = self.driver.read(when / SECOND)
        self.heat = readings.heat
        self.senses.take(readings, self.marker, when, when + lead)
        self.outliers += self.senses.outliers
        self._check_room(when)

    def _locate(self) -> None:
        """Write the readings for the estimator, and where they put the bodies for the errors and endings."""
        layout = self._layout
        before, after = self.path[0]
        senses = self.senses
        lengths = senses.lengths()
        self.ranges["offset"][0, layout.edges, 0] = layout.signs * lengths
        self.ranges["age"][0, layout.edges] = np.nan_to_num(senses.ages) + self._task.sensors.latency
        self._lengths = np.where(np.isnan(lengths), self._lengths, lengths)
        before[...] = after
        after["position"] = layout.positions(self._lengths)
        if len(layout.turners):
            seen = ~np.isnan(senses.angles)
            self.markers[0, layout.turners] = attitudes = about_z(senses.angles)
            after["attitude"][layout.turners[seen]] = attitudes[seen]

    def _check_room(self, now: int) -> None:
        sensors = len(self._layout.edges)
        times = now, now + microseconds(_HOLDS_AHEAD * self._task.hold)
        places = (self._layout.positions(self.senses.forecast(time)[:sensors]) for time in times if sensors)
        self.room = min((float(clearance(self._task, each).min()) for each in places), default=math.inf) - self._margin
