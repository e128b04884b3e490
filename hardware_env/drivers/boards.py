"""The boards of one rig as a whole: the handshake, one clock, and stopping."""

import contextlib
import math
import weakref
from collections.abc import Mapping, Sequence

import numpy as np

from hardware_env.drivers.link import Link, Reply, collect
from hardware_env.errors import LinkError, SafetyStop
from hardware_env.firmware.device import SECOND, VERSION
from hardware_env.layout import Layout
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError

_BOOT = 5.0  # [s] opening a port restarts many boards
_FAULTS = {
    "watchdog": "it heard nothing from the host for too long",
    "clock": "it has lost the GPS pulse",
    "heat": "a winding is too hot; let it cool",
    "current": "it was asked for more than its peak current",
}


def _stop(links: Sequence[Link]) -> None:
    """Tell every board in reach, before waiting for any. One that is out of reach is left to its watchdog."""
    told = []
    for link in links:
        with contextlib.suppress(LinkError):
            link.ask("STOP")
            told.append(link)
    for link in told:
        with contextlib.suppress(LinkError):
            collect([link], patience=0.3)


def _close(links: Sequence[Link]) -> None:
    try:
        _stop(links)
    finally:
        for link in links:
            link.close()


class Boards:
    """Times are microseconds on the first board's clock. All tick to one pulse, so they differ by whole seconds.

    Attributes:
        backend: "hardware" if every board says so, else "virtual-rig".
        now: The time of the latest reply.
        heat: The hottest winding's share of its limit.
    """

    def __init__(self, task: Task, layout: Layout, ports: Sequence[str]) -> None:
        self._task, self._layout = task, layout
        self._links: list[Link] = []
        self._offsets, self.now, self.heat = [0] * len(ports), 0, 0.0
        self.close = weakref.finalize(self, _close, self._links)  # also runs when the interpreter exits
        try:
            for port in ports:
                self._links.append(Link(port))
            for link in self._links:
                link.ask("HELLO", [VERSION])
            kinds = {self._check(*each) for each in enumerate(collect(self._links, patience=_BOOT))}
        except BaseException:
            self.close()
            raise
        self.backend = "hardware" if kinds == {"hardware"} else "virtual-rig"

    def _check(self, body: int, reply: Reply) -> str:
        """The board's kind, if it can do what the task asks of `body`."""
        name, task = self._links[body].name, self._task
        if reply.kind != "INFO" or reply.fields[:1] != [str(VERSION)] or len(reply.fields) != 9:
            raise InputError(f"{name} speaks protocol {' '.join(reply.fields[:1])}, and this magswarm {VERSION}")
        index, axes, carriers, peak, _, _, ranging = map(int, reply.fields[2:])
        _, wanted_carriers, _, wanted_axes = task.action_shape
        amperes = max(task.bodies[body].coil.peak_dipole[:wanted_axes] / self._layout.per_amp[body])
        for wrong, message in (
            (index != body, f"is body {index}, but is listed as body {body}: give the ports in the bodies' order"),
            (axes != wanted_axes, f"drives {axes} windings, and {task.name} needs {wanted_axes}"),
            (carriers < wanted_carriers, f"has {carriers} carriers, and {task.name} needs {wanted_carriers}"),
            (peak < 1000 * amperes, f"allows {peak / 1000:g} A, and the coil's peak dipole needs {amperes:.3g} A"),
            (not ranging and body in self._layout.carriers_of, f"has no range sensor, and {task.name} needs one"),
        ):
            if wrong:
                raise InputError(f"{name} {message}")
        return reply.fields[1]

    def _exchange(self, kind: str, requests: Mapping[int, Sequence[int]], due: float = 0.0) -> list[Reply]:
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
        self.now = max(reply.now - self._offsets[body] for body, reply in zip(requests, replies, strict=True))
        return replies

    def synchronise(self) -> None:
        """Wait until every board has locked to the pulse, and number its seconds."""
        bodies = range(len(self._links))
        for _ in range(20):
            replies = self._exchange("READ", dict.fromkeys(bodies, (0,)))
            apart = [reply.now - replies[0].now for reply in replies]
            self._offsets, self.now = [round(each / SECOND) * SECOND for each in apart], replies[0].now
            astray = [i for i in bodies if replies[i].fields[0] != "1"]
            if not (astray := astray or [i for i in bodies if abs(apart[i] - self._offsets[i]) > SECOND // 10]):
                return
            self._exchange("READ", {i: [replies[i].now + SECOND // 4] for i in bodies}, 0.25)
        raise SafetyStop(f"body {astray[0]} on {self._links[astray[0]].name} has not locked to the GPS pulse in 5 s")

    def arm(self, epoch: int) -> None:
        """Allow driving, with every carrier's phase zero at `epoch`."""
        microhertz = [round(carrier / (2 * math.pi) * SECOND) for carrier in self._task.carriers]
        self._exchange("ARM", {body: [epoch + offset, *microhertz] for body, offset in enumerate(self._offsets)})

    def drive(self, bodies: Sequence[int], start: int, until: int, milliamperes: Array) -> list[int]:
        """Schedule amplitudes (n, carriers, 2, axes), and return those of `bodies` that it reached too late."""
        shifts = self._offsets
        requests = {i: [start + shifts[i], until + shifts[i], *milliamperes[i].ravel().tolist()] for i in bodies}
        return [i for i, reply in zip(bodies, self._exchange("DRIVE", requests), strict=True) if reply.kind == "LATE"]

    def read(self, when: int) -> list[Array]:
        """Wait until `when`, and return each body's new readings as rows of (time [µs], range [mm])."""
        requests = {body: [when + offset] for body, offset in enumerate(self._offsets)}
        replies = self._exchange("READ", requests, max(when - self.now, 0) / SECOND)
        self.heat = max(int(reply.fields[1]) for reply in replies) / 100
        rows = [np.array([int(field) for field in reply.fields[2:]], np.int64).reshape(-1, 2) for reply in replies]
        return [each - (offset, 0) for each, offset in zip(rows, self._offsets, strict=True)]

    def virtual_marker(self, body: int) -> float | None:
        """A virtual rig's stand-in for the camera [rad]."""
        (reply,) = self._exchange("MARKER", {body: []})
        return int(reply.fields[0]) * 1e-6 if reply.fields else None

    def stop(self) -> None:
        """Coils off. It never raises."""
        if self.close.alive:
            _stop(self._links)
