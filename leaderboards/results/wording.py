"""Figures and remarks in words, the same in a terminal, on a page and in a paper's table."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from baselines.policies.catalogue import find, is_shipped
from leaderboards.metrics import Metric, metrics_of
from leaderboards.metrics.kinds import Kind
from leaderboards.metrics.units import MICROSECONDS, MILLISECONDS, PLAIN, Unit
from leaderboards.results.case import Case
from leaderboards.results.episode import causes, finite
from leaderboards.results.gap import Gap, Summary
from leaderboards.results.identity import task_plugins
from leaderboards.results.overall import CAP, FLOOR, Overall, Total, is_open
from leaderboards.results.pairing import rank_range_figure
from leaderboards.results.ranking import Standing
from leaderboards.results.result import Result
from leaderboards.results.robustness import LADDERS, MEANINGS, Factor, Robustness
from magswarm_env import TASKS, Task
from magswarm_env.base.statistics import CONFIDENCE, COVERAGE
from magswarm_env.tasks import SUITES, task_id
from magswarm_env.tasks.ground import coil_name
from magswarm_env.tasks.task import OPTIONS

_MOST_LISTED_WHEELS = 8
LEGEND = {
    "score": f"With {CONFIDENCE:.0%} confidence, {COVERAGE:.0%} of episodes (or the share in the title) keep "
    "their steady error under this many tolerances. At or under 1 the task is solved; "
    "a challenge or frontier task only if no episode collides.",
    "rank": "A range marks a tie: paired tests on the rows' common seeds do not tell them apart.",
    "interval": "With 90% confidence, it holds the score that the same share of all episodes keep.",
    "failures": f"With {CONFIDENCE:.0%} confidence, at most this share of episodes fail.",
    "energy": "The mean of an episode. Settles: when the median episode is within tolerance for good. "
    "Clearance: the least gap between two bodies in any episode. Shape: a lattice's error after the best rigid fit.",
    "time": "Of one call of the policy, on the machine that ran it.",
    "×": "A bound over the worst scored episode.",
}
LIMIT_LEGEND = (
    "Under each stress is the first level at which the task is no longer solved, and not the last at which it is. "
    "> marks a task that is solved at every level up to that one.",
    *(f"{name}: {meaning}." for name, meaning in MEANINGS.items()),
)
OVERALL_HEADINGS = ("rank", "policy", "solved", "mean score", "interval", "run")
OVERALL_LEGEND = (
    "Overall, entries rank by the tasks that they solve, and then by the geometric mean of their scores. A score "
    f"counts as {FLOOR:g} at least and {CAP:g} at most, and a task that was not run as {CAP:g}. A range of ranks marks "
    "a tie, which paired tests do not break. The interval is that mean of the rows' own intervals."
)
SIMULATED = "All figures are simulated."


def figure(value: float | None, unit: Unit = PLAIN) -> str:
    """Three digits of a value in SI."""
    if value is None or math.isinf(value):
        return "–" if value is None else "∞"
    shown = value * unit.scale
    digits = f"{shown:.3g}" if shown >= 1e6 else f"{shown:.0f}" if shown >= 99.95 else f"{shown:#.3g}"
    return (digits if shown else "0") + unit.symbol


def score_figure(score: float | None) -> str:
    """A score that misses is never rounded to one that solves."""
    return "∞" if score is None else figure(max(score, 1.01) if score > 1 else float(score))


def time_figure(seconds: float | None) -> str:
    return figure(seconds, MICROSECONDS if seconds is not None and seconds < 1e-3 else MILLISECONDS)


def metric_columns(task: Task) -> list[Metric]:
    """The metrics that have a column on its boards."""
    return [metric for metric in metrics_of(task) if metric.heading]


def metric_figure(result: Result, metric: Metric) -> str:
    """A dash where the result has no such figure, as one from before the metric has not."""
    value = result.figures.get(metric.name, math.nan)
    return (
        "∞" if value is None and metric.needs_horizon else figure(None if value is None else finite(value), metric.unit)
    )


def failure_figure(result: Result) -> str:
    """The bound on the failure rate, rounded up."""
    percentage = 100 * result.failure_bound
    step = 10.0 ** (math.floor(math.log10(percentage)) - 1)
    return f"≤{math.ceil(percentage / step - 1e-9) * step:.3g}%"


def share_figure(result: Result) -> str:
    """How many of its episodes are within tolerance."""
    return f"{round(result.success * len(result.episodes))}/{len(result.episodes)}"


def case_figure(case: Case) -> str:
    """Its score, or how it failed."""
    return case.episode.ending.replace("_", " ") if case.score is None else score_figure(case.score)


def rank_figure(standing: Standing) -> str:
    """The rank, or why a row that has a score has none."""
    return standing.barred or standing.rank + " tied" * standing.tied


def seeds_label(seeds: range) -> str:
    return f"{len(seeds):,} episodes, seeds {seeds[0]} to {seeds[-1]}"


def interval_figure(standing: Standing) -> str:
    score = standing.result.score
    return "–" if score is None else f"{figure(standing.floor)}–{score_figure(score)}"


def ratio_figure(ratio: float | None) -> str:
    if ratio is None:
        return "–"
    return f"{ratio:.{2 if ratio < 1 else 1 if ratio < 10 else 0}f}×"


def percent(coverage: float) -> str:
    """Rounded down, so that it claims no more than it has."""
    digits = 0 if coverage <= COVERAGE else 2
    return f"{math.floor(10 ** (digits + 2) * coverage + 1e-6) / 10**digits:g}%"


def printable(text: str) -> str:
    """A user's text, with each control character spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _wheeled(task: Task) -> str:
    """Which bodies have wheels: a few by their numbers, and many by their count."""
    bodies = np.flatnonzero(task.wheel_limits[:, 0]).tolist()
    if len(bodies) == len(task.bodies):
        return "all"
    return (",".join(map(str, bodies)) or "none") if len(bodies) <= _MOST_LISTED_WHEELS else f"{len(bodies)} bodies"


