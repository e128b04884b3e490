"""The virtual rig: boards, cables and the world, on a thread of their own."""

import math
import os
import select
import socket
import threading
import time
from collections import deque
from typing import NamedTuple, Self

import numpy as np

from hardware_env.firmware.device import SECOND, Clock
from hardware_env.layout import Layout
from hardware_env.virtual.board import WIRING_FAULTS, VirtualBoard
from hardware_env.virtual.cables import LINE_FAULTS, Cable, Exchanges, Interference, Loopback, Terminal
from hardware_env.virtual.sensors import SENSOR_FAULTS, VirtualSensors
from hardware_env.virtual.world import World, draw_hidden, roughened, uncalibrated
from magswarm_env import State, Task, get_task
from magswarm_env.base.checks import Array, choose, whole_number
from magswarm_env.simulator.state import to_state

FAULTS = ("unplug", "restart", "no_pulse", "slow_link", *SENSOR_FAULTS, *LINE_FAULTS, *WIRING_FAULTS)
_SLOW_LINK = 0.078125  # [s]
_LATE_PULSE = 0.0625  # [s] a quarter of the first carrier's period
_COOLING = 300.0  # [s]
_RATED = 0.6  # RMS current for ever, over the peak


class _Counter(NamedTuple):
    """A board's own count of microseconds: what it is at first, and its rate over the true one."""

    start: int
    rate: float


class _Reply(NamedTuple):
    """Bytes on their way to the host, and the tick at which they arrive."""

    due: int
    data: bytes


class _Line(NamedTuple):
    """The two directions of a cable, as the board sees them."""

    inward: Interference
    outward: Interference
    in_flight: deque[_Reply]


