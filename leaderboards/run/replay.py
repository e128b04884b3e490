"""The checks of a stored record that need its policy: replaying its episodes, and trying fresh ones."""

import random
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from baselines.policies.catalogue import is_shipped
from leaderboards.entries.sources import Source
from leaderboards.metrics.steady_error import POSITION_ERROR
from leaderboards.results.agreement import METRIC_LEVEL, SCORE_LEVEL, disagreement, figures_of
from leaderboards.results.audit import baseline_of
from leaderboards.results.bounds import NOT_ASKED
from leaderboards.results.case import Case
from leaderboards.results.confirmation import LEAST_FRESH, Confirmation, least_fresh, result_digest
from leaderboards.results.episode import Episode, alike, differing, finite, scores
from leaderboards.results.files import stamp
from leaderboards.results.identity import Identity
from leaderboards.results.result import Result, barring_collisions, unscored_seeds
from leaderboards.results.robustness import Robustness, Rung
from leaderboards.results.wording import score_figure, time_figure
from leaderboards.run.derived import check_bounds, check_curves
from leaderboards.run.episodes import Outcome
from leaderboards.run.report import Report
from leaderboards.run.request import plugins_used
from leaderboards.run.rig import virtual_platform
from leaderboards.run.rows import (
    Row,
    animations_job,
    build_of,
    claim_chunks,
    claims_from,
    episodes_job,
    prepared,
    scored_keep,
)
from leaderboards.run.runner import Job
from leaderboards.run.stress import rung_job, stressed
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.base.statistics import COVERAGE, LEAST_EPISODES, best_bound, contradicts

_QUICKER = 100  # times; no machine is so much quicker than another

_Record = Result | Robustness | Case


@dataclass(frozen=True)
class Asked:
    """What is to be run.

    Attributes:
        replay: How many stored episodes; None for all.
        fresh: How many episodes on seeds that nobody could know. None is 200 in the simulator, and none on a rig.
        confirm: Whether the fresh episodes are to be kept as a `Confirmation`.
    """

    replay: int | None
    fresh: int | None
    confirm: bool = False


def _same_build(record: _Record, outcomes: Sequence[Outcome]) -> bool:
    return record.build is not None and record.build == build_of(outcomes)


def _episodes(outcomes: Sequence[Outcome]) -> list[Episode]:
    return [outcome.episode for outcome in outcomes]


def _compared(what: str, count: int, wrong: Sequence[int], objection: str | None, report: Report) -> None:
    """Of `count` episodes, those with the `wrong` seeds do not match."""
    if not wrong:
        report.check(True, f"{what}: {count} episodes replay to four digits")
        return
    report.differs(f"{what}: {len(wrong)} of {count} episodes differ, as does seed {wrong[0]}", objection)
    if count < LEAST_EPISODES and not (report.strict or objection):
        report.skip(f"{what}: whether those differences flatter it, which so few episodes can hardly show")


def _compare(
    what: str, task: Task, stored: Sequence[Episode], found: Sequence[Episode], report: Report, level: float
) -> None:
    if len(found) < len(stored):
        report.check(False, f"{what}: the replay ended after {len(found)} of {len(stored)} episodes")
        return
    objection = disagreement(figures_of(task, stored), figures_of(task, found), level)
    _compared(what, len(stored), differing(stored, found), objection, report)


def _side_by_side(stored: Array, found: Array, total: int, coverage: float = COVERAGE) -> str:
    """From the two flights' scores of some of a `total` of episodes."""
    then, now = (score_figure(finite(best_bound(each, coverage))) for each in (stored, found))
    part = f", on {len(stored)} of {total} episodes" * (len(stored) < total)
    return f"the stored score is {then}, and this machine's is {now}{part}"


def _check_files(record: _Record, row: Row, asked: Asked, report: Report) -> None:
    stored = record.identity or Identity()
    # Older records left out the weights that compiled code opens.
    same_data = stored.data_digest == row.check.data_digest or not (stored.data or stored.signature)
    if record.policy_digest is None:
        report.skip("the policy's files: it was scored as an object, or before files were recorded")
    elif record.policy_digest == row.source.digest and same_data:
        report.check(True, "the policy's files are those that it was scored with")
    elif asked.confirm:
        report.check(False, "the policy's files are not those that it was scored with")
    else:
        report.note("the policy's files are not those that it was scored with")


