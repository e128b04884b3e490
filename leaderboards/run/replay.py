"""The checks of a stored record that need its policy: replaying its episodes, and trying fresh ones."""

import itertools
import math
import random
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from baselines.policies.catalogue import is_shipped
from leaderboards.entries.sources import Source
from leaderboards.metrics.kinds import Kind
from leaderboards.metrics.steady_error import POSITION_ERROR
from leaderboards.results.audit import Finding, is_baseline
from leaderboards.results.bounds import ContractionBound, PredictedBound
from leaderboards.results.case import Case
from leaderboards.results.confirmation import LEAST_FRESH, Confirmation, least_fresh, result_digest
from leaderboards.results.episode import Episode, differing, finite, scores
from leaderboards.results.files import stamp
from leaderboards.results.result import Result, unscored_seeds
from leaderboards.results.robustness import Robustness
from leaderboards.results.wording import score_figure, time_figure
from leaderboards.run.claims import Claims
from leaderboards.run.episodes import Outcome
from leaderboards.run.rig import virtual_ground
from leaderboards.run.rows import (
    Row,
    claim_pieces,
    claims_from,
    curves_of,
    episodes_job,
    films_job,
    prepared,
    rung_job,
    scored_keep,
    stressed,
)
from leaderboards.run.runner import Job
from magswarm_env import Task
from magswarm_env.base.statistics import LEAST_EPISODES, best_bound, contradicts

_ALIKE = 1e-3  # of two bounds or curves. A curve is stored to four digits.
_QUICKER = 100  # times; no machine is so much quicker than another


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


@dataclass
class Report:
    findings: list[Finding] = field(default_factory=list)
    confirmation: Confirmation | None = None

    def check(self, passed: bool, text: str) -> None:
        self.findings.append(Finding("ok" if passed else "FAILED", text))

    def skip(self, text: str) -> None:
        self.findings.append(Finding("not checked", text))

    @property
    def passed(self) -> bool:
        return all(finding.verdict != "FAILED" for finding in self.findings)


def _replayed(what: str, seeds: Sequence[int], wrong: list[int], nearly: bool) -> Finding:
    """`wrong` are the seeds that differ, and `nearly` says whether all of them do so by under 30%."""
    if not wrong:
        return Finding("ok", f"{what}: {len(seeds)} episodes replay to four digits")
    hint = "; by under 30%, which a policy's rounding in another batch or on another processor can also cause"
    return Finding(
        "FAILED", f"{what}: {len(wrong)} of {len(seeds)} episodes differ, as does seed {wrong[0]}{hint * nearly}"
    )


def _compare(what: str, stored: Sequence[Episode], found: Sequence[Episode]) -> Finding:
    seeds = [episode.seed for episode in stored]
    return _replayed(what, seeds, differing(stored, found), nearly=not differing(stored, found, 0.3))


def _alike(stored: Any, found: Any, floor: float = 1e-12) -> bool:
    """Of two dumps of records. What an older format did not store is not compared."""
    if isinstance(stored, dict) and isinstance(found, dict):
        # The items of a budget are differences, so their rounding goes with the size of the whole.
        floor = _ALIKE * stored["budget"]["departure"] + floor if "budget" in stored else floor
        return all(_alike(value, found.get(key), floor) for key, value in stored.items())
    if isinstance(stored, tuple) and isinstance(found, tuple):
        return len(stored) == len(found) and all(_alike(*pair, floor) for pair in zip(stored, found, strict=True))
    if isinstance(stored, float) and isinstance(found, float):
        return math.isclose(stored, found, rel_tol=_ALIKE, abs_tol=floor)
    return bool(stored == found)


