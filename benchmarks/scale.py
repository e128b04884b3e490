"""How a leaderboard row grows with its episodes. Linux only."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, duration, peak_megabytes, seconds
from leaderboards.cli import main


def _line(episodes: int, folder: str) -> list[str]:
    return [*f"bench --task TrackNear --policy noda-mmh --episodes {episodes} --json --out".split(), folder]


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        _, few, many = (seconds(partial(main, _line(episodes, folder))) for episodes in (59, 1000, 10_000))
        code = "from leaderboards.cli import main; main({!r})"
        small, large = (peak_megabytes(code.format(_line(episodes, folder))) for episodes in (1000, 10_000))
    yield Row("time, 10,000 episodes against 1,000", many / few, "-fold", None, 11, duration(many), duration(few))
    yield Row(
        "memory for each further episode", (large - small) / 9, "kB", None, 4, f"{large:.0f} MB", f"{small:.0f} MB"
    )
