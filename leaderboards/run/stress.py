"""The job that climbs the ladders of stress."""

from dataclasses import replace

from baselines.policies.catalogue import takes_coil_model
from leaderboards.results.episode import causes, finite, scores
from leaderboards.results.result import barring_collisions
from leaderboards.results.robustness import LADDERS, Factor, Robustness, Rung, possible_levels, stressed_task
from leaderboards.run.episodes import Outcome
from leaderboards.run.rows import Row, episodes_job, prepared
from leaderboards.run.runner import Job
from magswarm_env import Task
from magswarm_env.base.checks import InputError
from magswarm_env.base.statistics import best_bound


def stressed(row: Row, factor: Factor, level: float) -> Row:
    """The row at one rung. A policy may be built for its task, so it must be `prepared` again."""
    flips = int(level) if factor == "flips" else None
    return replace(row, task=stressed_task(row.task, factor, level), flips=flips)


def rung_job(row: Row) -> Job[list[Outcome]]:
    """The episodes of a `stressed` row."""
    return (yield from episodes_job((yield from prepared(row))))


def _rung(task: Task, factor: Factor, level: float, outcomes: list[Outcome]) -> Rung:
    episodes = [outcome.episode for outcome in outcomes]
    found = scores(task, episodes).tolist()
    return Rung(
        factor=factor,
        level=level,
        score=finite(best_bound(found)),
        scores=tuple(map(finite, found)),
        barring_collisions=barring_collisions(task, episodes),
    )


def _faults(factor: Factor, level: float, outcomes: list[Outcome]) -> list[str]:
    """A limit that the policy's own fault has set says nothing of the stress."""
    faulty = [outcome.episode for outcome in outcomes if outcome.episode.ending == "policy_fault"]
    return [f"at {factor} {level:g} the policy itself failed: {causes(faulty)}"] if faulty else []


def robustness_job(row: Row) -> Job[Robustness]:
    """Each factor's levels in turn, until the task is not solved."""
    tried = yield from prepared(row)
    if tried.check.stopped:
        raise InputError(f"{row.source.name} on {row.task.name}: {tried.check.stopped}")
    rungs = []
    notes = []
    variant = row.source.variant
    known: dict[tuple[Task, int | None], list[Outcome]] = {}  # the task as given is at the foot of four ladders
    for factor in LADDERS:
        if factor == "flips" and not (variant and takes_coil_model(variant.name)):
            continue
        for level in possible_levels(row.task, factor):
            harder = stressed(row, factor, level)
            if (key := (harder.task, harder.flips)) not in known:
                known[key] = yield from rung_job(harder)
                notes += _faults(factor, level, known[key])
            rungs.append(_rung(row.task, factor, level, known[key]))
            if not rungs[-1].solved:
                break
    if tried.check.signature and (yield from prepared(row)).check.behaviour != tried.check.behaviour:
        raise InputError(f"{row.source.name} changed while its ladders were climbed: keep its weights fixed")
    flown = (outcome for outcomes in known.values() for outcome in outcomes)
    return Robustness(rungs=tuple(rungs), **tried.record_fields(flown, *notes), **row.run_fields())
