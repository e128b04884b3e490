"""Figures and bounds in words, the same in a terminal, on a page and in a paper's table."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from leaderboards.results.bounds import KINDS, ContractionBound, PredictedBound, free_kinds
from leaderboards.results.gap import Gap, Summary
from leaderboards.results.ranking import Standing
from leaderboards.results.result import Result, errors_of, unscored_episodes
from leaderboards.results.robustness import LADDERS, MEANINGS, Factor, Robustness
from magswarm_env import TASKS, Task
from magswarm_env._statistics import CONFIDENCE, COVERAGE, contradicts
from magswarm_env.tasks import task_id
from magswarm_env.tasks._spec import OPTIONS

LEGEND = {
    "score": f"With {CONFIDENCE:.0%} confidence, {COVERAGE:.0%} of episodes keep their steady error under this many "
    "tolerances. At or under 1 the task is solved.",
    "rank": "A range marks a tie: the 90% intervals of those rows' scores overlap.",
    "time": "Of one call of the policy, on the machine that ran it.",
    "×": "A bound over the worst scored episode.",
}
LIMIT_LEGEND = (
    "Under each stress is the first level tried at which the task is not solved; > marks one solved at all levels.",
    *(f"{name}: {meaning}." for name, meaning in MEANINGS.items()),
)
SIMULATED = "All figures are simulated."
AXES = (("position error, mm", 1e3), ("attitude error, °", math.degrees(1)))  # by kind: a label, and its units in SI's
ASSUMPTIONS = {
    "sampled": "The episodes are independent, and the policy was fixed before they were drawn. "
    "Tested on other episodes.",
    "predicted": "The loop is linear near its target and nothing saturates there; the sensors' noise is Gaussian; the "
    "ripple's changes from hold to hold are white; and the extremes of start, slope and gain are the worst cases. "
    "Tested on the scored episodes.",
    "contraction": "The policy follows the law that it declares, and departs from it no further than in 59 calibration "
    "episodes. Tested on the scored episodes.",
}


def figure(value: float | None, kind: int | None = None) -> str:
    """Three digits: of millimetres for `kind` 0, of degrees for 1, or of the value itself."""
    if value is None or math.isinf(value):
        return "–" if value is None else "∞"
    shown, unit = (value, "") if kind is None else ((value * 1e3, " mm"), (math.degrees(value), "°"))[kind]
    digits = f"{shown:.3g}" if shown >= 1e6 else f"{shown:.0f}" if shown >= 99.95 else f"{shown:#.3g}"
    return (digits if shown else "0") + unit


def score_figure(score: float | None) -> str:
    """A score that misses is never rounded to one that solves."""
    return "∞" if score is None else figure(max(score, 1.01) if score > 1 else float(score))


def power_figure(watts: float | None) -> str:
    return "–" if watts is None else f"{figure(watts)} W"


def time_figure(seconds: float | None) -> str:
    if seconds is None:
        return "–"
    return f"{figure(seconds * 1e6)} µs" if seconds < 1e-3 else f"{figure(seconds * 1e3)} ms"


def interval_figure(standing: Standing) -> str:
    score = standing.result.score
    return "–" if score is None else f"{figure(standing.floor)}–{score_figure(score)}"


def ratio_figure(ratio: float | None) -> str:
    return (
        "–" if ratio is None else f"{ratio:.2f}×" if ratio < 1 else f"{ratio:.1f}×" if ratio < 10 else f"{ratio:.0f}×"
    )


def percent(coverage: float) -> str:
    """Rounded down, so that it claims no more than it has."""
    return f"{math.floor(100 * coverage + 1e-9)}%"


def printable(text: str) -> str:
    """A user's text, with each control character spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def task_label(task: Task) -> str:
    """Its name, which shows any change from the shipped task, and the options that are among the changes."""
    shipped = TASKS.get(task.id, task)
    changed = [f"{name}={getattr(task, name)}" for name in OPTIONS if getattr(task, name) != getattr(shipped, name)]
    wheels = [np.flatnonzero(each.wheel_limits[:, 0]).tolist() for each in (task, shipped)]
    changed += [f"bodies={len(task.bodies)}"] * (len(task.bodies) != len(shipped.bodies))
    changed += [f"wheels={','.join(map(str, wheels[0]))}"] * (wheels[0] != wheels[1])
    return " ".join([task_id(task).rpartition("/")[2], *changed])


def board_label(result: Result) -> str:
    """The task, and the rig if there is one."""
    rig = f" {result.rig_seed}" if result.rig_seed is not None else ""
    return task_label(result.task) + ("" if result.backend == "sim" else f" on {result.backend}{rig}")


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
    return record.policy, score_figure(record.rungs[0].score), *(limit_figure(record, each) for each in LADDERS)


def by_task(records: Sequence[Robustness]) -> list[list[Robustness]]:
    """Grouped as they first come, and each group by its score without stress."""
    ranked = sorted(records, key=lambda record: math.inf if record.rungs[0].score is None else record.rungs[0].score)
    tasks = dict.fromkeys(record.task.fingerprint for record in records)
    return [[record for record in ranked if record.task.fingerprint == task] for task in tasks]


