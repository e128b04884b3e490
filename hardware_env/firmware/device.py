"""The device logic: framing, the disciplined clock, the schedule of holds, limits and the watchdog.

It runs unchanged on MicroPython and CPython, and touches no pin. Times are whole microseconds, since an RP2040's
floats have 24 bits: `local` is the board's own counter, which must not wrap, and `now` is the disciplined clock.
Currents are milliamperes. docs/protocol.md describes the messages.
"""

import math
from binascii import crc32
from collections import namedtuple

VERSION = 1
SECOND = 1_000_000
SEQUENCES = 65536
LONGEST_LINE = 600  # [bytes]
WATCHDOG = 600_000  # the longest silence of the host while armed
REACH = 900_000  # how far ahead a request may name a time
_HOLDOVER = 5 * SECOND  # without a pulse; a disciplined crystal drifts a few microseconds in this time
_CRYSTAL_ERROR = 500  # the most that a second may be off
MOST_READINGS = 24
_LONGEST_REST = 250_000  # between two ticks
_MOST_WAITING = 4

# MicroPython has no `typing.NamedTuple`.
Frame = namedtuple("Frame", ("kind", "sequence", "fields"))
_Hold = namedtuple("_Hold", ("start", "until", "amplitudes", "loads"))  # `loads` are each winding's, over the rated


def encode(kind: str, sequence: int, fields: list) -> bytes:
    """One line: `$KIND sequence fields*CRC32`."""
    body = " ".join([kind, str(sequence)] + [str(field) for field in fields]).encode()
    return b"$" + body + _ending(body) + b"\n"


def _ending(body: bytes) -> bytes:
    return f"*{crc32(body) & 0xFFFFFFFF:08X}".encode()


class Parser:
    """Finds whole, intact frames in a stream, however it is cut up. `rejected` counts the other lines."""

    def __init__(self) -> None:
        self.rejected = 0
        self._rest = b""

    def feed(self, data: bytes) -> list[Frame]:
        """Each frame that `data` completes."""
        lines = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        frames = []
        self._rest = lines.pop()[-LONGEST_LINE - 1 :]
        for whole in filter(None, lines):
            line = whole[max(whole.rfind(b"$"), 0) :]
            try:
                if len(line) > LONGEST_LINE or line[:1] != b"$":
                    raise ValueError
                if line[-9:] != _ending(line[1:-9]):
                    raise ValueError
                words = line[1:-9].decode().split(" ")
                if not 0 <= int(words[1]) < SEQUENCES:
                    raise ValueError
                frames.append(Frame(words[0], int(words[1]), words[2:]))
            except (ValueError, IndexError):
                self.rejected += 1
        return frames