class VirtualRig:
    """A stand-in for a lab's rig. It serves from creation until `close`, and is a context manager.

    Whenever a host says hello, the bodies are put at a start and held there until they are first driven.

    Args:
        task: A ground task, its id, or a task file. If it has a shipped task's id, then what a calibration sets
            (masses, inertias, drag, slopes) is taken from that task, so calibrating a rig does not change it.
        seed: Fixes the hidden differences from the task, and the noise.
        lockstep: Time passes only while the host waits for readings, and as fast as it can. Otherwise it is real.
        sockets: Loopback sockets in place of pseudo-terminals. By default, only where there are none.
        rough: The same rig with a range bias that grows with distance, wild readings and a slow link.

    Attributes:
        ports: For `make`, one for each body.
        hidden: The differences that the seed drew. A policy must not see them.
    """

    def __init__(
        self,
        task: str | Task,
        seed: int = 0,
        *,
        lockstep: bool = False,
        sockets: bool | None = None,
        rough: bool = False,
    ) -> None:
        self.task = task = uncalibrated(get_task(task))
        self._layout = layout = Layout(task)
        seed = whole_number("seed", seed, 0)
        n = len(task.bodies)
        noise, line, drawing, roughness, self._by_hand = np.random.default_rng(seed).spawn(5)
        self.hidden = draw_hidden(task, layout, drawing)
        if rough:
            self.hidden = roughened(self.hidden, roughness)
        self._world = World(task, layout, self.hidden, seed)
        self._sensors = VirtualSensors(task, layout, self._world, self.hidden, noise, roughness)
        self._lockstep = lockstep
        self._counters = [
            _Counter(int(drawing.integers(5 * SECOND, 10**9)), 1 + error) for error in self.hidden.crystal.tolist()
        ]
        self._faults: list[set[str]] = [set() for _ in range(n)]
        self._boards = [self._new_board(body) for body in range(n)]
        for second in (-1, 0):
            self._pulse(second)
        self._next_reading = drawing.uniform(0, task.sensors.range_period, len(layout.edges)).tolist()
        self._lines = [_Line(Interference(line), Interference(line), deque()) for _ in range(n)]
        self._exchanges = Exchanges(n)
        kind = Loopback if (not hasattr(os, "openpty") if sockets is None else sockets) else Terminal
        self._cables: list[Cable] = [kind() for _ in range(n)]
        self.ports = [cable.name for cable in self._cables]
        self._lock = threading.Lock()
        self._closing = False
        self._bell = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, name="virtual rig", daemon=True)
        self._thread.start()

    def _new_board(self, body: int) -> VirtualBoard:
        carriers = len(self.task.carriers)
        axes = self._layout.axes
        peak = max(math.ceil(10 * self._layout.peaks[body]), 1) * 100
        ranging = body in self._layout.sensor_bodies
        board = VirtualBoard("virtual", body, axes, carriers, peak, round(_RATED * peak), _COOLING, ranging)
        board.faults = self._faults[body]
        board.camera = lambda: self._sensors.film(body, board.faults)
        return board

    def _local(self, body: int, microseconds: float) -> int:
        """A board's own counter at a true time."""
        counter = self._counters[body]
        return counter.start + round(microseconds * counter.rate)

    def _pulse(self, second: int) -> None:
        for body, board in enumerate(self._boards):
            if "no_pulse" not in self._faults[body]:
                late = self.hidden.pulse_offset[body] + _LATE_PULSE * ("late_pulse" in self._faults[body])
                board.clock.pulse(self._local(body, (second + late) * SECOND))

    def _delay(self, body: int) -> int:
        """Of a reply [ticks]."""
        return round(
            (self.hidden.link_delay + _SLOW_LINK * ("slow_link" in self._faults[body])) * SECOND / self._world.tick
        )

    def _tick(self) -> None:
        world = self._world
        for body, board in enumerate(self._boards):
            middle = self._local(body, (world.ticks + 0.5) * world.tick)
            board.tick(middle)
            world.drive(body, board.wired_amplitudes(), board.angles(middle, world.tick))
            world.held = world.held and not board.amplitudes
        world.advance()
        now = world.now
        for sensor, body in enumerate(self._layout.sensor_bodies):
            while self._next_reading[sensor] * SECOND <= now:
                when = self._next_reading[sensor]
                if (millimetres := self._sensors.measure(sensor, body, when, self._faults[body])) is not None:
                    self._boards[body].reading(self._local(body, when * SECOND), millimetres)
                self._next_reading[sensor] += self.task.sensors.range_period
        if now % SECOND == world.tick:
            self._pulse(now // SECOND)
        for body, board in enumerate(self._boards):
            board.tick(self._local(body, now))

    def _hear(self, body: int, data: bytes) -> None:
        """Bytes have come for a board. In lockstep, the time that the last replies took passes first."""
        if self._lockstep and (delay := max(map(self._delay, range(len(self._boards))))):
            for _ in range(delay * self._exchanges.begins(body, data)):
                self._tick()
        board = self._boards[body]
        local = self._local(body, self._world.now)
        board.receive(local, data)
        board.tick(local)
        if board.greeted:
            board.greeted = False
            self._world.put_back()

    def _talk(self) -> None:
        for body, (cable, line) in enumerate(zip(self._cables, self._lines, strict=True)):
            if data := cable.read():
                self._hear(body, line.inward.pass_on(data, self._faults[body]))
        # In lockstep, time passes once every board has been asked to wait, and until each has answered.
        all_wait = all(board.read_at is not None for board in self._boards)
        if self._lockstep and (all_wait or len(self._exchanges.asked) == len(self._boards)):
            while any(board.read_at is not None for board in self._boards):
                self._tick()
        now = self._world.ticks
        for body, (board, cable, line) in enumerate(zip(self._boards, self._cables, self._lines, strict=True)):
            if board.outbox:
                due = now if self._lockstep else now + self._delay(body)
                line.in_flight.append(_Reply(due, line.outward.pass_on(board.outbox, self._faults[body])))
                board.outbox = b""
            while line.in_flight and line.in_flight[0].due <= now:
                cable.write(line.in_flight.popleft().data)

    def _serve(self) -> None:
        began = time.monotonic()
        try:
            while not self._closing:
                with self._lock:
                    for cable, faults in zip(self._cables, self._faults, strict=True):
                        if "unplug" in faults:
                            cable.close()
                    while (
                        not self._lockstep
                        and (time.monotonic() - began) * SECOND >= (self._world.ticks + 1) * self._world.tick
                    ):
                        self._tick()
                    self._talk()
                wait = max(began + (self._world.ticks + 1) * self._world.tick / SECOND - time.monotonic(), 0)
                waited = [self._bell[0].fileno(), *(each for cable in self._cables for each in cable.descriptors())]
                if waited[0] in select.select(waited, [], [], None if self._lockstep else wait)[0]:
                    self._bell[0].recv(64)
        finally:
            for cable in self._cables:
                cable.close()

    def currents(self) -> Array:
        """(n, axes) what each board asks of its windings at this instant [A]."""
        with self._lock:
            now = self._world.now
            return np.array([board.currents(self._local(i, now)) for i, board in enumerate(self._boards)]) / 1000

    @property
    def state(self) -> State:
        """A copy of the true state. Its time runs from the rig's creation."""
        with self._lock:
            return to_state(self._world.recent(0)[0], self._world.now / SECOND)

    def _last_hold(self) -> Array:
        """(samples, n) true `STATE` through the last hold, for the evaluator."""
        with self._lock:
            return self._world.recent(round(self.task.hold * SECOND / self._world.tick))

    def put_back(self) -> None:
        """Do what a person does when a glider is out of the coils' reach: hold the bodies at a start."""
        with self._lock:
            self._world.put_back()

    def ruler_readings(self, sensor: int, length: float, count: int) -> list[float]:
        """What a range sensor reads while a person holds its edge at `length` by a ruler [m]. It changes no run."""
        return self._sensors.at_ruler(sensor, length, count, self._by_hand)

    def inject(self, fault: str, body: int | None = None) -> None:
        """Start a fault on one body, or on all. docs/hardware.md lists them."""
        choose("fault", fault, FAULTS)
        n = len(self._boards)
        with self._lock:
            for i in range(n) if body is None else [whole_number("body", body, 0, n - 1)]:
                self._faults[i].add(fault)
                if fault == "restart":
                    self._boards[i] = self._new_board(i)
                elif fault == "late_pulse":  # as if it had been so since the board started
                    self._boards[i].clock = Clock()
                    for second in (-2, -1):
                        self._pulse(self._world.now // SECOND + second)
        self._bell[1].send(b"!")

    def repair(self) -> None:
        """End every fault but "unplug"."""
        with self._lock:
            for faults in self._faults:
                faults &= {"unplug"}
            self._exchanges = Exchanges(len(self._boards))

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