def gap_rows(gap: Gap) -> Iterator[tuple[str, ...]]:
    """Each figure's name, and its values before and after calibration."""
    for kind, name in enumerate(KINDS):
        apart = [getattr(stage, f"trajectory_{name}_error") for stage in gap.stages]
        sim, rig = ([getattr(getattr(s, side), f"{name}_bound") for s in gap.stages] for side in ("sim", "rig"))
        if any(value is not None for value in (*apart, *sim, *rig)):
            for label, bounds in (("simulator", sim), (gap.stages[0].rig.backend, rig)):
                yield f"{name} bound, {label}", *(figure(math.inf if b is None else b, kind) for b in bounds)
            yield f"{name} trajectory error, RMS", *(figure(value, kind) for value in apart)
    yield "failed on the rig", *(f"{stage.rig.failures} of {stage.rig.episodes}" for stage in gap.stages)
    yield "the rig's bound covers", *(percent(stage.rig.coverage) for stage in gap.stages)


class Certificate(NamedTuple):
    """One bound on one kind of error.

    Attributes:
        name: A key of `ASSUMPTIONS`.
        kind: An index into `KINDS`.
        bound: [m, rad].
        ratio: The bound over the worst scored episode; None if that failed or was zero.
        status: "held" or "refuted", or "untested" where there are no other episodes.
        detail: What it claims and what it is made of, in a line.
    """

    name: str
    kind: int
    bound: float
    ratio: float | None
    status: str
    detail: str


def _predicted_detail(bound: PredictedBound, kind: int, errors: list[float]) -> str:
    parts = (f"{name} {figure(getattr(bound, name), kind)}" for name in ("noise", "forces", "ripple", "approach"))
    over = f"{sum(error > bound.bound for error in errors)} of {len(errors)} were over"
    return f"{100 * bound.probability:g}% of episodes; {over}; {', '.join(parts)}"


def _contraction_detail(bound: ContractionBound, kind: int) -> str:
    budget = bound.budget
    detail = f"α {budget.contraction:.3g} /s, Λ {budget.convergence:.3g} /s; budget {figure(budget.departure, kind)}/s²"
    if bound.items:
        parts = (f"{name.replace('_', ' ')} {figure(size, kind)}/s²" for name, size in bound.items if size is not None)
        detail += f": {', '.join(parts)}"
    if bound.overstated:
        detail += f"; the policy showed only {max(bound.response or 0, 0):.1%} of the gains that it declares"
    return detail


def certificates(result: Result) -> Iterator[Certificate]:
    """Every bound that a result has."""
    unscored = unscored_episodes(result.contraction, result.held_out)
    for kind in free_kinds(result.task):
        errors, found = errors_of(result.episodes, kind), []
        if (sampled := getattr(result, f"{KINDS[kind]}_bound")) is not None:
            status, detail = "untested", f"{percent(result.coverage)} of episodes, with {CONFIDENCE:.0%} confidence"
            if unscored:
                over = sum(error > sampled for error in errors_of(unscored, kind))
                status = "refuted" if contradicts(over, len(unscored), len(errors)) else "held"
                detail += f"; {over} of {len(unscored)} others were over"
            found.append(("sampled", sampled, status, detail))
        if predicted := getattr(result.predicted, KINDS[kind], None):
            found.append(("predicted", predicted.bound, predicted.status, _predicted_detail(predicted, kind, errors)))
        if contraction := getattr(result.contraction, KINDS[kind], None):
            found.append(("contraction", contraction.bound, contraction.status, _contraction_detail(contraction, kind)))
        worst = max(errors)
        for name, bound, status, detail in found:
            yield Certificate(name, kind, bound, bound / worst if 0 < worst < math.inf else None, status, detail)


def coverage_remark(result: Result) -> str | None:
    share = f"{percent(result.coverage)} of episodes, not {COVERAGE:.0%}"
    return f"with {len(result.episodes)} run, the bound covers only {share}" if result.coverage < COVERAGE else None


def remarks(result: Result) -> Iterator[str]:
    """Why episodes failed, and why a bound is missing or claims less than usual."""
    causes = Counter(e.cause or e.ending.replace("_", " ") for e in result.episodes if e.ending != "horizon")
    if causes:
        listed = [f"{count} × {cause}" for cause, count in causes.most_common(3)]
        yield "; ".join(listed + ["others"] * (len(causes) > 3))
    if remark := coverage_remark(result):
        yield remark
    if result.contraction and not (result.contraction.position or result.contraction.attitude):
        yield "no contraction bound, since a calibration episode failed"
    if result.predicted and result.predicted.reason:
        yield f"no predicted bound: {result.predicted.reason}"


def board_remarks(rows: Sequence[Result]) -> list[str]:
    """Each remark once, after the names of the policies that it is about."""
    about: dict[str, list[str]] = {}
    for row in rows:
        for remark in remarks(row):
            about.setdefault(remark, []).append(row.policy)
    return [f"{', '.join(names)}: {remark}" for remark, names in about.items()]
