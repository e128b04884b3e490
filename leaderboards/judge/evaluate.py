"""From a policy and a task to a certified result, in this process."""

import contextlib
from dataclasses import replace
from typing import Any

from hardware_env import VirtualRig, Wiring
from leaderboards.judge.calls import TIMEOUT
from leaderboards.judge.certify import Claims, assemble, certify, try_out
from leaderboards.judge.episodes import Progress, Setup, run_episodes
from leaderboards.judge.policies import as_entrant, build
from leaderboards.judge.rig import RigLane
from leaderboards.results.result import Result
from magswarm_env import Task, get_task
from magswarm_env._checks import positive_number
from magswarm_env._statistics import LEAST_EPISODES, checked_seeds


def evaluate(
    task: Task | str,
    policy: Any,
    episodes: int = LEAST_EPISODES,
    seed: int = 0,
    *,
    name: str | None = None,
    rig: Wiring | VirtualRig | None = None,
    progress: Progress = lambda done: None,
    timeout: float | None = TIMEOUT,
) -> Result:
    """Run `policy` on the seeds from `seed` up, and certify its errors.

    Args:
        task: A task, its id, or a task file.
        policy: A baseline's name, "FILE.py:ATTR", "MODULE:ATTR", an object with `predict`, a function
            `observation -> action`, or a class or function that makes one of those from `task`.
        episodes: From 59 to 100,000; on a rig, from 1.
        seed: Of the first episode.
        name: For the result; by default the policy's own.
        rig: What to run on in place of the simulator. A `VirtualRig` is judged by its true state, and anything
            behind a `Wiring` by its sensors. On a rig there is only the sampled bound.
        progress: Called with the episodes done since its last call: `episodes`, and in the simulator 59 more.
        timeout: For one call of the policy [s]. The episode in which one takes longer fails, and so do all later ones.
            This needs the main thread and POSIX signals, and cannot stop compiled code; `magswarm bench` can.
    """
    task, entrant, seeds = get_task(task), as_entrant(policy), checked_seeds(episodes, seed, rig is not None)
    setup = Setup(entrant.limit(None if timeout is None else positive_number("timeout", timeout)), progress=progress)
    return judge(task, name or entrant.name, build(entrant, task, setup.timeout), seeds, setup, rig)


def judge(task: Task, name: str, policy: Any, seeds: range, setup: Setup, rig: Wiring | VirtualRig | None) -> Result:
    """`evaluate` for a policy that has been built."""
    with contextlib.closing(RigLane(task, rig)) if rig else contextlib.nullcontext() as lane:
        outcomes = run_episodes(task, policy, seeds, replace(setup, curves_below=seeds[0] + LEAST_EPISODES, rig=lane))
    if lane:
        return assemble(task, seeds, outcomes, Claims(), policy=name, **lane.facts())
    if outcomes[-1].stopped:
        return assemble(task, seeds, outcomes, Claims(), policy=name, backend="sim")
    claims, trial = certify(task, policy, seeds[0], setup), try_out(task, policy, seeds[0], setup.timeout)
    return assemble(task, seeds, outcomes, claims, policy=name, backend="sim", step_time=trial.step_time)