def task_label(task: Task) -> str:
    """Its name, which shows any change from the shipped task, and the options that are among the changes."""
    shipped = TASKS.get(task.id, task)
    changed = [f"{name}={getattr(task, name)}" for name in OPTIONS if getattr(task, name) != getattr(shipped, name)]
    changed += [f"bodies={len(task.bodies)}"] * (len(task.bodies) != len(shipped.bodies))
    changed += [f"wheels={_wheeled(task)}"] * (_wheeled(task) != _wheeled(shipped))
    coil = coil_name(task)
    changed += [f"coil={coil}"] * (coil not in (None, coil_name(shipped)))
    return " ".join([task_id(task).rpartition("/")[2], *changed])


def rig_name(result: Result | Summary) -> str:
    return "rough " * result.rough_rig + result.backend


def board_label(result: Result) -> str:
    """The task, and the rig if there is one."""
    rig = f" {result.rig_seed}" if result.rig_seed is not None else ""
    place = "" if result.backend == "sim" else f" on {rig_name(result)}{rig}"
    share = "" if result.wanted_coverage == COVERAGE else f", for {percent(result.coverage)} of episodes"
    plugins = "".join(f" with the plug-in {each}" for each in task_plugins(result.plugins))
    kind = ", decentralised" * result.is_on_own_board + ", slower than real time" * result.is_slow
    return task_label(result.task) + plugins + kind + place + share


def overall_label(overall: Overall) -> str:
    count = len(overall.boards)
    whole = len(SUITES[overall.suite])
    label = f"Overall, on {f'{count} of the {whole}' if count < whole else f'all {whole}'} {overall.suite} tasks"
    return label + ", with the shorter runs" * overall.is_shortened


def overall_row(total: Total) -> tuple[str, ...]:
    """Under `OVERALL_HEADINGS`."""
    rank = total.barred or rank_range_figure(total.rank, total.last_rank)
    return (
        rank,
        total.policy,
        str(total.solved),
        figure(total.mean),
        "–".join(map(figure, total.interval)),
        str(total.run),
    )


