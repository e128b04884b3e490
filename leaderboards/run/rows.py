"""The jobs that score a policy: a row of a leaderboard, wherever it runs, and the ladders of stress."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from leaderboards.entries.sources import Source
from leaderboards.entries.trial import Trial
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.windows import curve_times
from leaderboards.results.episode import Episode, differing, finite, scores, to_digits
from leaderboards.results.files import stamp
from leaderboards.results.film import MOST_FILMED_BODIES, Film, Role, cast
from leaderboards.results.identity import Identity
from leaderboards.results.result import Claim, Curve, Result, sampled_figures, unscored_seeds
from leaderboards.results.worst_draws import WorstDraw, worst_draws
from leaderboards.run.claims import Analysis, Claims, make_claims
from leaderboards.run.draws import episode_draws
from leaderboards.run.episodes import Keep, Outcome, completed, require_scorable
from leaderboards.run.pieces import Answer, Piece, Work
from leaderboards.run.request import plugins_used
from leaderboards.run.rig import Ground
from leaderboards.run.runner import Job
from magswarm_env import Task, get_task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.base.statistics import COVERAGE, LEAST_EPISODES

# A few seconds of work.
_MOST_IN_A_PIECE = 500
_BODY_STEPS_IN_A_PIECE = 400_000
_MOST_DRAWN_BODIES = 10_000  # in the episodes whose draws are set beside their scores


@dataclass(frozen=True)
class Row:
    """A policy on a task.

    Attributes:
        batch: Episodes in a piece; None chooses by their cost.
        coverage: The share of episodes that its sampled bounds should cover.
        attached: Whether it runs on the rig that is attached to the pool's workbench. That sets `ground`.
        ground, flips, trial: As in `Piece`. `prepared` sets `trial`.
    """

    source: Source
    task: Task
    seeds: Sequence[int]
    batch: int | None = None
    coverage: float = COVERAGE
    attached: bool = False
    ground: Ground = field(default_factory=Ground)
    flips: int | None = None
    trial: Trial = field(default_factory=Trial)

    def piece(self, work: Work, seeds: Sequence[int] = (), keep: Keep | None = None) -> Piece:
        return Piece(
            work=work,
            source=self.source,
            task=self.task,
            flips=self.flips,
            trial=self.trial,
            ground=self.ground,
            seeds=tuple(seeds),
            keep=keep or Keep(),
        )

    def _piece_size(self) -> int:
        if self.attached:  # its episodes are dear, so each is saved as it ends
            return 1
        if self.ground.rig_seed is not None:  # it carries its state from one episode to the next
            return len(self.seeds)
        cost = self.task.steps * len(self.task.bodies) * (10 if self.trial.handling.singly else 1)
        return self.batch or min(max(_BODY_STEPS_IN_A_PIECE // cost, 1), _MOST_IN_A_PIECE)

    def episode_pieces(self, keep: Keep) -> list[Piece]:
        total = len(self.seeds)
        count = -(-total // self._piece_size())
        parts = (self.seeds[total * i // count : total * (i + 1) // count] for i in range(count))
        return [self.piece("episodes", part, keep) for part in parts]

    def joined(self, answers: Sequence[Answer]) -> list[Outcome]:
        return completed([outcome for answer in answers for outcome in answer.outcomes], self.seeds)

    def identity(self, *notes: str) -> Identity:
        trial = self.trial
        return Identity(
            baseline=self.source.text if self.source.form == "baseline" else None,
            origin=self.source.origin,
            behaviour=trial.behaviour,
            signature=trial.signature,
            data={file.name: file.digest[:16] for file in trial.data},
            data_digest=trial.data_digest,
            decentralised=trial.decentralised,
            notes=(*trial.notes, *notes),
        )

    def record_fields(self, outcomes: Iterable[Outcome], *notes: str) -> dict[str, Any]:
        """Those that every record has, for one that is made of `outcomes`."""
        named = {"policy": self.source.name, "policy_digest": self.source.digest, "identity": self.identity(*notes)}
        made = {"task": self.task, "build": build_of(outcomes), "plugins": plugins_used(self.source, self.task)}
        return named | made | stamp(self.trial.libraries)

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
        yield [Piece(work="load", source=source)]


def prepared(row: Row) -> Job[Row]:
    """Give the policy its trial, and then connect to the rig if there is one."""
    require_scorable(get_task(row.task))  # which refuses a task that lacks its plug-in
    if row.source.is_oracle and (row.attached or row.ground.backend != "sim"):
        raise InputError("the oracle needs the simulator's hidden state, so it cannot run on a rig")
    (answer,) = yield [row.piece("trial")]
    row = replace(row, trial=answer.trial)
    if not row.attached:
        return row
    if row.trial.stopped:
        raise InputError(f"{row.source.name} was not let near the coils, since in the simulator {row.trial.stopped}")
    (answer,) = yield [row.piece("connect")]
    return replace(row, ground=answer.ground)


def episodes_job(row: Row, keep: Keep | None = None) -> Job[list[Outcome]]:
    """The episodes of a row that has been `prepared`, and no more."""
    return row.joined((yield row.episode_pieces(keep or Keep())))


def claim_pieces(row: Row, unscored: range) -> list[Piece]:
    """For `claims_from`. On a rig there is only the sampled bound. The items are dear, so few episodes measure them."""
    if row.ground.backend != "sim":
        return []
    itemised = replace(row, seeds=unscored[:LEAST_EPISODES]).episode_pieces(Keep(budget=True, items=True))
    others = replace(row, seeds=unscored[LEAST_EPISODES:]).episode_pieces(Keep(budget=True))
    return [*itemised, *others, row.piece("analysis")]


def claims_from(row: Row, unscored: range, answers: Sequence[Answer]) -> Claims:
    if not answers:
        return Claims()
    outcomes = replace(row, seeds=unscored).joined(answers)
    return make_claims(row.task, outcomes, Analysis() if outcomes[-1].stopped else answers[-1].analysis)


def scored_keep(row: Row, history: bool = False) -> Keep:
    """What a result needs of its scored episodes."""
    return Keep(curves_below=row.seeds[0] + LEAST_EPISODES, budget=row.ground.backend == "sim", history=history)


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
    if row.ground.backend != "sim":
        return ()
    first = episodes[: max(_MOST_DRAWN_BODIES // len(row.task.bodies), LEAST_EPISODES)]
    return worst_draws(episode_draws(row.task, range(first[0].seed, first[-1].seed + 1)), scores(row.task, first))


def scoring_job(row: Row, history: bool = False) -> Job[tuple[Result, list[Outcome]]]:
    """The result of a row that has been `prepared`, and its scored episodes."""
    scored = row.episode_pieces(scored_keep(row, history))
    unscored = unscored_seeds(row.seeds)
    answers = yield scored + claim_pieces(row, unscored)
    outcomes = row.joined(answers[: len(scored)])
    episodes = tuple(outcome.episode for outcome in outcomes)
    rest = [] if outcomes[-1].stopped else answers[len(scored) :]
    notes = [f"when its declared law was probed, {answer.stopped}" for answer in rest if answer.stopped]
    claims = claims_from(row, unscored, rest).tested(row.task, outcomes)
    fields = {
        **row.record_fields((outcome for answer in answers for outcome in answer.outcomes), *notes),
        **row.run_fields(),
        **row.ground.model_dump(exclude={"ports"}),
        **sampled_figures(row.task, episodes, row.coverage),
        **dict(claims),
        "claims": [name for name in get_args(Claim) if getattr(claims, name)],
        "episodes": episodes,
        "curves": curves_of(row.task, outcomes),
        "step_time": row.trial.step_time,
        "worst_draws": _worst_draws(row, episodes),
    }
    return Result.model_validate(fields), outcomes


def row_job(row: Row) -> Job[Result]:
    """The whole way from a policy to its result."""
    result, _ = yield from scoring_job((yield from prepared(row)))
    return result


def films_job(row: Row, episodes: Mapping[Role, Episode]) -> Job[dict[Role, Film]]:
    """Run those episodes of a `prepared` row again, and film each that comes out as it did before."""
    seeds = sorted({episode.seed for episode in episodes.values()})
    again = dict(zip(seeds, (yield from episodes_job(replace(row, seeds=seeds), Keep(film=True))), strict=True))
    same = {
        role: again[each.seed] for role, each in episodes.items() if not differing([each], [again[each.seed].episode])
    }
    return {role: outcome.film for role, outcome in same.items() if outcome.film}


def filmed_row_job(row: Row) -> Job[Result]:
    """As `row_job`, with the films for the pages."""
    row = yield from prepared(row)
    result, outcomes = yield from scoring_job(row)
    if row.ground.backend != "sim" or outcomes[-1].stopped or len(row.task.bodies) > MOST_FILMED_BODIES:
        return result
    return result.model_copy(update={"films": (yield from films_job(row, cast(row.task, result.episodes)))})


def single_episode_job(row: Row, film: bool = False, trace: bool = False) -> Job[tuple[Outcome, Claims, Identity]]:
    """One episode with its history, the bounds that the policy's law gives it, and who the policy is."""
    row = yield from prepared(row)
    (outcome,) = yield from episodes_job(row, scored_keep(row, history=True).replace(film=film, trace=trace))
    seeds = unscored_seeds(row.seeds)
    *unscored, analysis = claim_pieces(row, seeds)
    (analysed,) = [Answer()] if outcome.stopped else (yield [analysis])
    claims = Claims(predicted=analysed.analysis.predicted)
    if analysed.analysis.rates:
        claims = claims_from(row, seeds, [*(yield unscored), analysed])
    return outcome, claims.tested(row.task, [outcome]), row.identity()
