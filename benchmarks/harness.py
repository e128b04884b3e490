"""Timing that holds up on a shared machine, and the rows of the report."""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple
from unittest import mock


class Row(NamedTuple):
    """One figure. It should be at least `least` or at most `most`, if either is given."""

    work: str
    figure: float
    unit: str
    least: float | None = None
    most: float | None = None
    ours: str = ""
    peer: str = ""

    def cells(self) -> tuple[str, ...]:
        if self.least is not None:
            target, verdict = f"≥ {self.least:.3g}", "met" if self.figure >= self.least else "MISSED"
        elif self.most is not None:
            target, verdict = f"≤ {self.most:.3g}", "met" if self.figure <= self.most else "MISSED"
        else:
            target = verdict = ""
        digits = f"{self.figure:,.0f}" if self.figure >= 100 else f"{self.figure:.3g}"
        return self.work, self.ours, self.peer, f"{digits} {self.unit}", target, verdict


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def duration(value: float) -> str:
    unit, scale = next((pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if value >= pair[1]), ("ns", 1e-9))
    return f"{value / scale:.3g} {unit}"


class Job(NamedTuple):
    """A call that does `items` pieces of the work that is compared."""

    call: Callable[[], object]
    items: int


def compare(work: str, ours: Job, name: str, peer: Job, least: float | None = None, rounds: int = 9) -> Row:
    """Our speed over the peer's. The two take turns, so both meet the same load; the median ratio counts."""
    ours.call(), peer.call()
    times = [(seconds(ours.call) / ours.items, seconds(peer.call) / peer.items) for _ in range(rounds)]
    mine, theirs = (duration(statistics.median(column)) for column in zip(*times, strict=True))
    return Row(work, statistics.median(b / a for a, b in times), "×", least, None, mine, f"{name} {theirs}")


def as_time(row: Row, most: float | None = None) -> Row:
    """A row from `compare`, as our time over the peer's."""
    return row._replace(figure=1 / row.figure, unit="-fold", most=most)


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    with mock.patch.dict(os.environ, MAGSWARM_THREADS="1"):
        yield


def python(code: str, **environment: str) -> str:
    """Run `code` in a new interpreter and return what it prints."""
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, stdout=subprocess.PIPE, check=True
    )
    return done.stdout.decode()


def peak_megabytes(code: str) -> float:
    """Largest resident size of a new interpreter that runs `code`. Linux only."""
    status = python(f"{code}\nprint(open('/proc/self/status').read())")
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
