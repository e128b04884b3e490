"""Whether every call of `best` fits in its hold: `python -m benchmarks.slowest_calls [TASK]...`.

A board shows only the median call, but a planner's slowest is many times that. This flies one episode of each task,
after a few holds that load the kernels. A decentralised entry's time is for all of its bodies together.
"""

import sys

import baselines
from benchmarks.flights import call_times
from magswarm_env import get_task

_TASKS = ("FastDock", "Degraded", "Swap", "Assemble36", "Thrift4", "Bare5", "Faults5", "Array256")
_MOST_HOLDS = 200  # a plan's slowest calls are its first


if __name__ == "__main__":
    for task in map(get_task, sys.argv[1:] or _TASKS):
        call_times(task, policy := baselines.make("best", task), 20)
        slowest = max(call_times(task, policy, _MOST_HOLDS))
        print(f"{task.name}: the slowest call takes {slowest / task.hold:.3f} of a hold")