def _check_policy(record: Result | Robustness | Case, row: Row, asked: Asked, report: Report) -> None:
    """That the policy given is the one that the record names."""
    source = row.source
    baseline = record.policy if is_baseline(record) else record.identity and record.identity.baseline
    if baseline and source.form == "baseline":
        report.check(
            source.name == baseline, f"it is given as the baseline {baseline}, and replayed with {source.name}"
        )
    elif baseline or (source.form == "baseline" and is_shipped(record.policy) and record.policy != source.name):
        report.check(False, f"it is given as the baseline {baseline or record.policy}, which {source.name} is not")
    elif record.policy_digest is None:
        report.skip("the policy's files: it was scored as an object, or before files were recorded")
    elif record.policy_digest == source.digest:
        report.check(True, "the policy's files are those that it was scored with")
    else:
        changed = "the policy's files are not those that it was scored with"
        report.findings.append(Finding("FAILED" if asked.confirm else "note", changed))


def _chosen(result: Result, count: int | None) -> list[Episode]:
    """A virtual rig's episodes follow from each other, so there it is the first ones."""
    if count is None or count >= len(result.episodes) or result.rig_seed is not None:
        return list(result.episodes[:count])
    return sorted(random.SystemRandom().sample(result.episodes, count), key=lambda episode: episode.seed)


def _check_curves(result: Result, outcomes: list[Outcome], report: Report) -> None:
    needed = [episode.seed for episode in result.episodes[:LEAST_EPISODES]]
    if [outcome.episode.seed for outcome in outcomes[: len(needed)]] != needed:
        report.skip("the curves, which need the first episodes to be replayed")
    elif result.curves:
        found = curves_of(result.task, outcomes)
        same = all(_alike(curve.model_dump(), found[kind].model_dump()) for kind, curve in result.curves.items())
        report.check(same, "the curves replay" if same else "the curves differ from those of the replayed episodes")


def _check_films(result: Result, row: Row, report: Report) -> Job[None]:
    found = yield from films_job(row, {role: result.episode(film.seed) for role, film in result.films.items()})
    same = all(role in found and film.is_like(found[role]) for role, film in result.films.items())
    report.check(same, "the films replay" if same else "the films differ from those of the replayed episodes")


def _comparable(bound: ContractionBound | PredictedBound | None, result: Result, whole: bool) -> dict[str, Any] | None:
    """The fields of a bound that a replay, `whole` or in part, can derive again for this version of a result."""
    if bound is None:
        return None
    if result.version < 3:
        return bound.model_dump(include={"budget", "items", "response"} if result.version > 1 else {"budget"})
    return bound.model_dump(exclude=set() if whole else {"status", "broke_budget", "broke_split"})


def _check_claims(result: Result, claims: Claims, whole: bool, report: Report) -> None:
    if result.version < 3 and result.predicted:
        report.skip("its predicted bound, which is withdrawn")
    if result.contraction and not whole:
        report.skip("how many scored episodes keep the contraction budget")
    for name, kind in itertools.product(("contraction", "predicted")[: 1 + (result.version > 2)], Kind):
        stored, found = (getattr(getattr(each, name), kind, None) for each in (result, claims))
        if not _alike(_comparable(stored, result, whole), _comparable(found, result, whole)):
            report.check(False, f"derived again, the {name} bound on the {kind} differs")
        elif stored:
            report.check(True, f"derived again, the {name} bound on the {kind} is the same")
    again = result.model_copy(update=dict(claims))
    if result.unscored:
        report.findings.append(_compare("unscored", result.unscored, again.unscored))
    elif again.refuted:
        report.check(False, "it has no unscored episodes, and when they are run they refute its score")


def _check_time(result: Result, row: Row, report: Report) -> None:
    stored, found = result.step_time, row.trial.step_time
    if stored is not None and found is not None:
        told = f"a call is given as {time_figure(stored)}, and takes {time_figure(found)} here"
        if stored * _QUICKER < found:
            report.check(False, told)
        else:
            report.skip(f"the time, beyond a factor of {_QUICKER}, since machines differ: {told}")