def _overall_seeds(overall: Overall) -> str:
    usual = Counter(overall.seeds).most_common(1)[0][0]
    tasks = (task_label(board[0].result.task) for board in overall.boards)
    others = [
        f"{task} on {seeds_label(seeds)}" for task, seeds in zip(tasks, overall.seeds, strict=True) if seeds != usual
    ]
    return f"Each task is scored on {'; '.join([seeds_label(usual), *others])}."


def overall_remarks(overall: Overall) -> list[str]:
    """The seeds, the unsolved tasks, the rows that do not count, and what the baselines must say of themselves."""
    lines = [_overall_seeds(overall)]
    if unsolved := [task_label(board[0].result.task) for board in overall.boards if is_open(board)]:
        lines.append(f"No ranked entry here solves {', '.join(unsolved)}.")
    if apart := [total.policy for total in overall.totals if total.barred == "other seeds"]:
        lines.append(f"Not ranked, since they were not run on those seeds: {', '.join(apart)}.")
    if outdated := [f"{result.policy} on {task_label(result.task)}" for result in overall.outdated]:
        lines.append(f"Not counted, since the policy has changed since: {', '.join(outdated)}.")
    return lines + baseline_remarks(row.result for board in overall.boards for row in board)


def provenance(result: Result | Summary) -> str:
    """Where a result's figures come from, in a sentence or two."""
    source = {
        "sim": SIMULATED,
        "virtual-rig": "The virtual rig is a simulation: no figure is from hardware.",
        "hardware": "The figures are from hardware.",
    }[result.backend]
    measured = " Errors are measured, not true: they hold the sensors' noise and miss their bias."
    return source + measured * (result.errors == "measured")


def limit_figure(record: Robustness, factor: Factor) -> str:
    """The first level at which the task is not solved, or "> " and the last that was tried."""
    if not (ladder := record.ladder(factor)):
        return "–"
    limit = record.limit(factor)
    return f"> {ladder[-1].level:g}" if limit is None else f"{limit:g}"


def limit_row(record: Robustness) -> tuple[str, ...]:
    """The policy, its score without stress, and its limit on each ladder."""
    score = score_figure(record.foot.score) if record.foot else "–"
    return record.policy, score, *(limit_figure(record, each) for each in LADDERS)


def by_task(records: Sequence[Robustness]) -> list[list[Robustness]]:
    """Grouped as they first come, and each group by its score without stress."""
    ranked = sorted(records, key=lambda record: record.foot.harm if record.foot else math.inf)
    tasks = dict.fromkeys(record.task.fingerprint for record in records)
    return [[record for record in ranked if record.task.fingerprint == task] for task in tasks]


def gap_rows(gap: Gap) -> Iterator[tuple[str, ...]]:
    """Each figure's name, and its values before and after calibration."""
    for kind in Kind:
        apart = [stage.trajectory_error(kind) for stage in gap.stages]
        sim = [getattr(stage.sim, f"{kind}_bound") for stage in gap.stages]
        rig = [getattr(stage.rig, f"{kind}_bound") for stage in gap.stages]
        if any(value is not None for value in (*apart, *sim, *rig)):
            for label, bounds in (("simulator", sim), (gap.stages[0].rig.backend, rig)):
                yield f"{kind} bound, {label}", *(figure(math.inf if b is None else b, kind.unit) for b in bounds)
            yield f"{kind} trajectory error, RMS", *(figure(value, kind.unit) for value in apart)
    yield "failed on the rig", *(f"{stage.rig.failures} of {stage.rig.episodes}" for stage in gap.stages)
    yield "the rig's bound covers", *(percent(stage.rig.coverage) for stage in gap.stages)


def coverage_remark(result: Result) -> str | None:
    share = f"{percent(result.coverage)} of episodes, not {COVERAGE:.0%}"
    return f"with {len(result.episodes)} run, the bound covers only {share}" if result.coverage < COVERAGE else None


