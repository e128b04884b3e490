"""What a user waits for, with the kernels cached: a certificate, and the command's help."""

import statistics
from collections.abc import Iterator

from benchmarks.harness import Row, python, seconds

CERTIFICATE = """
import time, leaderboards
start = time.perf_counter()
leaderboards.evaluate("Docking", "noda-mmh", {episodes})
print(time.perf_counter() - start)
"""
HELP = "import leaderboards.cli as c; raise SystemExit(c.main(['--help']))"


def run() -> Iterator[Row]:
    python(CERTIFICATE.format(episodes=59))  # compiles
    for work, setting in (("Docking certificate, 1,000 episodes of noda-mmh", ""), ("the same on one core", "1")):
        times = [float(python(CERTIFICATE.format(episodes=1000), MAGSWARM_THREADS=setting)) for _ in range(3)]
        yield Row(work, statistics.median(times), "s", most=None if setting else 10)
    yield Row("magswarm --help", statistics.median(seconds(lambda: python(HELP)) for _ in range(9)), "s", most=0.5)
