"""`magswarm bench` and `magswarm robustness`. Heavy modules are imported once the input has been checked."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.console import Console
from typer import Option

from hardware_env._wiring import BACKENDS, LogsOption, MarkerOption, PortsOption, RigChoice, RigSeedOption
from leaderboards.commands import options
from leaderboards.commands.table import leaderboard, robustness_board
from leaderboards.judge.calls import TIMEOUT
from leaderboards.results.ranking import boards
from leaderboards.results.result import Result
from magswarm_env._checks import InputError, choose, whole_number
from magswarm_env._progress import progress_bars
from magswarm_env._statistics import LEAST_EPISODES, checked_seeds

if TYPE_CHECKING:
    from leaderboards.jobs.rows import Row

_Out = Annotated[Path, Option(metavar="DIR", help="For the result files. A run that was cut short resumes from it.")]
_Json = Annotated[bool, Option("--json", help="Print only a JSON list of rows.")]


def _on_hardware(rows: "list[Row]", choice: RigChoice, out: Path, timeout: float | None) -> list[Result]:
    from leaderboards.commands.running import journalled
    from leaderboards.jobs.rows import wired_row

    results = []
    with journalled(out) as journal, progress_bars() as bars:
        progress = partial(bars.advance, bars.add_task("episodes", total=sum(len(row.seeds) for row in rows)))
        for row in rows:
            results.append(wired_row(row, choice.wiring, journal, timeout, progress))
            journal.save(results[-1])
    return results


def bench_command(
    task: options.Tasks = None,
    policy: options.Policies = None,
    episodes: Annotated[int, Option(help="For each row, from 59 up; on a rig, from 1.")] = LEAST_EPISODES,
    seed: options.Seed = 0,
    backend: Annotated[str, Option(help="sim, virtual-rig or hardware.")] = "sim",
    port: PortsOption = None,
    marker: MarkerOption = None,
    rig_seed: RigSeedOption = 0,
    logs: LogsOption = None,
    option: options.TaskOptions = None,
    out: _Out = Path("results"),
    as_json: _Json = False,
    details: Annotated[bool, Option("--details", help="Also print what each bound is made of.")] = False,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    batch: options.Batch = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
) -> None:
    pairs, limit = options.pairings(task, policy, option), options.time_limit(timeout)
    on_rig = choose("backend", backend, ["sim", *BACKENDS]) != "sim"
    if on_rig and not task:
        raise InputError("a rig is set up for one task at a time: name it with --task")
    if not on_rig and (port or marker or logs):
        raise InputError("--port, --marker and --logs are for a rig: add --backend hardware")
    if backend == "hardware" and not policy:
        raise InputError("name what is to drive the coils with --policy")
    if backend == "hardware" and (jobs not in (None, 1) or cluster):
        raise InputError("a rig runs one episode at a time: leave out --jobs and --cluster")
    choice = RigChoice(backend, [each for each, _ in pairs], port, marker, rig_seed, logs) if on_rig else None
    seeds, size = checked_seeds(episodes, seed, on_rig), None if batch is None else whole_number("batch", batch, 1)
    names = [name for _, name in pairs]
    with options.open_pool(1 if backend == "hardware" else jobs, cluster, names) as pool:
        from leaderboards.commands.running import find_sources, run_rows
        from leaderboards.jobs.rows import Row, row_job
        from leaderboards.judge.rig import require_link

        # On hardware a policy is loaded here alone, since it may open a device.
        wired, virtual = choice if backend == "hardware" else None, rig_seed if backend == "virtual-rig" else None
        sources = find_sources(names, trust_pickle, None if wired else limit, pool)
        rows = [Row(sources[name], each, seeds, size, rig_seed=virtual) for each, name in pairs]
        results = _on_hardware(rows, wired, out, limit) if wired else run_rows(rows, row_job, pool, out)
    if as_json:
        print(json.dumps([each.result.summary() for board in boards(results) for each in board], indent=1))
    else:
        Console().print(leaderboard(results, details))
        print(f"Result files: {out}")
    require_link(results)


def robustness_command(
    task: options.Tasks = None,
    policy: options.Policies = None,
    episodes: Annotated[int, Option(help="At each level, from 59 up.")] = LEAST_EPISODES,
    seed: options.Seed = 0,
    option: options.TaskOptions = None,
    out: _Out = Path("results"),
    as_json: _Json = False,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    batch: options.Batch = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
) -> None:
    pairs, limit = options.pairings(task, policy, option), options.time_limit(timeout)
    seeds, size = checked_seeds(episodes, seed), None if batch is None else whole_number("batch", batch, 1)
    names = [name for _, name in pairs]
    with options.open_pool(jobs, cluster, names) as pool:
        from leaderboards.commands.running import find_sources, run_rows
        from leaderboards.jobs.rows import Row, robustness_job

        sources = find_sources(names, trust_pickle, limit, pool)
        records = run_rows([Row(sources[name], each, seeds, size) for each, name in pairs], robustness_job, pool, out)
    if as_json:
        print(json.dumps([record.summary() for record in records], indent=1))
    else:
        Console().print(robustness_board(records))
        print(f"Result files: {out}")
