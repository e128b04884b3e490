"""What a user waits for, with the kernels cached: a certificate, and the command's help."""

import functools
import statistics
from collections.abc import Iterator

import baselines
import leaderboards
from benchmarks.harness import Job, Row, as_time, compare, python, seconds
from magswarm_env import MagSwarmVectorEnv

CERTIFICATE = """
import time, leaderboards
start = time.perf_counter()
leaderboards.evaluate("Docking", "noda-mmh", {episodes})
print(time.perf_counter() - start)
"""
HELP = "import leaderboards.cli as c; raise SystemExit(c.main(['--help']))"


def closed_loop(task: str, name: str, episodes: int) -> Job:
    """The env and the policy alone, in one batch."""
    env = MagSwarmVectorEnv(task, episodes)
    policy = baselines.make(name, task)

    def call() -> None:
        observation, _ = env.reset(seed=0)
        state = None
        for _ in range(env.task.steps):
            action, state = policy.predict(observation, state)
            observation = env.step(action)[0]

    return Job(call, episodes)


def scoring_rows() -> Iterator[Row]:
    alone = closed_loop("Docking", "noda-mmh", 1000)
    for work, details in (("scoring 1,000 episodes of Docking", False), ("   with the predicted bound", True)):
        scoring = Job(functools.partial(leaderboards.evaluate, "Docking", "noda-mmh", 1000, details=details), 1000)
        yield as_time(compare(work, scoring, "env and policy", alone, rounds=3), None if details else 2)


def run() -> Iterator[Row]:
    yield from scoring_rows()
    python(CERTIFICATE.format(episodes=59))  # compiles
    for work, setting in (("Docking certificate, 1,000 episodes of noda-mmh", ""), ("the same on one core", "1")):
        times = [float(python(CERTIFICATE.format(episodes=1000), MAGSWARM_THREADS=setting)) for _ in range(3)]
        yield Row(work, statistics.median(times), "s", most=None if setting else 10)
    yield Row("magswarm --help", statistics.median(seconds(lambda: python(HELP)) for _ in range(9)), "s", most=0.5)
