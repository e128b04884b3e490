"""Whether every call of `best` fits in its hold: `python -m benchmarks.slowest_calls [TASK]...`.

A board shows only the median call, but a planner's slowest is many times that. This flies one episode of each task,
after a few holds that load the kernels. A decentralised entry's time is for all of its bodies together.
"""

import sys
import time

import baselines
from magswarm_env import MagSwarmEnv, Task, get_task

_TASKS = ("FastDock", "Degraded", "Swap", "Assemble12", "Thrift4", "Bare5", "Faults5", "Array256")
_MOST_HOLDS = 200  # a plan's slowest calls are its first


def slowest_call(task: Task, holds: int) -> float:
    """[s]."""
    policy = baselines.make("best", task)
    env = MagSwarmEnv(task, observe="raw")
    observation, state, slowest = env.reset(seed=0)[0], None, 0.0
    for _ in range(min(holds, task.steps)):
        began = time.process_time()
        action, state = policy.predict(observation, state)
        slowest = max(slowest, time.process_time() - began)
        observation = env.step(action)[0]
    return slowest


if __name__ == "__main__":
    for task in map(get_task, sys.argv[1:] or _TASKS):
        slowest_call(task, 20)
        print(f"{task.name}: the slowest call takes {slowest_call(task, _MOST_HOLDS) / task.hold:.3f} of a hold")
