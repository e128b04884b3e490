"""What a decentralised entry costs as its lattice grows: the env, the messages and the allocation together."""

import runpy
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Job, Row, as_time, compare
from magswarm_env import MagSwarmVectorEnv, get_task

_EXAMPLE = Path(__file__).parents[1] / "examples/array_agents.py"


def holds(name: str, lanes: int = 4, steps: int = 20) -> Job:
    """For one body's hold."""
    task = get_task(name)
    env = MagSwarmVectorEnv(task, lanes)
    policy = runpy.run_path(str(_EXAMPLE))["per_body"](task)

    def call() -> None:
        observation, _ = env.reset(seed=0)
        state = None
        for _ in range(steps):
            action, state = policy.predict(observation, state)
            observation = env.step(action)[0]

    return Job(call, lanes * steps * len(task.bodies))


def run() -> Iterator[Row]:
    yield as_time(
        compare("a body's hold in Array1024", holds("Array1024"), "Array100", holds("Array100"), rounds=3), 1.2
    )
