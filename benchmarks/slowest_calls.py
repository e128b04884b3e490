"""Whether every call of `best` fits in its hold: `python -m benchmarks.slowest_calls [TASK]...`.

A board shows only the median call, but a planner's slowest is many times that. This flies one episode of each task,
after a few holds that load the kernels. A decentralised entry's time is for all of its bodies together.
"""

import sys
import time
from typing import Any

import baselines
from magswarm_env import MagSwarmEnv, Task, get_task

_TASKS = ("FastDock", "Degraded", "Swap", "Assemble12", "Thrift4", "Bare5", "Faults5", "Array256")
_MOST_HOLDS = 200  # a plan's slowest calls are its first


def call_times(task: Task, policy: Any, holds: int) -> list[float]:
    """In the first `holds` of an episode [s]."""
    env = MagSwarmEnv(task, observe="raw")
    observation, state, times = env.reset(seed=0)[0], None, []
    for _ in range(min(holds, task.steps)):
        began = time.process_time()
        action, state = policy.predict(observation, state)
        times.append(time.process_time() - began)
        observation = env.step(action)[0]
    return times


if __name__ == "__main__":
    for task in map(get_task, sys.argv[1:] or _TASKS):
        call_times(task, policy := baselines.make("best", task), 20)
        slowest = max(call_times(task, policy, _MOST_HOLDS))
        print(f"{task.name}: the slowest call takes {slowest / task.hold:.3f} of a hold")
