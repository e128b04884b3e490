"""Requests and replies over pyserial."""

import contextlib
import secrets
import select
import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import serial
import serial.rfc2217

from hardware_env.errors import LinkError
from hardware_env.firmware.device import SEQUENCES, Parser, encode

if sys.platform == "win32":
    _HANG_UPS: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    import termios

    _HANG_UPS = (OSError, ValueError, termios.error)  # SerialException is an OSError; termios.error is not

RETRY = 0.1  # [s] before a request is repeated; a USB adapter may keep a reply for 16 ms
PATIENCE = 1.0  # [s] before a link counts as lost
_MOST_BYTES = 4096  # that are taken at once


class Reply(NamedTuple):
    """A board's answer, with its clock [µs]."""

    kind: str
    now: int
    fields: list[str]


class Link:
    """One port, with at most one request open. Only the reply with that request's number is taken.

    Attributes:
        waited: How long the last reply took, by the host's clock [s].
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._parser = Parser()
        self._request = b""
        self._sequence = secrets.randbelow(SEQUENCES)  # so that replies meant for an earlier host do not match
        self._asked = 0.0
        self.waited = 0.0
        with self._guarded("cannot open"):
            self._port = serial.serial_for_url(name, 115_200, timeout=0, exclusive=True, do_not_open=True)
            if not isinstance(self._port, serial.rfc2217.Serial):  # that refuses one, and its socket has its own
                self._port.write_timeout = RETRY
            self._port.open()
        try:
            self.descriptor: int | None = self._port.fileno()
        except OSError:  # a Windows port has none, nor has rfc2217://
            self.descriptor = None

    @contextlib.contextmanager
    def _guarded(self, what: str = "lost the link to") -> Iterator[None]:
        try:
            yield
        except _HANG_UPS as error:
            raise LinkError(f"{what} {self.name}: {error}") from error

    def ask(self, kind: str, fields: Sequence[int | str] = ()) -> None:
        """Send a new request."""
        self._sequence = (self._sequence + 1) % SEQUENCES
        self._request = encode(kind, self._sequence, list(fields))
        self._asked = time.monotonic()
        self.repeat()

    def repeat(self) -> None:
        """Send the open request again."""
        # pyserial also times out after a whole write, if the host was held up. `collect` finds a port that is stuck.
        with self._guarded(), contextlib.suppress(serial.SerialTimeoutException):
            self._port.write(self._request)

    def poll(self) -> Reply | None:
        """The reply, if it has come."""
        with self._guarded():
            data = self._port.read(_MOST_BYTES)
            while self.descriptor is None and len(data) < _MOST_BYTES and (more := self._port.read(_MOST_BYTES)):
                data += more  # with no time to wait, rfc2217:// gives one byte at a call
            for kind, sequence, fields in self._parser.feed(data):
                if sequence == self._sequence and kind in ("INFO", "OK", "LATE", "DATA", "MARKER", "FAULT") and fields:
                    self.waited = time.monotonic() - self._asked
                    return Reply(kind, int(fields[0]), fields[1:])
        return None

    def close(self) -> None:
        with contextlib.suppress(*_HANG_UPS):
            self._port.close()


def collect(links: Sequence[Link], due: float = 0.0, patience: float = PATIENCE) -> list[Reply]:
    """The reply to each link's open request, which is expected `due` seconds from now."""
    replies: dict[Link, Reply] = {}
    began = time.monotonic()
    repeat_at = began + due + RETRY
    repeats = 0
    while True:
        replies |= {link: reply for link in links if link not in replies and (reply := link.poll())}
        if not (waiting := [link for link in links if link not in replies]):
            return [replies[link] for link in links]
        if (now := time.monotonic()) >= repeat_at:
            # Repeats are counted, not seconds: a host that was itself held up has not lost its link.
            repeats += 1
            if repeats * RETRY > patience:
                raise LinkError(f"no reply from {waiting[0].name} in {now - began:.1f} s: check its cable and firmware")
            repeat_at = now + RETRY
            for link in waiting:
                link.repeat()
        descriptors = [link.descriptor for link in waiting if link.descriptor is not None]
        if len(descriptors) == len(waiting):
            select.select(descriptors, [], [], repeat_at - now)
        else:
            time.sleep(0.001)
