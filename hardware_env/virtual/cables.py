"""The board's end of a port: a pseudo-terminal or a loopback socket, and what can go wrong on it."""

import contextlib
import os
import socket
from typing import Protocol

import numpy as np

from hardware_env.firmware.device import Parser

LINE_FAULTS = ("corrupt", "split", "duplicate", "late", "mute")
_ODDS = 0.05  # that a fault strikes one frame


class Cable(Protocol):
    """Nothing here blocks. `name` is what the host opens."""

    name: str

    def descriptors(self) -> list[int]:
        """What to wait on."""

    def read(self) -> bytes:
        """What has come."""

    def write(self, data: bytes) -> None:
        """Send what fits, as a board does when nobody listens."""

    def close(self) -> None:
        """Hang up."""


class Terminal:
    """A pseudo-terminal. Both ends stay open here, so hosts can come and go."""

    def __init__(self) -> None:
        import tty

        self._open = list(os.openpty())
        tty.setraw(self._open[1])
        os.set_blocking(self._open[0], False)
        self.name = os.ttyname(self._open[1])

    def descriptors(self) -> list[int]:
        return self._open[:1]

    def read(self) -> bytes:
        with contextlib.suppress(OSError, IndexError):
            return os.read(self._open[0], 4096)
        return b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(OSError, IndexError):
            os.write(self._open[0], data)

    def close(self) -> None:
        while self._open:
            os.close(self._open.pop())


class Loopback:
    """A TCP port on 127.0.0.1 that serves one host at a time."""

    def __init__(self) -> None:
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.setblocking(False)
        self._host: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def descriptors(self) -> list[int]:
        return [descriptor] if (descriptor := (self._host or self._server).fileno()) >= 0 else []

    def read(self) -> bytes:
        try:
            if self._host is None:
                self._host = self._server.accept()[0]
                self._host.setblocking(False)
                self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if data := self._host.recv(4096):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self._drop()
        return b""

    def write(self, data: bytes) -> None:
        if self._host is not None:
            with contextlib.suppress(OSError):
                self._host.send(data)

    def _drop(self) -> None:
        if self._host is not None:
            self._host.close()
        self._host = None

    def close(self) -> None:
        self._drop()
        self._server.close()


class Exchanges:
    """Tells where the host's exchanges begin. In one, it sends some boards a request of one kind, and awaits them all.

    A slow link in lockstep lets its delay pass at each beginning. So the order in which the requests of an exchange
    arrive does not matter, and a run replays.

    Attributes:
        asked: The bodies that have had their request in this exchange.
    """

    def __init__(self, bodies: int) -> None:
        self._parsers = [Parser() for _ in range(bodies)]
        self._sequences = [-1] * bodies
        self._kind = ""
        self.asked: set[int] = set()

    def begins(self, body: int, data: bytes) -> bool:
        """Whether `data` for `body` begins one."""
        begun = False
        for kind, sequence, _ in self._parsers[body].feed(data):
            if sequence != self._sequences[body]:
                self._sequences[body] = sequence
                if kind != self._kind or body in self.asked:
                    self._kind = kind
                    self.asked = set()
                    begun = True
                self.asked.add(body)
        return begun


class Interference:
    """One direction of a faulty line. What it keeps back arrives with the next data."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._before = b""
        self._after = b""

    def pass_on(self, data: bytes, faults: set[str]) -> bytes:
        """What arrives of `data` now."""
        before = self._before
        after = self._after
        self._before = self._after = b""
        struck = [fault for fault in LINE_FAULTS if fault in faults and self._random.random() < _ODDS]
        if "mute" in faults:
            return b""
        if "corrupt" in struck:
            at = self._random.integers(len(data))
            data = data[:at] + bytes([data[at] ^ 1 << self._random.integers(8)]) + data[at + 1 :]
        if "duplicate" in struck:
            data += data
        if "late" in struck:
            self._after = data
            data = b""
        elif "split" in struck and not after:
            at = self._random.integers(len(data))
            self._before = data[at:]
            data = data[:at]
        return before + data + after
