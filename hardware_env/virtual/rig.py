"""The virtual rig: boards, cables and the world, on a thread of their own."""

import math
import os
import select
import socket
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from hardware_env.firmware.device import SECOND, Device
from hardware_env.layout import NO_TARGET, Layout
from hardware_env.virtual.cables import LINE_FAULTS, Cable, Interference, Loopback, Terminal
from hardware_env.virtual.world import TICK, World, draw_hidden, uncalibrated
from magswarm_env import State, Task, get_task
from magswarm_env.base.checks import Array, choose, whole_number
from magswarm_env.simulator.state import to_state

FAULTS = ("unplug", "restart", "no_pulse", "silent_sensor", "stuck_sensor", "no_target", *LINE_FAULTS)
_COOLING = 300.0  # [s]
_RATED = 0.6  # RMS current for ever, over the peak


class _Counter(NamedTuple):
    """A board's own count of microseconds: what it is at first, and its rate over the true one."""

    start: int
    rate: float


class _Line(NamedTuple):
    """The two directions of a cable, as the board sees them."""

    inward: Interference
    outward: Interference


class _Board(Device):
    """The firmware's logic, which also stands in for the camera and notes a new host."""

    camera: Callable[[], list[int]]
    greeted = False

    def _obey(self, local: int, kind: str, numbers: list[int]) -> None:
        self.greeted |= kind == "HELLO"
        if kind == "MARKER":
            self._answer(local, "MARKER", self.camera())
        else:
            super()._obey(local, kind, numbers)


