"""The jobs that score a policy: a row of a leaderboard, wherever it runs, and the ladders of stress."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from leaderboards.entries.built import NotDecentralised
from leaderboards.entries.identity_check import IdentityCheck
from leaderboards.entries.sources import Source
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.windows import curve_times
from leaderboards.results.animation import Animation, Role, cast
from leaderboards.results.episode import Episode, differing, finite, scores, to_digits
from leaderboards.results.files import stamp
from leaderboards.results.identity import Identity
from leaderboards.results.result import Claim, Curve, Result, sampled_figures, unscored_seeds
from leaderboards.results.variation import Variation
from leaderboards.results.worst_draws import WorstDraw, worst_draws
from leaderboards.run.chunks import Answer, Chunk, Work
from leaderboards.run.claims import Analysis, Claims, make_claims
from leaderboards.run.draws import episode_draws
from leaderboards.run.episodes import Keep, Outcome, completed, require_scorable
from leaderboards.run.request import plugins_used
from leaderboards.run.rig import Platform
from leaderboards.run.runner import Job
from magswarm_env import Task, get_task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.base.statistics import COVERAGE, LEAST_EPISODES

# A few seconds of work.
_MOST_IN_A_CHUNK = 500
_BODY_STEPS_IN_A_CHUNK = 400_000
_MOST_DRAWN_BODIES = 10_000  # in the episodes whose draws are set beside their scores


@dataclass(frozen=True)
class Row:
    """A policy on a task.

    Attributes:
        batch: Episodes in a chunk; None chooses by their cost.
        coverage: The share of episodes that its sampled bounds should cover.
        attached: Whether it runs on the rig that is attached to the pool's `WorkerCache`. That sets `platform`.
        platform, flips, check, details, variations: As in `Chunk`. `prepared` sets `check`.
    """

    source: Source
    task: Task
    seeds: Sequence[int]
    batch: int | None = None
    coverage: float = COVERAGE
    attached: bool = False
    platform: Platform = field(default_factory=Platform)
    flips: int | None = None
    check: IdentityCheck = field(default_factory=IdentityCheck)
    details: bool | None = None
    variations: Sequence[Variation] = ()

    def chunk(self, work: Work, keep: Keep | None = None) -> Chunk:
        return Chunk(
            work=work,
            source=self.source,
            task=self.task,
            flips=self.flips,
            check=self.check,
            platform=self.platform,
            keep=keep or Keep(),
        )

    def _chunk_size(self) -> int:
        if self.attached:  # its episodes are costly, so each is saved as it ends
            return 1
        if self.platform.rig_seed is not None:  # it carries its state from one episode to the next
            return len(self.seeds)
        cost = self.task.steps * len(self.task.bodies) * (10 if self.check.handling.singly else 1)
        return self.batch or min(max(_BODY_STEPS_IN_A_CHUNK // cost, 1), _MOST_IN_A_CHUNK)

    def episode_chunks(self, keep: Keep) -> list[Chunk]:
        total = len(self.seeds)
        count = -(-total // self._chunk_size())
        parts = (slice(total * i // count, total * (i + 1) // count) for i in range(count))
        episodes = {"seeds": tuple(self.seeds), "variations": tuple(self.variations)}
        return list(map(self.chunk("episodes", keep=keep).model_copy(update=episodes).part, parts))

    def joined(self, answers: Sequence[Answer]) -> list[Outcome]:
        return completed(self.task, [outcome for answer in answers for outcome in answer.outcomes], self.seeds)

    def identity(self, *notes: str) -> Identity:
        check = self.check
        return Identity(
            baseline=self.source.text if self.source.form == "baseline" else None,
            origin=self.source.origin,
            behaviour=check.behaviour,
            signature=check.signature,
            data={file.name: file.digest[:16] for file in check.data},
            data_digest=check.data_digest,
            decentralised=check.decentralised,
            notes=(*check.notes, *notes),
        )

    def record_fields(self, outcomes: Iterable[Outcome], *notes: str) -> dict[str, Any]:
        """Those that every record has, for one that is made of `outcomes`."""
        named = {"policy": self.source.name, "policy_digest": self.source.digest, "identity": self.identity(*notes)}
        made = {"task": self.task, "build": build_of(outcomes), "plugins": plugins_used(self.source, self.task)}
        return named | made | stamp(self.check.libraries)

    def run_fields(self) -> dict[str, Any]:
        """Those of a record that say which episodes ran together."""
        return {"seeds": (self.seeds[0], len(self.seeds)), "batch": self.batch}


def build_of(outcomes: Iterable[Outcome]) -> str | None:
    """The stamp that all of them have. None if they differ, as on a cluster of unlike machines."""
    stamps = {outcome.build for outcome in outcomes}
    return stamps.pop() if len(stamps) == 1 else None


def load_job(source: Source) -> Job[None]:
    """Raise `InputError` if the policy does not load."""
    if source.form != "baseline":
        yield [Chunk(work="load", source=source)]


def prepared(row: Row) -> Job[Row]:
    """Give the policy its identity check, and then connect to the rig if there is one."""
    require_scorable(get_task(row.task))  # which refuses a task that lacks its plug-in
    if row.source.is_oracle and (row.attached or row.platform.backend != "sim"):
        raise InputError("the oracle needs the simulator's hidden state, so it cannot run on a rig")
    (answer,) = yield [row.chunk("check")]
    if answer.check.refused:
        raise NotDecentralised(row.source.name, row.task)
    row = replace(row, check=answer.check)
    if not row.attached:
        return row
    if row.check.stopped:
        raise InputError(f"{row.source.name} was not let near the coils, since in the simulator {row.check.stopped}")
    (answer,) = yield [row.chunk("connect")]
    return replace(row, platform=answer.platform)


def episodes_job(row: Row, keep: Keep | None = None) -> Job[list[Outcome]]:
    """The episodes of a row that has been `prepared`, and no more."""
    return row.joined((yield row.episode_chunks(keep or Keep())))


def claim_chunks(row: Row, unscored: range) -> list[Chunk]:
    """For `claims_from`. On a rig there is only the sampled bound. Few episodes measure the costly items."""
    if row.platform.backend != "sim":
        return []
    itemised = replace(row, seeds=unscored[:LEAST_EPISODES]).episode_chunks(Keep(budget=True, items=True))
    others = replace(row, seeds=unscored[LEAST_EPISODES:]).episode_chunks(Keep(budget=True))
    return [*itemised, *others, row.chunk("analysis").replace(details=row.details)]


def claims_from(row: Row, unscored: range, answers: Sequence[Answer]) -> Claims:
    if not answers:
        return Claims()
    outcomes = replace(row, seeds=unscored).joined(answers)
    return make_claims(row.task, outcomes, Analysis() if outcomes[-1].stopped else answers[-1].analysis)


def scored_keep(row: Row, history: bool = False) -> Keep:
    """What a result needs of its scored episodes."""
    return Keep(curves_below=row.seeds[0] + LEAST_EPISODES, budget=row.platform.backend == "sim", history=history)


def curve_points(task: Task, outcomes: Sequence[Outcome], kind: Kind) -> Array:
    """(episodes, points) of the first 59, with infinity from a failure on."""
    outcomes = outcomes[:LEAST_EPISODES]
    errors = np.full((len(outcomes), len(curve_times(task))), np.inf)
    for own, outcome in zip(errors, outcomes, strict=True):
        points = outcome.curve.get(kind, ())
        own[: len(points)] = points
    return errors


def curves_of(task: Task, outcomes: Sequence[Outcome]) -> dict[str, Curve]:
    curves = {}
    for kind in free_kinds(task):
        errors = curve_points(task, outcomes, kind)
        lines = np.sort(errors, axis=0)[[len(errors) // 2, -1]]
        median, worst = (tuple(finite(to_digits(value, 4)) for value in line) for line in lines)
        curves[kind.value] = Curve(median=median, worst=worst)
    return curves


def _worst_draws(row: Row, episodes: Sequence[Episode]) -> tuple[WorstDraw, ...]:
    """Among the first episodes of a long run. A rig's draws are not known."""
    if row.platform.backend != "sim":
        return ()
    first = episodes[: max(_MOST_DRAWN_BODIES // len(row.task.bodies), LEAST_EPISODES)]
    return worst_draws(episode_draws(row.task, range(first[0].seed, first[-1].seed + 1)), scores(row.task, first))


def scoring_job(
    row: Row, history: bool = False, known: Sequence[Outcome] = (), is_lost: bool = False
) -> Job[tuple[Result, list[Outcome]]]:
    """The result of a row that has been `prepared`, and its scored episodes. The first of those may be `known`.

    A rung that `is_lost` on those gets no unscored episodes.
    """
    scored = replace(row, seeds=row.seeds[len(known) :]).episode_chunks(scored_keep(row, history))
    unscored = unscored_seeds(row.seeds)
    answers = yield [] if is_lost else scored + claim_chunks(row, unscored)
    first = Answer(outcomes=tuple(known))
    outcomes = row.joined([first, *answers[: len(scored)]])
    episodes = tuple(outcome.episode for outcome in outcomes)
    rest = [] if outcomes[-1].stopped else answers[len(scored) :]
    notes = [f"when its declared law was probed, {answer.stopped}" for answer in rest if answer.stopped]
    claims = claims_from(row, unscored, rest).tested(row.task, outcomes)
    fields = {
        **row.record_fields((outcome for answer in (first, *answers) for outcome in answer.outcomes), *notes),
        **row.run_fields(),
        **row.platform.model_dump(exclude={"ports"}),
        **sampled_figures(row.task, episodes, row.coverage),
        **dict(claims),
        "claims": [name for name in get_args(Claim) if getattr(claims, name)],
        "episodes": episodes,
        "curves": curves_of(row.task, outcomes),
        "step_time": row.check.step_time,
        "worst_draws": _worst_draws(row, episodes),
    }
    return Result.model_validate(fields), outcomes


def row_job(row: Row) -> Job[Result]:
    """The whole way from a policy to its result."""
    result, _ = yield from scoring_job((yield from prepared(row)))
    return result


def animations_job(row: Row, episodes: Mapping[Role, Episode]) -> Job[dict[Role, Animation]]:
    """Run those episodes of a `prepared` row again, and animate each that comes out as it did before."""
    seeds = sorted({episode.seed for episode in episodes.values()})
    again = dict(zip(seeds, (yield from episodes_job(replace(row, seeds=seeds), Keep(animation=True))), strict=True))
    same = {
        role: again[each.seed] for role, each in episodes.items() if not differing([each], [again[each.seed].episode])
    }
    return {role: outcome.animation for role, outcome in same.items() if outcome.animation}


def animated_row_job(row: Row) -> Job[Result]:
    """As `row_job`, with the animations for the pages."""
    return (yield from animated_scoring_job((yield from prepared(row))))


def animated_scoring_job(row: Row, known: Sequence[Outcome] = (), is_lost: bool = False) -> Job[Result]:
    """As `scoring_job`, likewise."""
    result, outcomes = yield from scoring_job(row, known=known, is_lost=is_lost)
    if row.platform.backend != "sim" or outcomes[-1].stopped:
        return result
    return result.model_copy(update={"films": (yield from animations_job(row, cast(row.task, result.episodes)))})


def single_episode_job(row: Row, animation: bool = False, trace: bool = False) -> Job[tuple[Outcome, Claims, Identity]]:
    """One episode with its history, the bounds that the policy's law gives it, and who the policy is."""
    row = yield from prepared(row)
    (outcome,) = yield from episodes_job(row, scored_keep(row, history=True).replace(animation=animation, trace=trace))
    seeds = unscored_seeds(row.seeds)
    *unscored, analysis = claim_chunks(replace(row, variations=()), seeds)
    (analysed,) = [Answer()] if outcome.stopped else (yield [analysis])
    claims = Claims(predicted=analysed.analysis.predicted)
    if analysed.analysis.rates:
        claims = claims_from(row, seeds, [*(yield unscored), analysed])
    # The bounds claim nothing of an episode that a search has made.
    return outcome, claims if row.variations else claims.tested(row.task, [outcome]), row.identity()
