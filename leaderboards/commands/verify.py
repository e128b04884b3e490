"""`magswarm verify`. A result names its policy, but only one named on the command line is ever run."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Argument, Exit, Option

from leaderboards.commands import options
from leaderboards.commands.table import detail_lines, plain
from leaderboards.entries.calls import TIMEOUT
from leaderboards.metrics import METRICS
from leaderboards.results.audit import Finding, check_task, faults, gap_faults
from leaderboards.results.case import Case
from leaderboards.results.confirmation import Confirmation
from leaderboards.results.files import in_gap_report, read_record, record_paths
from leaderboards.results.gap import Gap
from leaderboards.results.learning import Learning
from leaderboards.results.result import Result
from leaderboards.results.robustness import Robustness
from leaderboards.results.wording import score_figure, warnings
from magswarm_env import Task, get_task
from magswarm_env.base.checks import InputError, whole_number
from magswarm_env.base.statistics import MOST_EPISODES

_STYLES = {"ok": "green", "FAILED": "red", "not checked": "yellow", "note": "dim"}
_STYLES |= {"reproduced": "bold green", "agrees": "bold green", "disagrees": "bold red"}
_ON_TRUST = "whether the episodes are this policy's, what the bounds are made of, and fresh seeds: give --policy"

# Replays a record that lies at a path.
_Replayer = Callable[[Result | Robustness | Case, Path], list[Finding]]


def _sound_result(result: Result) -> Iterator[Finding]:
    seeds = f"{result.episodes[0].seed} to {result.episodes[-1].seed}"
    yield Finding(
        "ok", f"the score {score_figure(result.score)} and the bounds follow from the episodes, seeds {seeds}"
    )
    yield Finding("ok", f"the version, the backend ({result.backend}) and the curves fit the rest of the file")
    if result.refuted:
        yield Finding("FAILED", "its own unscored episodes refute its score")
    elif result.unscored:
        yield Finding("ok", f"its {len(result.unscored)} unscored episodes do not refute its score")
    else:
        yield Finding("not checked", "the score on other episodes, since the file has none")
    for name in sorted(result.metrics.keys() - {metric.name for metric in METRICS}):
        yield Finding("not checked", f"the metric {name}, whose plug-in is not loaded")
    if result.seeds is None:
        yield Finding("not checked", "how many episodes were asked for, which a version 1 file does not say")
    if result.backend == "hardware":
        yield Finding("not checked", "that it ran on hardware, which only its step logs can show")
    yield from (Finding("note", line) for line in detail_lines(result))


def _record(
    record: Result | Robustness | Case, path: Path, task: Task | None, replayer: _Replayer | None
) -> Iterator[Finding]:
    yield (on_task := check_task(record, task, in_gap_report(path)))
    wrong = faults(record)
    yield from (Finding("FAILED", fault) for fault in wrong)
    if not wrong and isinstance(record, Result):
        yield from _sound_result(record)
    elif not wrong and isinstance(record, Case):
        yield Finding("ok", "its score follows from its episode")
    elif not wrong:
        yield Finding("ok", "each level's score follows from its episodes, and each ladder ends where it should")
    if wrong or on_task.verdict == "FAILED":
        yield Finding("not checked", "all that needs the policy, since the file has failed already")
        return
    yield from (Finding("note", warning) for warning in warnings(record))
    yield from replayer(record, path) if replayer else [Finding("not checked", _ON_TRUST)]


def _gap(gap: Gap, path: Path) -> list[Finding]:
    findings = [Finding("FAILED", fault) for fault in gap_faults(gap, path)]
    findings = findings or [Finding("ok", "its four rows are those of the results beside it")]
    return [*findings, Finding("not checked", "its trajectory errors, since the trajectories are not stored")]


def _learning(record: Learning) -> list[Finding]:
    findings = [Finding("FAILED", fault) for fault in faults(record)]
    findings = findings or [Finding("ok", f"its {len(record.runs)} runs have their own seeds, and whole curves")]
    return [*findings, Finding("not checked", "its scores and curves, which only training again can repeat")]


def _report(console: Console, title: str, findings: list[Finding]) -> bool:
    console.print(plain(title, "bold"))
    for verdict, text in sorted(findings, key=lambda finding: list(_STYLES).index(finding.verdict)):
        console.print(plain(f"  {verdict:11} {text}", _STYLES[verdict]))
    return all(finding.verdict != "FAILED" for finding in findings)


def verify_command(
    results: Annotated[list[Path], Argument(metavar="RESULT...", help="Result files, or folders of them.")],
    policy: Annotated[str | None, Option(metavar="NAME", help=f"To replay with. {options.POLICY_HELP}")] = None,
    replay: Annotated[int | None, Option(metavar="N", help="Replay so many, chosen at random. Default: all.")] = None,
    fresh: Annotated[
        int | None, Option(metavar="N", help="Episodes on seeds that nobody could know. Default: 200.")
    ] = None,
    confirm: Annotated[bool, Option("--confirm", help="Save those beside the result, for the board.")] = False,
    task: Annotated[
        str | None, Option(metavar="FILE", help="The task that it should be. Default: the shipped.")
    ] = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
    actions: options.Actions = None,
    vec_normalize: options.VecNormalize = None,
    frame_padding: options.FramePadding = None,
) -> None:
    for flag, given in (("--replay", replay is not None), ("--fresh", bool(fresh)), ("--confirm", confirm)):
        if given and policy is None:
            raise InputError(f"{flag} needs the --policy to replay with")
    if confirm and replay is not None:
        raise InputError("--confirm replays every episode: leave out --replay")
    whole_number("replay", replay or 0, 0)
    whole_number("fresh", fresh or 0, 0, MOST_EPISODES)
    reference = get_task(task) if task else None
    paths = list(record_paths(results))
    sources = options.sources([policy] if policy else [], timeout, trust_pickle, actions, vec_normalize, frame_padding)
    console = Console(soft_wrap=True)
    verdicts, unread = [], []
    with options.open_pool(jobs, cluster) if policy else contextlib.nullcontext() as pool:
        replayer = None
        if policy and pool:
            from leaderboards.commands.running import replay_record, require_loadable
            from leaderboards.run.replay import Asked

            require_loadable(sources.values(), pool)
            replayer = functools.partial(replay_record, sources[policy], Asked(replay, fresh, confirm), pool)
        for path in paths:
            try:
                record = read_record(path, Result, Robustness, Gap, Confirmation, Case, Learning)
            except InputError as error:
                unread.append(str(error))
                continue
            if isinstance(record, Gap):
                verdicts.append(_report(console, f"{path}: {record.stages[0].sim.policy}", _gap(record, path)))
            elif isinstance(record, Learning):
                verdicts.append(_report(console, f"{path}: {record.policy}", _learning(record)))
            elif isinstance(record, Result | Robustness | Case):
                findings = list(_record(record, path, reference, replayer))
                verdicts.append(_report(console, f"{path}: {record.policy}", findings))
            else:
                skipped = Finding("not checked", "who made it: only your own --confirm shows that its seeds were fresh")
                _report(console, f"{path}: a confirmation", [skipped])
    if verdicts:
        console.print(f"{sum(verdicts)} of {len(verdicts)} passed.")
    if unread or not verdicts:
        raise InputError("; ".join(unread) or f"there is no result in {', '.join(map(str, results))}")
    if not all(verdicts):
        raise Exit(1)