def _replay_result(result: Result, row: Row, count: int | None, report: Report) -> Job[None]:
    chosen = _chosen(result, count)
    if len(chosen) < len(result.episodes):
        report.skip(f"{len(result.episodes) - len(chosen)} of the scored episodes, which were not replayed")
    if not chosen:
        report.skip("the curves, the unscored episodes and what the other bounds are made of, which need a replay")
        return
    outcomes = yield from episodes_job(replace(row, seeds=[episode.seed for episode in chosen]), scored_keep(row))
    report.findings.append(_compare("scored", chosen, [outcome.episode for outcome in outcomes]))
    _check_curves(result, outcomes, report)
    if result.films and not outcomes[-1].stopped:
        yield from _check_films(result, row, report)
    unscored = unscored_seeds(row.seeds, result.version)
    if not outcomes[-1].stopped and (pieces := claim_pieces(row, unscored)):
        claims = claims_from(row, unscored, (yield pieces)).tested(row.task, outcomes)
        _check_claims(result, claims, len(chosen) == len(result.episodes), report)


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


def _as_simulated(record: Result | Robustness) -> Task:
    """The releases that wrote older formats kept no tables for a task with ranges."""
    older = record.version < (3 if isinstance(record, Result) else 2)
    return record.task.replace(coupling="direct") if older and record.task.randomised else record.task


def _result_job(result: Result, source: Source, asked: Asked, report: Report) -> Job[None]:
    if result.backend != "sim" and result.rig_seed is None:
        report.check(
            False, "it ran on a rig of its own, so its episodes cannot be replayed: verify it without --policy"
        )
        return
    seeds = [episode.seed for episode in result.episodes]
    ground = virtual_ground(result.rig_seed, result.rough_rig)
    row = yield from prepared(Row(source, _as_simulated(result), seeds, coverage=result.wanted_coverage, ground=ground))
    _check_policy(result, row, asked, report)
    if result.is_decentralised:
        report.check(row.trial.decentralised, "it is given as decentralised, so the policy must be a PerBody")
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


def _robustness_job(record: Robustness, source: Source, asked: Asked, report: Report) -> Job[None]:
    first, count = record.seeds
    row = Row(source, _as_simulated(record), range(first, first + count)[: asked.replay])
    _check_policy(record, row, asked, report)
    if len(row.seeds) < count:
        report.skip(f"{count - len(row.seeds)} of the episodes at each level, which were not replayed")
    if not report.passed:  # another policy may have no bits to flip
        return
    for rung in record.rungs if row.seeds else ():
        found = yield from rung_job(stressed(row, rung.factor, rung.level))
        stored = rung.episode_scores[: len(found)]
        wrong = np.compress(
            ~np.isclose(found, stored, rtol=10.0 ** (1 - POSITION_ERROR.digits), atol=1e-12), row.seeds
        ).tolist()
        nearly = bool(np.isclose(found, stored, rtol=0.3).all())
        report.findings.append(_replayed(f"{rung.factor} {rung.level:g}", row.seeds, wrong, nearly))
    foot = record.rungs[0]
    fresh = LEAST_FRESH if asked.fresh is None else asked.fresh
    if fresh and foot.score is not None:
        unstressed = yield from prepared(stressed(row, foot.factor, foot.level))
        yield from _fresh(unstressed, foot.score, count, fresh, report)
    else:
        report.skip("the score on fresh seeds")


def _case_job(case: Case, source: Source, asked: Asked, report: Report) -> Job[None]:
    row = yield from prepared(Row(source, case.task, [case.episode.seed]))
    _check_policy(case, row, asked, report)
    (outcome,) = yield from episodes_job(row)
    report.findings.append(_compare("worst", [case.episode], [outcome.episode]))


def replay_job(record: Result | Robustness | Case, source: Source, asked: Asked) -> Job[Report]:
    """For a record that has no faults."""
    report = Report()
    if isinstance(record, Result):
        yield from _result_job(record, source, asked, report)
    elif isinstance(record, Case):
        yield from _case_job(record, source, asked, report)
    else:
        yield from _robustness_job(record, source, asked, report)
    return report
