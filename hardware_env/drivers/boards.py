"""Our serial boards as a driver: the handshake, one clock, and stopping."""

import contextlib
import functools
import itertools
import math
import os
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hardware_env.drivers.link import Link, Reply, collect
from hardware_env.drivers.protocol import CoilCommand, Driver, DriverFactory, DriverReadings, RangeReading
from hardware_env.errors import LinkError, SafetyStop
from hardware_env.firmware.device import LONGEST_LINE, MOST_READINGS, SECOND, VERSION, WATCHDOG
from hardware_env.layout import NO_TARGET, Layout, microseconds
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError, brief

_BOOT = 5.0  # [s] opening a port restarts many boards
_PINGS = 8
_TIME_BYTES, _VALUE_BYTES, _FRAME_BYTES = 11, 6, 32  # with their spaces, at most
_FAULTS = {
    "watchdog": "it heard nothing from the host for too long",
    "clock": "it has lost the GPS pulse",
    "heat": "a winding is too hot; let it cool",
    "current": "it was asked for more than its peak current",
    "malformed": "it could not follow a request; a steady drive needs the firmware of magswarm 0.2 or later",
}

Ports = Sequence[str | os.PathLike[str]]


class _Info(NamedTuple):
    """The numbers of an INFO reply, after its version and kind. docs/protocol.md describes them."""

    body: int
    axes: int
    carriers: int
    peak: int
    rated: int
    watchdog: int
    ranging: int


class _Data(NamedTuple):
    """A DATA reply: `heat` is in per cent, and `readings` are pairs of a time [µs] and a range [mm]."""

    locked: bool
    heat: int
    readings: list[tuple[int, int]]


def _data(reply: Reply) -> _Data:
    locked, heat, *readings = map(int, reply.fields)
    return _Data(locked == 1, heat, list(zip(readings[::2], readings[1::2], strict=True)))