def _check_policy(record: _Record, row: Row, asked: Asked, report: Report) -> None:
    """That the policy of a `prepared` row is the one that the record names."""
    source = row.source
    here = {each.name: each.digest for each in plugins_used(source, row.task)}
    for stored in record.plugins:
        if here.get(stored.name, stored.digest) != stored.digest:
            report.note(f"the plug-in {stored.name} is not as it was when the policy was scored")
    baseline = baseline_of(record)
    if baseline and source.form == "baseline":
        report.check(
            source.name == baseline, f"it is given as the baseline {baseline}, and replayed with {source.name}"
        )
    elif baseline or (source.form == "baseline" and is_shipped(record.policy) and record.policy != source.name):
        report.check(False, f"it is given as the baseline {baseline or record.policy}, which {source.name} is not")
    else:
        _check_files(record, row, asked, report)
    if record.identity and record.identity.acts_otherwise(row.identity()):
        report.check(False, f"{source.name} answers the same observations otherwise, so it has other weights or gains")
    if record.identity and record.identity.decentralised:
        report.check(row.check.decentralised, "it is given as decentralised, so the policy must be a PerBody")


def _chosen(result: Result, count: int | None) -> list[Episode]:
    """A virtual rig's episodes follow from each other, so there it is the first ones."""
    if count is None or count >= len(result.episodes) or result.rig_seed is not None:
        return list(result.episodes[:count])
    return sorted(random.SystemRandom().sample(result.episodes, count), key=lambda episode: episode.seed)


def _check_animations(result: Result, row: Row, report: Report) -> Job[None]:
    found = yield from animations_job(
        row, {role: result.episode(animation.seed) for role, animation in result.films.items()}
    )
    if all(role in found and animation.is_part_of(found[role]) for role, animation in result.films.items()):
        report.check(True, "the animations replay")
    elif report.strict:
        report.differs("the animations differ from those of the replayed episodes", None)
    else:
        report.skip("the animations, whose episodes come out otherwise here")


def _replay_unscored(result: Result, row: Row, scored: Sequence[Outcome], report: Report) -> Job[None]:
    seeds = unscored_seeds(row.seeds, result.version)
    details = None if result.predicted is None else result.version > 3 and result.predicted.reason != NOT_ASKED
    if not (chunks := claim_chunks(replace(row, details=details), seeds)):
        return
    answers = yield chunks
    outcomes = replace(row, seeds=seeds).joined(answers)
    claims = claims_from(row, seeds, answers).tested(row.task, scored)
    check_bounds(result, claims, outcomes, len(scored) == len(result.episodes), report)
    if result.unscored:
        _compare("unscored", row.task, result.unscored, _episodes(outcomes), report, METRIC_LEVEL)
    elif result.model_copy(update=dict(claims)).refuted:
        report.check(False, "it has no unscored episodes, and when they are run they refute its score")


def _check_time(result: Result, row: Row, report: Report) -> None:
    stored, found = result.step_time, row.check.step_time
    if stored is not None and found is not None:
        told = f"a call is given as {time_figure(stored)}, and takes {time_figure(found)} here"
        if stored * _QUICKER < found:
            report.check(False, told)
        else:
            report.skip(f"the time, beyond a factor of {_QUICKER}, since machines differ: {told}")


def _may_be_batches(row: Row, wrong: Sequence[int]) -> bool:
    """Whether episodes may differ only since they ran in other batches than before. No baseline's depend on that."""
    return bool(wrong) and row.source.form != "baseline"


def _replay_result(result: Result, row: Row, count: int | None, report: Report) -> Job[None]:
    chosen = _chosen(result, count)
    if not chosen:
        report.skip("the episodes, the curves and what the other bounds are made of, which need a replay")
        return
    outcomes = yield from episodes_job(replace(row, seeds=[episode.seed for episode in chosen]), scored_keep(row))
    report.strict = _same_build(result, outcomes)
    in_part = len(chosen) < len(result.episodes)
    if report.strict and in_part and _may_be_batches(row, differing(chosen, _episodes(outcomes))):
        chosen = list(result.episodes)
        outcomes = yield from episodes_job(row, scored_keep(row))
    if len(chosen) < len(result.episodes):
        report.skip(f"{len(result.episodes) - len(chosen)} of the scored episodes, which were not replayed")
    found = _episodes(outcomes)
    _compare("scored", row.task, chosen, found, report, SCORE_LEVEL)
    report.scores = _side_by_side(scores(row.task, chosen), scores(row.task, found), len(result.episodes), row.coverage)
    if result.solved and (collisions := barring_collisions(row.task, found)):
        report.note(f"on this machine {collisions} episodes collide, which would leave the task unsolved")
    check_curves(result, outcomes, report)
    if not outcomes[-1].stopped:
        if result.films:
            yield from _check_animations(result, row, report)
        if not result.is_given_up:
            yield from _replay_unscored(result, row, outcomes, report)


