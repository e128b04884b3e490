"""The job that takes a policy up a ladder."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from baselines.policies.catalogue import find
from leaderboards.entries.built import NotDecentralised
from leaderboards.entries.sources import Source
from leaderboards.results.reach import is_lost, looks
from leaderboards.results.result import Result
from leaderboards.run.episodes import Outcome
from leaderboards.run.rows import Row, animated_scoring_job, episodes_job, prepared, scored_keep
from leaderboards.run.runner import Job
from magswarm_env.tasks import LADDERS


class Ascent(NamedTuple):
    """What is to be climbed. `row` makes that of the source on a rung, from its id, when the climb gets there."""

    source: Source
    ladder: str
    row: Callable[[Source, str], Row]
    all_rungs: bool = False


class Climbed(NamedTuple):
    """The `results` of the rungs that were run, and why the first that could not be run was not."""

    results: Sequence[Result]
    refusal: str | None


def rung_job(row: Row) -> Job[Result]:
    """The row's result; or, once its task is certainly lost, that of the episodes so far."""
    row = yield from prepared(row)
    known: list[Outcome] = []
    for count in looks(len(row.seeds), row.coverage):
        known += yield from episodes_job(replace(row, seeds=row.seeds[len(known) : count]), scored_keep(row))
        if known[-1].stopped or is_lost(row.task, [each.episode for each in known], len(row.seeds), row.coverage):
            return (yield from animated_scoring_job(replace(row, seeds=row.seeds[:count]), known, is_lost=True))
    return (yield from animated_scoring_job(row, known))


def climb_job(ascent: Ascent) -> Job[Climbed]:
    """Rung by rung until one is lost, or with `all_rungs` to the top."""
    source = ascent.source
    baseline = find(source.variant.name) if source.variant else None
    results: list[Result] = []
    refusal = None
    for task in LADDERS[ascent.ladder]:
        row = ascent.row(source, task)
        if baseline and not baseline.supports(row.task):
            refusal = refusal or f"{source.name} does not run on {row.task.name}: it needs {baseline.needs}"
        else:
            try:
                results.append((yield from rung_job(row)))
            except NotDecentralised as error:
                return Climbed(results, str(error))
        if not ascent.all_rungs and (refusal or not results[-1].solved):
            break
    return Climbed(results, refusal)
