"""How a leaderboard row grows with its episodes. Linux only."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, duration, peak_megabytes, seconds
from leaderboards.cli import main


def _line(task: str, episodes: int, folder: str) -> list[str]:
    return [*f"bench --task {task} --policy noda-mmh --episodes {episodes} --json --out".split(), folder]


def _rows(task: str, most_time: float, most_kilobytes: float | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        _, few, many = (seconds(partial(main, _line(task, episodes, folder))) for episodes in (59, 1000, 10_000))
        code = "from leaderboards.cli import main; main({!r})"
        small, large = (peak_megabytes(code.format(_line(task, episodes, folder))) for episodes in (1000, 10_000))
    work = f"{task}, 10,000 episodes against 1,000"
    yield Row(work, many / few, "-fold", None, most_time, duration(many), duration(few))
    yield Row("   their memory", large / small, "-fold", None, 12, f"{large:.0f} MB", f"{small:.0f} MB")
    yield Row("   memory for each further episode", (large - small) / 9, "kB", most=most_kilobytes)


def run() -> Iterator[Row]:
    yield from _rows("TrackNear", 11, 4)
    yield from _rows("FastDock", 12, None)
