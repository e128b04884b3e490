"""Whole processes: the time to the first step, and the default leaderboard."""

import statistics
import tempfile
from collections.abc import Iterator

from benchmarks.harness import Row, duration, python, seconds

FIRST_STEP = "import gymnasium as gym; e = gym.make({!r}); e.reset(seed=0); e.step(e.action_space.sample())"


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def timed(code: str, rounds: int = 1) -> float:
            return statistics.median(seconds(lambda: python(code, NUMBA_CACHE_DIR=folder)) for _ in range(rounds))

        ours = FIRST_STEP.format("magswarm_env:MagSwarm/TrackNear-v0")
        peer = f"Pendulum-v1 {duration(timed(FIRST_STEP.format('Pendulum-v1'), 5))}"
        yield Row("first step, nothing compiled", timed(ours), "s", most=40, peer=peer)
        yield Row("first step, cached", timed(ours, 5), "s", most=2, peer=peer)
    with tempfile.TemporaryDirectory() as folder:
        bench = f"import leaderboards.cli as c; raise SystemExit(c.main(['bench', '--out', {folder!r}]))"
        yield Row("magswarm bench, nothing compiled", timed(bench), "s", most=120)
