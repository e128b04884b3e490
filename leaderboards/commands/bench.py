"""`magswarm bench` and `magswarm robustness`. Heavy modules are imported once the input has been checked."""

import contextlib
import functools
import json
from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Option

from baselines.policies.catalogue import distinct
from hardware_env.wiring import (
    BACKENDS,
    DriverOption,
    LogsOption,
    MarkerOption,
    PortsOption,
    RigChoice,
    RigSeedOption,
    RoughOption,
)
from leaderboards.commands import options
from leaderboards.commands.table import leaderboard, robustness_board, seeds_board
from leaderboards.entries.agent_sets import agent_set
from leaderboards.entries.calls import TIMEOUT
from leaderboards.entries.sources import Source
from leaderboards.results.across_seeds import by_entry
from leaderboards.results.ranking import boards
from leaderboards.results.reach import STRICT_EPISODES, rung_episodes
from magswarm_env.base.checks import InputError, choose, whole_number
from magswarm_env.base.files import writable_folder
from magswarm_env.base.statistics import COVERAGE, LEAST_EPISODES, checked_coverage, checked_seeds, least_episodes
from magswarm_env.tasks import LADDERS, task_with

_ROWS_A_CLIMB = 3  # about as much work
_Json = Annotated[bool, Option("--json", help="Print only a JSON list of rows.")]


def bench_command(
    task: options.Tasks = None,
    suite: options.Suite = None,
    ladder: Annotated[
        list[str] | None, Option(metavar="NAME", help="Climb only this one of the frontier's ladders. Repeatable.")
    ] = None,
    all_rungs: Annotated[bool, Option("--all-rungs", help="Climb on past a rung that is lost.")] = False,
    policy: options.Policies = None,
    agents: Annotated[
        list[str] | None,
        Option(metavar="[NAME=]PATTERN", help="The runs of one algorithm, as one entry: a folder or a quoted pattern."),
    ] = None,
    episodes: Annotated[
        int | None,
        Option(help="For each row. Default: the fewest that --coverage needs; 299 for a challenge or a small rung."),
    ] = None,
    coverage: Annotated[
        float, Option(help="The share of episodes to bound: 0.95 needs 59 episodes, 0.99 needs 299, 0.999 needs 2,995.")
    ] = COVERAGE,
    seed: options.Seed = 0,
    backend: Annotated[str, Option(help="sim, virtual-rig or hardware.")] = "sim",
    port: PortsOption = None,
    driver: DriverOption = None,
    marker: MarkerOption = None,
    rig_seed: RigSeedOption = 0,
    rough: RoughOption = False,
    logs: LogsOption = None,
    option: options.TaskOptions = None,
    out: options.Out = Path("results"),
    as_json: _Json = False,
    details: Annotated[
        bool, Option("--details", help="Also derive the predicted bound, and print each bound with its parts.")
    ] = False,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    batch: options.Batch = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
    actions: options.Actions = None,
    vec_normalize: options.VecNormalize = None,
    frame_padding: options.FramePadding = None,
) -> None:
    ladders = options.ladder_names(ladder, suite, task)
    if all_rungs and not ladders:
        raise InputError("--all-rungs is for --suite frontier or --ladder")
    lowest = [task_with(LADDERS[name][0], option) for name in ladders]
    sets = [agent_set(text) for text in dict.fromkeys(agents or ())]
    if sets and ladders:
        raise InputError("--agents scores a set on tasks: name the rungs with --task, or climb with each --policy")
    pairs = [] if ladders or (sets and not policy) else options.pairings(task, policy, option, suite)
    strata = [(each, own) for each in sets for own in options.tasks_of_set(each, task, option, suite)]
    members = [(own, path) for each, own in strata for path in each.members_for(own)]
    pairs = list(dict.fromkeys(pairs + members))
    names = [name for _, name in pairs] or [name for each in lowest for name in policy or distinct(each)]
    alike = [path for _, path in members]
    sources = options.sources(names, timeout, trust_pickle, actions, vec_normalize, frame_padding, alike)
    size = None if batch is None else whole_number("batch", batch, 1)
    on_rig = choose("backend", backend, ["sim", *BACKENDS]) != "sim"
    if on_rig and sets:
        raise InputError("--agents is for the simulator: on a rig, give each agent as a --policy")
    if on_rig and not task:
        raise InputError("a rig is set up for one task at a time: name it with --task")
    if not on_rig and (port or driver or marker or logs):
        raise InputError("--port, --driver, --marker and --logs are for a rig: add --backend hardware")
    if rough and not on_rig:
        raise InputError("--rough is for --backend virtual-rig")
    if backend == "hardware" and not policy:
        raise InputError("name what is to drive the coils with --policy")
    if backend == "hardware" and (jobs not in (None, 1) or cluster):
        raise InputError("a rig runs one episode at a time: leave out --jobs and --cluster")
    tasks = [each for each, _ in pairs]
    choice = RigChoice(backend, tasks, port, marker, rig_seed, logs, driver=driver, rough=rough) if on_rig else None
    coverage = checked_coverage(coverage)
    if episodes is None and suite == "challenge":
        episodes = max(STRICT_EPISODES, least_episodes(coverage))
    seeds = checked_seeds(episodes, seed, on_rig, coverage)
    from leaderboards.commands.climb import climb
    from leaderboards.commands.running import journalled, require_loadable, run_rows, warn
    from leaderboards.run.pools import InProcess
    from leaderboards.run.rig import require_link, virtual_platform
    from leaderboards.run.rows import Row, animated_row_job
    from leaderboards.run.worker_cache import WorkerCache

    predicting = True if details else None if as_json else False

    def on_rung(source: Source, name: str) -> Row:
        rung = task_with(name, option)
        own = seeds if episodes else range(seed, seed + max(rung_episodes(rung), len(seeds)))
        return Row(source, rung, own, size, coverage, details=predicting)

    if ladders:
        flags = {"all_rungs": all_rungs, "details": details, "as_json": as_json}
        with options.open_pool(jobs, cluster, names * _ROWS_A_CLIMB) as pool:
            climb(ladders, list(sources.values()), on_rung, pool, out, options=option or (), **flags)
        return
    wiring = choice.wiring if choice and backend == "hardware" else None
    platform = virtual_platform(rig_seed if backend == "virtual-rig" else None, rough)
    common = functools.partial(Row, attached=wiring is not None, platform=platform, details=predicting)
    rows = [common(sources[name], each, seeds, size, coverage) for each, name in pairs]
    opened = (
        contextlib.closing(InProcess(WorkerCache(rig=wiring))) if wiring else options.open_pool(jobs, cluster, names)
    )
    with opened as pool, journalled(out) as journal:
        require_loadable(sources.values(), pool)
        writable_folder(out)
        results = run_rows(rows, animated_row_job, pool, journal)
        found = dict(zip(pairs, results, strict=True))
        studies = [each.study([found[own, path] for path in each.members_for(own)]) for each, own in strata]
        for study in studies:
            journal.save(study)
        if as_json:
            warn(results)
            printed = [each.result.summary() for board in boards(results) for each in board]
            print(json.dumps(printed + [each.summary() for each in by_entry(studies)], indent=1))
        else:
            Console().print(leaderboard(results, details), *[seeds_board(studies)] * bool(studies))
    if not as_json:
        print(f"Result files: {out}")
    require_link(results)