class VirtualRig:
    """A stand-in for a lab's rig. It serves from creation until `close`, and is a context manager.

    Whenever a host says hello, the bodies are put at a start and held there until they are first driven.

    Args:
        task: A ground task, its id, or a task file. If it has a shipped task's id, then what a calibration sets
            (masses, inertias, drag, slopes) is taken from that task, so calibrating a rig does not change it.
        seed: Fixes the hidden differences from the task, and the noise.
        lockstep: Time passes only while the host waits for readings, and as fast as it can. Otherwise it is real.
        sockets: Loopback sockets in place of pseudo-terminals. By default, only where there are none.

    Attributes:
        ports: For `make`, one for each body.
        hidden: The differences that the seed drew. A policy must not see them.
    """

    def __init__(self, task: str | Task, seed: int = 0, *, lockstep: bool = False, sockets: bool | None = None) -> None:
        self.task = task = uncalibrated(get_task(task))
        self._layout = layout = Layout(task)
        seed = whole_number("seed", seed, 0)
        n = len(task.bodies)
        self._noise, line, drawing = np.random.default_rng(seed).spawn(3)
        self.hidden = draw_hidden(task, layout, drawing)
        self._world = World(task, layout, self.hidden, seed)
        self._lockstep = lockstep
        self._counters = [
            _Counter(int(drawing.integers(5 * SECOND, 10**9)), 1 + error) for error in self.hidden.crystal.tolist()
        ]
        self._faults: list[set[str]] = [set() for _ in range(n)]
        self._currents = [[0.0] * layout.axes for _ in range(n)]
        self._boards = [self._new_board(body) for body in range(n)]
        for second in (-1, 0):
            self._pulse(second)
        self._next_reading = drawing.uniform(0, task.sensors.range_period, len(layout.edges)).tolist()
        self._last_range = [NO_TARGET] * n
        self._last_angle = [[0] for _ in range(n)]
        self._noise_table = np.transpose(task.sensors.range_noise)
        self._lines = [_Line(Interference(line), Interference(line)) for _ in range(n)]
        kind = Loopback if (not hasattr(os, "openpty") if sockets is None else sockets) else Terminal
        self._cables: list[Cable] = [kind() for _ in range(n)]
        self.ports = [cable.name for cable in self._cables]
        self._lock = threading.Lock()
        self._closing = False
        self._bell = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, name="virtual rig", daemon=True)
        self._thread.start()

    def _new_board(self, body: int) -> _Board:
        carriers = len(self.task.carriers)
        axes = self._layout.axes
        peak = math.ceil(10 * max(self.task.bodies[body].coil.peak_dipole[:axes] / self._layout.per_amp[body])) * 100
        ranging = body in self._layout.sensor_bodies
        board = _Board("virtual", body, axes, carriers, peak, round(_RATED * peak), _COOLING, ranging)
        board.camera = lambda: self._film(body)
        return board

    def _local(self, body: int, microseconds: float) -> int:
        """A board's own counter at a true time."""
        counter = self._counters[body]
        return counter.start + round(microseconds * counter.rate)

    def _pulse(self, second: int) -> None:
        for body, board in enumerate(self._boards):
            if "no_pulse" not in self._faults[body]:
                board.clock.pulse(self._local(body, (second + self.hidden.pulse_offset[body]) * SECOND))

    def _film(self, body: int) -> list[int]:
        """The marker's angle [µrad], or nothing."""
        if self._faults[body] & {"silent_sensor", "no_target"} or self._noise.random() < self.hidden.dropouts:
            return []
        if "stuck_sensor" not in self._faults[body]:
            angle = self._world.angle(body) + self._noise.normal(0, self.task.sensors.marker_noise)
            self._last_angle[body] = [round(math.remainder(angle, 2 * math.pi) * 1e6)]
        return self._last_angle[body]

    def _measure(self, sensor: int, body: int, when: float) -> None:
        faults = self._faults[body]
        hidden = self.hidden
        seen = self._world.sighting(sensor, when - hidden.latency)
        noise = self._noise.normal(0, np.interp(seen.distance, *self._noise_table))
        length = seen.length + (hidden.range_bias[sensor] + noise)
        if "stuck_sensor" not in faults:
            self._last_range[body] = round(length * 1000)
        lost = "no_target" in faults or self._noise.random() < hidden.dropouts
        if "silent_sensor" not in faults:
            self._boards[body].reading(self._local(body, when * SECOND), NO_TARGET if lost else self._last_range[body])

    def _tick(self) -> None:
        world = self._world
        for body, board in enumerate(self._boards):
            middle = self._local(body, (world.ticks + 0.5) * TICK)
            board.tick(middle)
            world.drive(body, board.amplitudes, board.phases(middle))
            world.held = world.held and not board.amplitudes
        world.advance()
        now = world.ticks * TICK
        for sensor, body in enumerate(self._layout.sensor_bodies):
            while self._next_reading[sensor] * SECOND <= now:
                self._measure(sensor, body, self._next_reading[sensor])
                self._next_reading[sensor] += self.task.sensors.range_period
        if now % SECOND == TICK:
            self._pulse(now // SECOND)
        self._currents = [board.tick(self._local(body, now)) for body, board in enumerate(self._boards)]

    def _talk(self) -> None:
        now = self._world.ticks * TICK
        for body, (board, cable, line) in enumerate(zip(self._boards, self._cables, self._lines, strict=True)):
            if data := cable.read():
                board.receive(self._local(body, now), line.inward.pass_on(data, self._faults[body]))
                self._currents[body] = board.tick(self._local(body, now))
            if board.greeted:
                board.greeted = False
                self._world.put_back()
        # In lockstep, time passes once every board has been asked to wait, and until each has answered.
        if self._lockstep and all(board.read_at is not None for board in self._boards):
            while any(board.read_at is not None for board in self._boards):
                self._tick()
        for body, (board, cable, line) in enumerate(zip(self._boards, self._cables, self._lines, strict=True)):
            if board.outbox:
                cable.write(line.outward.pass_on(board.outbox, self._faults[body]))
                board.outbox = b""

    def _serve(self) -> None:
        began = time.monotonic()
        try:
            while not self._closing:
                with self._lock:
                    for cable, faults in zip(self._cables, self._faults, strict=True):
                        if "unplug" in faults:
                            cable.close()
                    while not self._lockstep and (time.monotonic() - began) * SECOND >= (self._world.ticks + 1) * TICK:
                        self._tick()
                    self._talk()
                wait = max(began + (self._world.ticks + 1) * TICK / SECOND - time.monotonic(), 0)
                waited = [self._bell[0].fileno(), *(each for cable in self._cables for each in cable.descriptors())]
                if waited[0] in select.select(waited, [], [], None if self._lockstep else wait)[0]:
                    self._bell[0].recv(64)
        finally:
            for cable in self._cables:
                cable.close()

    def currents(self) -> Array:
        """(n, axes) what each board asks of its windings at this instant [A]."""
        with self._lock:
            return np.array(self._currents) / 1000

    @property
    def state(self) -> State:
        """A copy of the true state. Its time runs from the rig's creation."""
        with self._lock:
            return to_state(self._world.recent(0)[0], self._world.ticks * TICK / SECOND)

    def _last_hold(self) -> Array:
        """(samples, n) true `STATE` through the last hold, for the judge."""
        with self._lock:
            return self._world.recent(round(self.task.hold * SECOND / TICK))

    def put_back(self) -> None:
        """Do what a person does when a glider is out of the coils' reach: hold the bodies at a start."""
        with self._lock:
            self._world.put_back()

    def inject(self, fault: str, body: int | None = None) -> None:
        """Start a fault on one body, or on all. docs/hardware.md lists them."""
        choose("fault", fault, FAULTS)
        n = len(self._boards)
        with self._lock:
            for i in range(n) if body is None else [whole_number("body", body, 0, n - 1)]:
                self._faults[i].add(fault)
                if fault == "restart":
                    self._boards[i] = self._new_board(i)
        self._bell[1].send(b"!")

    def repair(self) -> None:
        """End every fault but "unplug"."""
        with self._lock:
            for faults in self._faults:
                faults &= {"unplug"}

    def close(self) -> None:
        """Hang up every port."""
        if not self._closing:
            self._closing = True
            self._bell[1].send(b"!")
            self._thread.join()
            for end in self._bell:
                end.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
