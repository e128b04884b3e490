"""What `kalman` and `mpc` cost: in a batch beside `noda-mmh`, and in a single call beside the hold.

Each policy runs its own whole episodes, so the approach, in which `mpc` needs its solver, counts for what it is. The
policies take turns hold by hold, and the clock is the process's CPU time.
"""

import time
from collections.abc import Iterator

import numpy as np

import baselines
from benchmarks.harness import Row, duration, one_core
from magswarm_env import MagSwarmVectorEnv, Task, get_task
from magswarm_env.base.checks import Array

LANES = {"TrackNear": 256, "Docking": 256, "Formation6DoF": 64}
MOST_TIMES = {"kalman": 20, "mpc": 200}
PEER = "noda-mmh"


def calls(name: str, task: Task, lanes: int) -> Iterator[float]:
    """The time of each call of `predict` in an episode [s], after one that loads the kernels."""
    policy = baselines.make(name, task)
    env = MagSwarmVectorEnv(task, lanes, observe=getattr(policy, "observe", "estimates"))
    observation, _ = env.reset(seed=0)
    policy.predict(observation)
    state = None
    for _ in range(task.steps):
        start = time.process_time()
        action, state = policy.predict(observation, state)
        yield time.process_time() - start
        observation = env.step(action)[0]


def in_turns(names: list[str], task: Task, lanes: int) -> dict[str, Array]:
    with one_core():
        times = np.array(list(zip(*(calls(name, task, lanes) for name in names), strict=True)))
    return dict(zip(names, times.T, strict=True))


def run() -> Iterator[Row]:
    for label, lanes in LANES.items():
        task = get_task(label)
        batch = {name: times.mean() / lanes for name, times in in_turns([PEER, *MOST_TIMES], task, lanes).items()}
        single = in_turns([*MOST_TIMES], task, 1)
        for name, most in MOST_TIMES.items():
            yield Row(
                f"{name} on {label}, time a lane in {lanes}",
                batch[name] / batch[PEER],
                "-fold",
                most=most,
                ours=duration(batch[name]),
                peer=f"{PEER} {duration(batch[PEER])}",
            )
            slowest = single[name].max()
            yield Row("   slowest single call", slowest / task.hold, "holds", most=0.1, ours=duration(slowest))