def robustness_command(
    task: options.Tasks = None,
    suite: options.Suite = None,
    policy: options.Policies = None,
    episodes: Annotated[int, Option(help="At each level, from 59 up.")] = LEAST_EPISODES,
    seed: options.Seed = 0,
    option: options.TaskOptions = None,
    out: options.Out = Path("results"),
    as_json: _Json = False,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    batch: options.Batch = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
    actions: options.Actions = None,
    vec_normalize: options.VecNormalize = None,
    frame_padding: options.FramePadding = None,
) -> None:
    pairs = options.pairings(task, policy, option, suite)
    names = [name for _, name in pairs]
    sources = options.sources(names, timeout, trust_pickle, actions, vec_normalize, frame_padding)
    size = None if batch is None else whole_number("batch", batch, 1)
    seeds = checked_seeds(episodes, seed)
    from leaderboards.commands.running import journalled, require_loadable, run_rows, warn
    from leaderboards.run.rows import Row
    from leaderboards.run.stress import robustness_job

    with options.open_pool(jobs, cluster, names) as pool, journalled(out) as journal:
        require_loadable(sources.values(), pool)
        writable_folder(out)
        rows = [Row(sources[name], each, seeds, size) for each, name in pairs]
        records = run_rows(rows, robustness_job, pool, journal)
        warn(records)
        if as_json:
            print(json.dumps([record.summary() for record in records], indent=1))
        else:
            Console().print(robustness_board(records))
    if not as_json:
        print(f"Result files: {out}")
