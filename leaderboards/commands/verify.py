"""`magswarm verify`. A result names its policy, but only one named on the command line is ever run."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Argument, Exit, Option

from leaderboards.commands import options
from leaderboards.commands.table import detail_lines, plain
from leaderboards.judge.calls import TIMEOUT
from leaderboards.results.audit import Finding, check_task, faults
from leaderboards.results.files import in_gap_report, read_record, record_paths
from leaderboards.results.gap import Gap
from leaderboards.results.result import Result
from leaderboards.results.robustness import Robustness
from leaderboards.results.wording import score_figure
from magswarm_env import Task, get_task
from magswarm_env._checks import InputError, whole_number
from magswarm_env._statistics import MOST_EPISODES

_MARKS = {True: ("ok", "green"), False: ("FAILED", "red"), None: ("note", "dim")}


def _offline(record: Result | Robustness, reference: Task | None, path: Path) -> Iterator[Finding]:
    yield check_task(record, reference, in_gap_report(path))
    if wrong := faults(record):
        yield from (Finding(False, fault) for fault in wrong)
        return
    if isinstance(record, Robustness):
        yield Finding(True, f"the scores at {len(record.rungs)} levels follow from their episodes")
        return
    seeds = f"{record.episodes[0].seed} to {record.episodes[-1].seed}"
    yield Finding(
        True, f"the score {score_figure(record.score)} and the bounds follow from the episodes, seeds {seeds}"
    )
    if record.seeds is None:
        yield Finding(None, "a version 1 file does not say how many episodes were asked for")
    yield from (Finding(None, line) for line in detail_lines(record))


def _report(console: Console, path: Path, policy: str, findings: list[Finding]) -> bool:
    console.print(plain(f"{path}: {policy}", "bold"))
    for passed, text in findings:
        console.print(plain(f"  {_MARKS[passed][0]:6} {text}", _MARKS[passed][1]))
    return all(passed is not False for passed, _ in findings)


def verify_command(
    results: Annotated[list[Path], Argument(metavar="RESULT...", help="Result files, or folders of them.")],
    policy: Annotated[str | None, Option(metavar="NAME", help=f"To replay with. {options.POLICY_HELP}")] = None,
    replay: Annotated[int | None, Option(metavar="N", help="Replay so many, chosen at random. Default: all.")] = None,
    fresh: Annotated[int, Option(metavar="N", help="Episodes on seeds that nobody could know.")] = 200,
    task: Annotated[
        str | None, Option(metavar="FILE", help="The task that it should be. Default: the shipped.")
    ] = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
) -> None:
    if policy is None and replay is not None:
        raise InputError("--replay needs the --policy to replay with")
    whole_number("replay", replay or 0, 0), whole_number("fresh", fresh, 0, MOST_EPISODES)
    reference, limit, paths = task and get_task(task), options.time_limit(timeout), list(record_paths(results))
    console, verdicts, unread = Console(soft_wrap=True), [], []
    with options.open_pool(jobs, cluster) if policy else contextlib.nullcontext() as pool:
        if policy and pool:
            from leaderboards.commands.running import find_sources, replay_with_bar

            source = find_sources([policy], trust_pickle, limit, pool)[policy]
        for path in paths:
            try:
                record = read_record(path, Result, Robustness, Gap)
            except InputError as error:
                unread.append(str(error))
                continue
            if isinstance(record, (Result, Robustness)):  # a gap's figures are those of the results beside it
                findings = list(_offline(record, reference or None, path))
                if pool is None:
                    findings.append(Finding(None, "its episodes are taken on trust: give --policy to replay them"))
                elif all(passed is not False for passed, _ in findings):
                    findings += replay_with_bar(record, source, replay, fresh, pool)
                verdicts.append(_report(console, path, record.policy, findings))
    if verdicts:
        console.print(f"{sum(verdicts)} of {len(verdicts)} passed.")
    if unread or not verdicts:
        raise InputError("; ".join(unread) or f"there is no result in {', '.join(map(str, results))}")
    if not all(verdicts):
        raise Exit(1)