def failures_need_telling(result: Result) -> bool:
    """Whether every episode failed, or the policy itself did in any."""
    return result.failures == len(result.episodes) or any(each.ending == "policy_fault" for each in result.episodes)


def warnings(record: Result | Robustness | Case) -> Iterator[str]:
    """What a user must know before quoting a record's figures, and would not see in them."""
    if record.identity:
        yield from record.identity.notes
    if not isinstance(record, Result):
        return
    if failures_need_telling(record):
        yield f"{causes(record.episodes)}, in {len(record.episodes)} episodes"
    faulty = [each for each in record.unscored if each.ending == "policy_fault"]
    if {each.cause for each in faulty} - {each.cause for each in record.episodes}:
        yield f"in the {len(record.unscored)} unscored episodes: {causes(faulty)}"
    if record.refuted:
        over = max(map(record.unscored_over, Kind))
        yield f"the score is refuted: {over} of {len(record.unscored)} unscored episodes broke its sampled bound"


def baseline_remark(record: Result | Robustness) -> str | None:
    """What a shipped baseline's row must say of itself. Older formats tell a baseline only by its name."""
    name = record.identity.baseline if record.identity else None if record.policy_digest else record.policy
    return find(name).remark(record.task) if name and is_shipped(name) else None


def baseline_remarks(records: Iterable[Result | Robustness]) -> list[str]:
    """As sentences, each after the names of the policies that it is about, and of the tasks where it does not hold."""
    about: dict[str, dict[str, None]] = {}
    spared: dict[str, dict[str, None]] = {}
    for record in records:
        if remark := baseline_remark(record):
            about.setdefault(remark, {})[record.policy] = None
        else:
            spared.setdefault(record.policy, {})[task_label(record.task)] = None

    def named(policy: str) -> str:
        return f"{policy} (except on {', '.join(spared[policy])})" if policy in spared else policy

    return [f"{', '.join(map(named, policies))}: {remark}." for remark, policies in about.items()]


def remarks(standing: Standing) -> Iterator[str]:
    """Why episodes failed, why a row is not ranked, and why a bound is missing or claims less than usual."""
    result = standing.result
    if result.failures and not failures_need_telling(result):
        yield causes(result.episodes)
    if result.barring_collisions and standing.score <= 1:
        yield f"not solved, since this suite allows no collision, and there were {result.barring_collisions}"
    if result.is_slow:
        yield f"a call takes longer than the hold of {result.task.hold:g} s, so it is ranked apart"
    if remark := baseline_remark(result):
        yield remark
    for plugin in result.plugins:
        yield f"it needs the plug-in {plugin.label}, for the {', the '.join(plugin.gives)}"
    if result.is_oracle:
        yield "it sees the true state and the hidden draws, so its score can only show that the task can be solved"
    yield from warnings(result)
    if standing.barred == "unconfirmed":
        yield "a submitted entry is ranked only once fresh seeds have confirmed it"
    if standing.barred == "refuted" and not result.refuted:
        yield "the score is refuted: the policy did worse on fresh seeds"
    if remark := coverage_remark(result):
        yield remark
    if result.contraction and not (result.contraction.position or result.contraction.attitude):
        yield "no contraction bound, since a calibration episode failed"
    if result.predicted and result.predicted.reason:
        yield f"no predicted bound: {result.predicted.reason}"


def worst_draw_lines(result: Result) -> Iterator[str]:
    for draw in result.worst_draws:
        worst, span = (" to ".join(f"{end:g}" for end in ends) for ends in (draw.worst, draw.span))
        yield (
            f"worse episodes have {draw.name} {draw.side} (rank correlation {draw.correlation:.2f}): "
            f"{worst} in the worst tenth, and {span} in all"
        )


def board_remarks(board: Sequence[Standing]) -> list[str]:
    """Each remark once, after the names of the policies that it is about."""
    about: dict[str, list[str]] = {}
    for standing in board:
        for remark in remarks(standing):
            about.setdefault(remark, []).append(standing.result.policy)
    return [f"{', '.join(names)}: {remark}" for remark, names in about.items()]