class Boards(Driver):
    """A board on a port for each body. The rig is hardware only if every board says so.

    The clock is the first board's, and inside times are whole microseconds. All boards tick to one pulse, so their
    clocks differ by whole seconds.
    """

    times_out = True

    def __init__(self, task: Task, ports: Sequence[str]) -> None:
        self._task = task
        self._layout = Layout(task)
        self._links: list[Link] = []
        self._offsets = [0] * len(ports)
        self._now = 0  # of the latest reply
        try:
            for port in ports:
                self._links.append(Link(port))
            for link in self._links:
                link.ask("HELLO", [VERSION])
            kinds = {self._check(*each) for each in enumerate(collect(self._links, patience=_BOOT))}
            self.backend = "hardware" if kinds == {"hardware"} else "virtual-rig"
            self.marker = None if self.backend == "hardware" else self._virtual_marker
            self._measure_link()
        except BaseException:
            with contextlib.closing(self):
                self.stop()
            raise

    def _pings(self, padding: int = 0) -> list[list[Reply]]:
        """A STOP, and then READs of time zero that are longer by so many bytes."""
        bodies = range(len(self._links))
        stopped = self._exchange("STOP", dict.fromkeys(bodies, ()))
        return [
            stopped,
            *(self._exchange("READ", dict.fromkeys(bodies, ("0" * (padding + 1),))) for _ in range(_PINGS)),
        ]

    def _bytes_a_hold(self) -> int:
        """Of the numbers that must pass between the end of a wait and the next hold: its readings, and a DRIVE."""
        task = self._task
        readings = min(math.ceil(task.hold / task.sensors.range_period), MOST_READINGS) * bool(len(self._layout.edges))
        return (2 + readings) * _TIME_BYTES + (readings + math.prod(task.action_shape[1:])) * _VALUE_BYTES

    def _measure_link(self) -> None:
        """Time an exchange of a hold's size by a board's own clock, and refuse a link that is too slow for it."""
        pings = self._pings(min(self._bytes_a_hold(), LONGEST_LINE - _FRAME_BYTES))
        trips = sorted(later[0].now - earlier[0].now for earlier, later in itertools.pairwise(pings))
        trip = max(statistics.mean(trips[_PINGS // 4 : -_PINGS // 4]), 0) / SECOND  # without the host's own pauses
        frames = len(self._layout.turners) if self.marker else 0  # a virtual camera answers over the link too
        self.round_trip = (1 + frames) * trip
        hold = self._task.hold
        if trip > (most := 7 / 8 * hold / (2 + frames)):  # a READ and a DRIVE, and an eighth for the policy
            slowest = max(self._links, key=lambda link: link.waited)
            raise LinkError(
                f"the link to {slowest.name} is too slow: a reply takes {trip * 1e3:.0f} ms, and a hold of "
                f"{hold * 1e3:g} ms allows {most * 1e3:.0f}. Use a cable, or a task with a longer hold"
            )

    def _check(self, body: int, reply: Reply) -> str:
        """The board's kind, if it can do what the task asks of `body`."""
        name = self._links[body].name
        task = self._task
        if reply.kind != "INFO" or reply.fields[:1] != [str(VERSION)] or len(reply.fields) != 9:
            raise InputError(f"{name} speaks protocol {' '.join(reply.fields[:1])}, and this magswarm {VERSION}")
        info = _Info(*map(int, reply.fields[2:]))
        carriers = len(task.carriers)
        axes = self._layout.axes
        amperes = self._layout.peaks[body]
        allowed = info.peak / 1000
        needs_sensor = body in self._layout.sensor_bodies
        order = "give the ports in the bodies' order"
        for wrong, message in (
            (info.body != body, f"is body {info.body}, but is listed as body {body}: {order}"),
            (info.axes != axes, f"drives {info.axes} windings, and {task.name} needs {axes}"),
            (info.carriers < carriers, f"has {info.carriers} carriers, and {task.name} needs {carriers}"),
            (info.peak < 1000 * amperes, f"allows {allowed:g} A, and the coil's peak dipole needs {amperes:.3g} A"),
            (
                needs_sensor and not info.ranging,
                f"has no range sensor, and {task.name} needs one",
            ),
        ):
            if wrong:
                raise InputError(f"{name} {message}")
        return reply.fields[1]

    def _exchange(self, kind: str, requests: Mapping[int, Sequence[int | str]], due: float = 0.0) -> list[Reply]:
        links = [self._links[body] for body in requests]
        for link, fields in zip(links, requests.values(), strict=True):
            link.ask(kind, fields)
        replies = collect(links, due)
        for body, link, reply in zip(requests, links, replies, strict=True):
            if reply.kind == "FAULT" and reply.fields == ["restarted"]:
                raise LinkError(f"the board on {link.name} has restarted: check its power")
            if reply.kind == "FAULT":
                cause = " ".join(reply.fields)
                raise SafetyStop(f"body {body} on {link.name} has stopped itself: {_FAULTS.get(cause, cause)}")
        self._now = max(reply.now - self._offsets[body] for body, reply in zip(requests, replies, strict=True))
        return replies

    def clock(self) -> float:
        return self._now / SECOND

    def synchronise(self) -> None:
        """Measure the link, wait until every board has locked to the pulse, and number its seconds."""
        self._measure_link()
        bodies = range(len(self._links))
        for _ in range(20):
            replies = self._exchange("READ", dict.fromkeys(bodies, (0,)))
            apart = [reply.now - replies[0].now for reply in replies]
            self._offsets = [round(each / SECOND) * SECOND for each in apart]
            self._now = replies[0].now
            unlocked = [i for i in bodies if not _data(replies[i]).locked]
            astray = unlocked or [i for i in bodies if abs(apart[i] - self._offsets[i]) > SECOND // 10]
            if not astray:
                return
            self._exchange("READ", {i: [replies[i].now + SECOND // 4] for i in bodies}, 0.25)
        raise SafetyStop(f"body {astray[0]} on {self._links[astray[0]].name} has not locked to the GPS pulse in 5 s")

    def arm(self, epoch: float) -> None:
        microhertz = [round(carrier / (2 * math.pi) * SECOND) for carrier in self._task.carriers]
        zero = microseconds(epoch)
        self._exchange("ARM", {body: [zero + offset, *microhertz] for body, offset in enumerate(self._offsets)})

    def drive(self, command: CoilCommand) -> list[float]:
        milliamperes = np.rint(command.currents * 1000).astype(int)
        expiry = microseconds(command.expiry)
        began = [command.start] * len(self._links)
        late = self._schedule(range(len(self._links)), microseconds(command.start), expiry, milliamperes)
        ahead = self._layout.lead_over(self.round_trip)
        while late and (soonest := self._now + ahead) < microseconds(command.end):
            for body in late:
                began[body] = soonest / SECOND
            late = self._schedule(late, soonest, expiry, milliamperes)
            ahead *= 2  # the link has grown slower
        for body in late:
            began[body] = command.end
        return began

    def _schedule(self, bodies: Sequence[int], start: int, expiry: int, milliamperes: Array) -> list[int]:
        """Returns those of `bodies` that it reached too late."""
        offsets = self._offsets
        requests = {i: [start + offsets[i], expiry + offsets[i], *milliamperes[i].ravel().tolist()] for i in bodies}
        return [i for i, reply in zip(bodies, self._exchange("DRIVE", requests), strict=True) if reply.kind == "LATE"]

    def read(self, when: float) -> DriverReadings:
        due = microseconds(when)
        requests = {body: [due + offset] for body, offset in enumerate(self._offsets)}
        answers = [_data(reply) for reply in self._exchange("READ", requests, max(due - self._now, 0) / SECOND)]
        ranges = [
            RangeReading(body, (time - self._offsets[body]) / SECOND, millimetres / 1000)
            for body in self._layout.sensor_bodies
            for time, millimetres in answers[body].readings
            if 0 < millimetres < NO_TARGET
        ]
        return DriverReadings(ranges, heat=max(answer.heat for answer in answers) / 100)

    def skews(self) -> list[float]:
        """How far each board's clock is ahead of the first's, as nearly as the links can show [s]."""
        pings = self._pings()
        return [
            statistics.median(replies[body].now - offset - replies[0].now for replies in pings) / SECOND
            for body, offset in enumerate(self._offsets)
        ]

    def unguarded(self) -> list[int]:
        """Arm the boards and fall silent for longer than their watchdogs allow. Returns the bodies that let it pass."""
        self.arm(self.clock())
        silence = WATCHDOG + SECOND // 5
        for link, offset in zip(self._links, self._offsets, strict=True):
            link.ask("READ", [self._now + offset + silence])
        replies = collect(self._links, silence / SECOND)
        return [body for body, reply in enumerate(replies) if reply.fields != ["watchdog"]]

    def _virtual_marker(self, body: int) -> float | None:
        """A virtual rig's stand-in for the camera [rad]."""
        (reply,) = self._exchange("MARKER", {body: []})
        return int(reply.fields[0]) * 1e-6 if reply.fields else None

    def stop(self) -> None:
        """Tell every board in reach, before waiting for any. One that is out of reach is left to its watchdog."""
        told = []
        for link in self._links:
            with contextlib.suppress(LinkError):
                link.ask("STOP")
                told.append(link)
        for link in told:
            with contextlib.suppress(LinkError):
                collect([link], patience=0.3)

    def close(self) -> None:
        for link in self._links:
            link.close()


def driver_factory(task: Task, ports: Ports, driver: DriverFactory | None) -> DriverFactory:
    """`driver`, or else our boards on `ports`."""
    names = [os.fspath(port) for port in ([ports] if isinstance(ports, str | os.PathLike) else ports)]
    if driver is None:
        if len(set(names)) != len(names) or len(names) != len(task.bodies):
            raise InputError(f"{task.name} needs {len(task.bodies)} different ports, got {names}")
        return functools.partial(Boards, ports=names)
    if names:
        raise InputError("give ports or a driver, not both: a driver opens its own")
    if not callable(driver):
        raise InputError(f"driver must be a Driver's class, or a function from a task to one, got {brief(driver)}")
    return driver