class Clock:
    """A clock whose whole seconds fall on the pulses, and whose rate is measured between them."""

    def __init__(self) -> None:
        self._pulse = self._time = self._excess = 0
        self._candidate = -2 * SECOND
        self._set = False

    def pulse(self, local: int) -> None:
        """A rising edge came at `local`. One that is off the beat is ignored."""
        if self.locked(local):
            seconds = (local - self._pulse + SECOND // 2) // SECOND
            excess = local - self._pulse - seconds * SECOND
            if seconds and abs(excess) <= _CRYSTAL_ERROR * seconds:
                self._pulse = local
                self._time = self._time + seconds * SECOND
                self._excess = excess // seconds
        elif abs(local - self._candidate - SECOND) <= _CRYSTAL_ERROR:
            self._time = (self.now(local) // SECOND + 1) * SECOND
            self._pulse = local
            self._excess = local - self._candidate - SECOND
            self._set = True
        self._candidate = local

    def locked(self, local: int) -> bool:
        """Whether a pulse on the beat has come lately."""
        return self._set and local - self._pulse < _HOLDOVER

    def now(self, local: int) -> int:
        """The disciplined time."""
        elapsed = local - self._pulse
        return self._time + elapsed - (elapsed // 1000 * self._excess) // 1000


class Device:
    """One body's board. Feed it bytes, pulses and readings, call `tick` when it is `due`, and send what `outbox` holds.

    Args:
        kind: "hardware" or "virtual", for the handshake.
        body: Its index in the task.
        axes: Windings.
        carriers: The most that it can synthesise.
        peak: The most that a winding's amplitudes may sum to [mA].
        rated: The RMS current that a winding can carry for ever [mA].
        cooling: A winding's thermal time constant [s].
        ranging: Whether it has a range sensor.

    Attributes:
        amplitudes: Those in effect, flat as (carrier, sin|cos, axis) [mA]; empty while the coils are off.
        frequencies: Of the carriers [µHz].
        heat: Each winding's temperature rise, as a fraction of that at the rated current.
        fault: Why it has stopped itself, or "". Only HELLO and STOP clear it.
    """

    def __init__(
        self, kind: str, body: int, axes: int, carriers: int, peak: int, rated: int, cooling: float, ranging: bool
    ) -> None:
        self._info = [VERSION, kind, body, axes, carriers, peak, rated, WATCHDOG]
        self.ranging = ranging
        self._axes = axes
        self._most_carriers = carriers
        self._peak = peak
        self._rated = rated
        self._cooling = cooling
        self.clock = Clock()
        self._parser = Parser()
        self.outbox = b""
        self._reply = b""
        self.heat = [0.0] * axes
        self._sequence = -1
        self._readings: list[int] = []
        self.frequencies: list[int] = []
        self._epoch = self._heard = self._until = 0
        self._ticked: int | None = None
        self.read_at: int | None = None  # the local time at which a READ is to be answered
        self.stop()

    def stop(self, fault: str = "") -> None:
        """Coils off, until the next ARM."""
        self.armed = False
        self.fault = fault
        self._waiting: list[_Hold] = []
        self.amplitudes: list[int] = []
        self._loads = [0.0] * self._axes

    def reading(self, local: int, millimetres: int) -> None:
        """The range sensor has finished a measurement."""
        self._readings = self._readings[2 - 2 * MOST_READINGS :]
        self._readings.extend((self.clock.now(local), millimetres))

    def receive(self, local: int, data: bytes) -> None:
        """Bytes have come from the host. A repeated request gets its reply again; an older one gets nothing."""
        for kind, sequence, fields in self._parser.feed(data):
            ahead = (sequence - self._sequence) % SEQUENCES
            if kind in ("HELLO", "STOP") or (self._sequence >= 0 and 0 < ahead < SEQUENCES // 2):
                self._watch(local)
                self._sequence = sequence
                self._heard = local
                self._reply = b""
                self.read_at = None
                try:
                    self._obey(local, kind, [int(field) for field in fields])
                except (ValueError, IndexError, OverflowError):
                    self._refuse(local, "malformed")
            elif self._sequence < 0:
                self.outbox += encode("FAULT", sequence, [self.clock.now(local), "restarted"])
            elif ahead == 0:
                self.outbox += self._reply

    def _answer(self, local: int, kind: str, fields: list) -> None:
        self._reply = encode(kind, self._sequence, [self.clock.now(local)] + fields)
        self.outbox += self._reply

    def _refuse(self, local: int, fault: str) -> None:
        self.stop(fault)
        self._answer(local, "FAULT", [fault])

    def _obey(self, local: int, kind: str, numbers: list[int]) -> None:
        now = self.clock.now(local)
        if kind in ("HELLO", "STOP"):
            self.stop()
            if kind == "HELLO":
                self._answer(local, "INFO", self._info + [int(self.ranging)])
            else:
                self._answer(local, "OK", [])
        elif self.fault:
            self._refuse(local, self.fault)
        elif kind == "READ" and len(numbers) == 1 and numbers[0] - now <= REACH:
            self.read_at = local + numbers[0] - now
            self._report(local)
        elif (
            kind == "ARM"
            and 1 < len(numbers) <= 1 + self._most_carriers
            and (min(numbers[1:]) > 0 or numbers[1:] == [0])
        ):
            self.stop()
            self._epoch = numbers[0]
            self.frequencies = numbers[1:]
            self.armed = True
            self._watch(local)
            self._answer(local, "FAULT" if self.fault else "OK", [self.fault] if self.fault else [])
        elif kind == "DRIVE" and not self.armed:
            self._refuse(local, "unarmed")
        elif kind == "DRIVE" and len(numbers) == 2 + 2 * self._axes * len(self.frequencies):
            self._schedule(local, numbers[0], numbers[1], numbers[2:])
        else:
            raise ValueError

    def _schedule(self, local: int, start: int, until: int, amplitudes: list[int]) -> None:
        now = self.clock.now(local)
        axes = self._axes
        if not start < until <= now + REACH or len(self._waiting) >= _MOST_WAITING:
            raise ValueError
        if self._waiting and start <= self._waiting[-1].start:
            raise ValueError
        loads = []
        for axis in range(axes):
            own = [amplitudes[i] for i in range(axis, len(amplitudes), axes)]
            squares = [own[i] ** 2 + own[i + 1] ** 2 for i in range(0, len(own), 2)]
            if sum(math.sqrt(square) for square in squares) > self._peak:
                self._refuse(local, "current")
                return
            loads.append(sum(squares) / (2 if self.frequencies[0] else 1) / self._rated**2)
        if start >= now:
            self._waiting.append(_Hold(start, until, amplitudes, loads))
        self._answer(local, "OK" if start >= now else "LATE", [])

    def _watch(self, local: int) -> None:
        if self.armed and local - self._heard > WATCHDOG:
            self.stop("watchdog")
        elif self.armed and not self.clock.locked(local):
            self.stop("clock")
        elif self.armed and max(self.heat) >= 1:
            self.stop("heat")

    def _report(self, local: int) -> None:
        if self.read_at is not None and local >= self.read_at:
            self.read_at = None
            if self.fault:
                self._refuse(local, self.fault)
                return
            self._answer(local, "DATA", [int(self.clock.locked(local)), int(100 * max(self.heat))] + self._readings)
            self._readings = []

    def phases(self, local: int) -> list[int]:
        """Each carrier's, in millionths of a turn. Whole numbers keep it as good after hours as at once."""
        elapsed = self.clock.now(local) - self._epoch
        return [elapsed * microhertz // SECOND % SECOND for microhertz in self.frequencies]

    def due(self, local: int) -> int:
        """How long after a `tick` at `local` the next has something to do."""
        now = self.clock.now(local)
        waits = [_LONGEST_REST]
        if self.armed:
            waits.append(self._heard + WATCHDOG + 1 - local)
        if self.read_at is not None:
            waits.append(self.read_at - local)
        if self._waiting:
            waits.append(self._waiting[0].start - now)
        if self.amplitudes:
            waits.append(self._until - now)
        return min(waits)

    def tick(self, local: int) -> None:
        """Bring the heat, the watchdog, a waiting READ and the `amplitudes` up to this instant."""
        if self._ticked is None or local - self._ticked >= 50_000:  # shorter steps would be lost in rounding
            share = min((local - (local if self._ticked is None else self._ticked)) / SECOND / self._cooling, 1)
            self.heat = [heat + share * (self._loads[axis] - heat) for axis, heat in enumerate(self.heat)]
            self._ticked = local
        self._watch(local)
        self._report(local)
        now = self.clock.now(local)
        while self._waiting and self._waiting[0].start <= now:
            hold = self._waiting.pop(0)
            self._until = hold.until
            self.amplitudes = hold.amplitudes
            self._loads = hold.loads
        if self.amplitudes and now >= self._until:
            self.amplitudes = []
            self._loads = [0.0] * self._axes
