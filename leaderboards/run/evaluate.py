"""From a policy and a task to a certified result, in this process."""

import contextlib
import os
import sys
from typing import Any

from hardware_env import VirtualRig, Wiring
from leaderboards.entries.calls import TIMEOUT
from leaderboards.entries.sources import Source, training_from
from leaderboards.results.result import Result
from leaderboards.results.wording import printable, warnings
from leaderboards.run.episodes import Progress, no_progress
from leaderboards.run.pools import InProcess
from leaderboards.run.rows import Row, row_job
from leaderboards.run.runner import run_job
from leaderboards.run.worker_cache import WorkerCache
from magswarm_env import Task, get_task
from magswarm_env.base.checks import positive_number
from magswarm_env.base.plugins import load_installed
from magswarm_env.base.statistics import COVERAGE, checked_coverage, checked_seeds


def evaluate(
    task: Task | str,
    policy: Any,
    episodes: int | None = None,
    seed: int = 0,
    *,
    coverage: float = COVERAGE,
    name: str | None = None,
    rig: Wiring | VirtualRig | None = None,
    progress: Progress = no_progress,
    timeout: float | None = TIMEOUT,
    trust_pickle: bool = False,
    actions: str | None = None,
    vec_normalize: str | os.PathLike[str] | None = None,
    frame_padding: str | None = None,
    details: bool | None = None,
) -> Result:
    """Run `policy` on the seeds from `seed` up, and certify its errors. What was assumed goes to standard error.

    Args:
        task: A task, its id, or a task file.
        policy: A baseline's name, "FILE.py:ATTR", "MODULE:ATTR", a file of weights, an object with `predict`, a
            function `observation -> action`, or a class or function that makes one of those from `task`. Named code
            runs as it is on disk now. An object is left as it was given.
        episodes: Up to 100,000. By default the fewest that `coverage` needs: 59 for 0.95. A rig may run fewer.
        seed: Of the first episode.
        coverage: The share of episodes that the sampled bounds are to cover, such as 0.99 or 0.999.
        name: For the result; by default the policy's own.
        rig: What to run on in place of the simulator. A `VirtualRig` is judged by its true state, and anything
            behind a `Wiring` by its sensors. On a rig there is only the sampled bound.
        progress: Called with the episodes done since its last call: `episodes`, and in the simulator the unscored ones.
        timeout: For one call of the policy [s]. The episode in which one takes longer fails, and so do all later ones.
            This needs the main thread and POSIX signals, and cannot stop compiled code; `magswarm bench` can.
        trust_pickle: Allows the files of Stable-Baselines3 and torch to be opened, which can run any code.
        actions, vec_normalize, frame_padding: How a network was trained, where it does not show that.
            They take what the flags of the same names take.
        details: Whether to derive the predicted bound, which takes over a thousand more episodes. By default only a
            linear law on the ground gets it.
    """
    load_installed()
    chosen = get_task(task)
    settings = {
        "timeout": None if timeout is None else positive_number("timeout", timeout),
        "trust_pickle": trust_pickle,
        "training": training_from(actions, vec_normalize, frame_padding),
    }
    named = isinstance(policy, str | os.PathLike)
    source = Source.named(os.fspath(policy), **settings) if named else Source.of_object(policy, **settings)
    wanted = checked_coverage(coverage)
    seeds = checked_seeds(episodes, seed, rig is not None, wanted)
    row = Row(
        source.called(name) if name else source,
        chosen,
        seeds,
        coverage=wanted,
        attached=rig is not None,
        details=details,
    )
    with contextlib.closing(InProcess(WorkerCache(policy, rig, progress))) as pool:
        result = run_job(row_job(row), pool)
    for warning in warnings(result):
        print(printable(f"{result.policy}: {warning}"), file=sys.stderr)
    return result