def _fresh(row: Row, claimed: float, scored: int, count: int, report: Report) -> Job[tuple[int, list[float]]]:
    """Test the score `claimed` from `scored` episodes. Returns the first seed, and the episodes' own scores."""
    first = 2**40 + secrets.randbelow(2**52)
    outcomes = yield from episodes_job(replace(row, seeds=range(first, first + count)))
    found = scores(row.task, [outcome.episode for outcome in outcomes]).tolist()
    over = sum(each > claimed for each in found)
    refuted = contradicts(over, count, scored, row.coverage)
    told = f"fresh seeds from {first}: {over} of {count} episodes are over the score"
    told += f", and they give {score_figure(finite(best_bound(found, row.coverage)))}"
    report.check(not refuted, told + "; the policy does better on the published seeds than on others" * refuted)
    return first, found


def _result_job(result: Result, source: Source, asked: Asked, report: Report) -> Job[None]:
    if result.backend != "sim" and result.rig_seed is None:
        report.check(
            False, "it ran on a rig of its own, so its episodes cannot be replayed: verify it without --policy"
        )
        return
    seeds = [episode.seed for episode in result.episodes]
    platform = virtual_platform(result.rig_seed, result.rough_rig)
    row = yield from prepared(Row(source, result.task, seeds, result.batch, result.wanted_coverage, platform=platform))
    _check_policy(result, row, asked, report)
    yield from _replay_result(result, row, asked.replay, report)
    _check_time(result, row, report)
    replays = report.passed
    count = LEAST_FRESH * (result.backend == "sim") if asked.fresh is None else asked.fresh
    count = max(count, least_fresh(result)) if asked.confirm else count
    if not count or result.score is None:
        report.skip("the score on fresh seeds" + ", since it has none" * (result.score is None))
        return
    first, found = yield from _fresh(row, result.score, len(result.episodes), count, report)
    if asked.confirm and replays:
        fields = {"result": result_digest(result), "first_seed": first, "scores": tuple(map(finite, found))}
        report.confirmation = Confirmation.model_validate(fields | stamp())


def _replay_rung(record: Robustness, rung: Rung, row: Row, report: Report) -> Job[Array]:
    """Returns the episodes' scores on this machine."""
    harder = stressed(row, rung.factor, rung.level)
    outcomes = yield from rung_job(harder)
    found = scores(harder.task, _episodes(outcomes))
    stored = np.array(rung.episode_scores[: len(found)])
    wrong = np.compress(~alike(stored, found, POSITION_ERROR.digits), row.seeds).tolist()
    in_part = len(found) < record.seeds[1]
    report.strict = _same_build(record, outcomes) and not (in_part and _may_be_batches(row, wrong))
    objection = disagreement({"score": stored}, {"score": found}, SCORE_LEVEL / len(record.rungs))
    _compared(f"{rung.factor} {rung.level:g}", len(found), wrong, objection, report)
    return found


def _robustness_job(record: Robustness, source: Source, asked: Asked, report: Report) -> Job[None]:
    first, count = record.seeds
    row = Row(source, record.task, range(first, first + count)[: asked.replay], record.batch)
    _check_policy(record, (yield from prepared(row)), asked, report)
    if len(row.seeds) < count:
        report.skip(f"{count - len(row.seeds)} of the episodes at each level, which were not replayed")
    if not report.passed:  # another policy may have no bits to flip
        return
    foot = record.foot or record.rungs[0]
    for rung in record.rungs if row.seeds else ():
        found = yield from _replay_rung(record, rung, row, report)
        if rung is foot:
            report.scores = _side_by_side(np.array(rung.episode_scores[: len(found)]), found, count)
    fresh = LEAST_FRESH if asked.fresh is None else asked.fresh
    if fresh and foot.score is not None:
        unstressed = yield from prepared(stressed(row, foot.factor, foot.level))
        yield from _fresh(unstressed, foot.score, count, fresh, report)
    else:
        report.skip("the score on fresh seeds")


def _case_job(case: Case, source: Source, asked: Asked, report: Report) -> Job[None]:
    row = yield from prepared(Row(source, case.task, [case.episode.seed], variations=case.variations))
    _check_policy(case, row, asked, report)
    outcomes = yield from episodes_job(row)
    found = _episodes(outcomes)
    report.strict = _same_build(case, outcomes) and not _may_be_batches(row, differing([case.episode], found))
    _compare("worst", case.task, [case.episode], found, report, SCORE_LEVEL)
    report.scores = _side_by_side(scores(case.task, [case.episode]), scores(case.task, found), 1)


def replay_job(record: _Record, source: Source, asked: Asked) -> Job[Report]:
    """For a record that has no faults."""
    report = Report()
    if isinstance(record, Result):
        yield from _result_job(record, source, asked, report)
    elif isinstance(record, Case):
        yield from _case_job(record, source, asked, report)
    else:
        yield from _robustness_job(record, source, asked, report)
    return report
