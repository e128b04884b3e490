"""The options that several commands share, and what they mean. Nothing heavy is imported here."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from baselines import supported
from baselines.policies import oracle
from baselines.policies.catalogue import distinct
from baselines.policies.variant import baseline_in
from leaderboards.entries.sources import Source, training_from
from leaderboards.entries.training import Training
from magswarm_env import Task
from magswarm_env.base.checks import InputError, choose, positive_number, whole_number
from magswarm_env.kernels.threads import thread_count
from magswarm_env.tasks import LADDERS, SUITES, task_with
from magswarm_env.tasks.catalogue import SUITE_IDS
from magswarm_env.tasks.ground import GROUND_TASKS

if TYPE_CHECKING:
    from leaderboards.entries.agent_sets import AgentSet
    from leaderboards.run.pools import Pool

# A process takes seconds to start, and 400 MB.
_ROWS_A_JOB = 6
_MOST_JOBS = 8
POLICY_HELP = "A baseline, FILE.py:ATTR or MODULE:ATTR, each with any ,GAIN=VALUE; or a file of weights."
_OPTIONS_HELP = "fidelity, field, coupling, noise, disturbance, mismatch, delay, message_loss, coil, bodies or wheels."

Tasks = Annotated[
    list[str] | None,
    Option(metavar="ID", help="Or a task file, or all but the rungs. Repeatable. Default: the ground tasks."),
]
Suite = Annotated[str | None, Option(metavar="NAME", help="classic, challenge or frontier.")]
OneTask = Annotated[str, Option(metavar="ID", help="The task, or a task file.")]
Policies = Annotated[
    list[str] | None, Option(metavar="NAME", help=f"{POLICY_HELP} Repeatable. Default: every baseline.")
]
TaskOptions = Annotated[list[str] | None, Option("--option", metavar="KEY=VALUE", help=_OPTIONS_HELP)]
Out = Annotated[Path, Option(metavar="DIR", help="For the files. A run that was cut short resumes from it.")]
Seed = Annotated[int, Option(help="Of the first episode.")]
Trust = Annotated[bool, Option("--trust-pickle", help="Open a .zip or torch's files, which can run code.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Processes. Default: 1, or up to 8 for many baselines' rows.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler, such as tcp://host:8786.")]
Batch = Annotated[int | None, Option(metavar="N", help="Episodes in a chunk of work. Default: a few seconds' worth.")]
Timeout = Annotated[
    float, Option(metavar="SECONDS", help="For one call of your policy. 0: none, and one job stays in this process.")
]
Actions = Annotated[
    str | None,
    Option(metavar="LEVEL", help="What it was trained under, as in wrench,features,history=2."),
]
VecNormalize = Annotated[
    str | None, Option(metavar="FILE", help="Its statistics, from VecNormalize.save or as .npz; or none.")
]
FramePadding = Annotated[str | None, Option(metavar="zero|reset", help="What filled its stack of frames at a start.")]


def _task_names(tasks: list[str] | None, suite: str | None) -> list[str]:
    if suite is not None and tasks:
        raise InputError("give --suite or --task, not both")
    usual = GROUND_TASKS if suite is None else SUITES[choose("suite", suite, SUITES)]
    fixed = SUITE_IDS["classic"] + SUITE_IDS["challenge"]
    return [each for name in tasks or [task.id for task in usual] for each in (fixed if name == "all" else [name])]


def pairings(
    tasks: list[str] | None, policies: list[str] | None, options: list[str] | None, suite: str | None = None
) -> list[tuple[Task, str]]:
    """Each task with each policy. Where a baseline does not run it is left out, or refused if the task was named."""
    names = _task_names(tasks, suite)
    chosen = list(dict.fromkeys(task_with(name, options) for name in names))
    pairs = []
    for task in chosen:
        runs = supported(task)
        wanted = dict.fromkeys(policies or distinct(task))
        allowed = [*runs, None, *[oracle.NAME] * oracle.supports(task)]
        pairs += [(task, name) for name in wanted if baseline_in(name) in allowed]
    for name in policies or ():
        missing = [task.name for task in chosen if (task, name) not in pairs]
        if missing and ((tasks and "all" not in tasks) or len(missing) == len(chosen)):
            raise InputError(f"{name} does not run on {', '.join(missing)}")
    return pairs


def tasks_of_set(
    agents: "AgentSet", tasks: list[str] | None, options: list[str] | None, suite: str | None
) -> list[Task]:
    """Those that are named and that it has agents for. By default they are the ones that it was trained on."""
    if not (tasks or suite or agents.trained_on):
        raise InputError(f"the files of {agents.name} do not tell their task: name it with --task")
    names = _task_names(tasks, suite) if tasks or suite else agents.trained_on
    chosen = list(dict.fromkeys(task_with(name, options) for name in names))
    missing = [task.name for task in chosen if not agents.members_for(task)]
    if missing and (tasks or len(missing) == len(chosen)):
        raise InputError(f"{agents.name} has no agent that was trained on {', '.join(missing)}")
    return [task for task in chosen if agents.members_for(task)]


def ladder_names(ladders: list[str] | None, suite: str | None, tasks: list[str] | None) -> list[str]:
    """Those that `bench` is to climb, if any."""
    if not ladders and suite != "frontier":
        return []
    if tasks or suite not in (None, "frontier"):
        raise InputError("ladders are climbed from their lowest rungs: leave out --task, and any other --suite")
    return list(dict.fromkeys(choose("ladder", name.capitalize(), LADDERS) for name in ladders or LADDERS))


def one_task(name: str, policies: list[str], options: list[str] | None) -> Task:
    """For a command that takes one, on which each of `policies` must run."""
    if name == "all":
        raise InputError("this command takes one task: see magswarm list")
    return pairings([name], policies or None, options)[0][0]


def _time_limit(timeout: float) -> float | None:
    if timeout > 1e6:
        raise InputError(f"timeout may be at most 1,000,000 s, got {timeout:g}; 0 turns it off")
    return positive_number("timeout", timeout) if timeout else None


def sources(
    names: Sequence[str],
    timeout: float,
    trust_pickle: bool,
    actions: str | None,
    vec_normalize: str | None,
    frame_padding: str | None,
    alike: Sequence[str] = (),
) -> dict[str, Source]:
    """The policies that a command names, by name. None of them is run. Those that are `alike` were trained alike."""
    limit = _time_limit(timeout)
    training = training_from(actions, vec_normalize, frame_padding)
    found = {name: Source.named(name, timeout=limit, trust_pickle=trust_pickle) for name in dict.fromkeys(names)}
    if training != Training():
        own = [name for name, source in found.items() if source.form != "baseline"]
        if len(own) != 1 and not (own and set(own) == set(alike) and not training.statistics_file):
            raise InputError("--actions, --vec-normalize and --frame-padding describe one model: give one of your own")
        found |= {name: Source.named(name, timeout=limit, trust_pickle=trust_pickle, training=training) for name in own}
    return found


def open_pool(jobs: int | None, cluster: str | None, rows: Sequence[str] = ()) -> "contextlib.closing[Pool]":
    """`rows` are the policy's name for each. A user's policy may hold a device, so it gets one job unless asked."""
    if jobs is None:
        ours = not cluster and all(map(baseline_in, rows))
        jobs = max(min(thread_count(), len(rows) // _ROWS_A_JOB, _MOST_JOBS), 1) if ours else 1
    if whole_number("jobs", jobs, 1, 256) > 1 and cluster:
        raise InputError("give --jobs or --cluster, not both")
    from leaderboards.run.cluster import ClusterPool
    from leaderboards.run.pools import LocalPool

    return contextlib.closing(ClusterPool(cluster) if cluster else LocalPool(jobs))
