"""The jobs: a row of a leaderboard, in the simulator or on a rig, and a policy's ladders of stress."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from baselines._catalogue import takes_coil_model
from hardware_env import Wiring
from leaderboards.jobs.journal import Journal
from leaderboards.jobs.pieces import Answer, Piece, load
from leaderboards.jobs.runner import Job
from leaderboards.judge.certify import Claims, Trial, assemble, completed, stamp
from leaderboards.judge.episodes import Outcome, Progress, Setup, run_episodes, stopped_outcome
from leaderboards.judge.policies import build
from leaderboards.judge.rig import RigLane
from leaderboards.judge.sources import Source, digest, files, is_shipped
from leaderboards.results.result import Result, finite, scores
from leaderboards.results.robustness import LADDERS, Factor, Robustness, Rung
from magswarm_env import Task
from magswarm_env._checks import InputError
from magswarm_env._statistics import LEAST_EPISODES, best_bound

_MOST_IN_A_PIECE, _BODY_STEPS_IN_A_PIECE = 500, 400_000  # a few seconds of work


def source_job(name: str, trust_pickle: bool, timeout: float | None) -> Job[Source]:
    """Find a policy, and raise `InputError` if it does not load."""
    if is_shipped(name):
        return Source(name=name)
    source = Source(name=name, trust_pickle=trust_pickle, timeout=timeout, digest=digest(files(name)))
    (answer,) = yield [Piece(kind="load", source=source)]
    return source.replace(singly=answer.singly)


@dataclass(frozen=True)
class Row:
    """A policy on a task.

    Attributes:
        batch: Episodes in a piece; None chooses by their cost.
        flips, rig_seed: As in `Piece`.
    """

    source: Source
    task: Task
    seeds: Sequence[int]
    batch: int | None = None
    flips: int | None = None
    rig_seed: int | None = None

    def piece(self, kind: Any, seeds: Sequence[int], version: str = "", **more: Any) -> Piece:
        common: dict[str, Any] = {"source": self.source, "task": self.task, "flips": self.flips, "version": version}
        return Piece(kind=kind, seeds=tuple(seeds), **common, **more)

    def episode_pieces(self, version: str = "") -> list[Piece]:
        """A virtual rig carries its state from one episode to the next, so its row is one piece."""
        cost = self.task.steps * len(self.task.bodies) * (10 if self.source.singly else 1)
        most = self.batch or min(max(_BODY_STEPS_IN_A_PIECE // cost, 1), _MOST_IN_A_PIECE)
        total, more = len(self.seeds), {"curves_below": self.seeds[0] + LEAST_EPISODES, "rig_seed": self.rig_seed}
        count = -(-total // most) if self.rig_seed is None else 1
        parts = (self.seeds[total * i // count : total * (i + 1) // count] for i in range(count))
        return [self.piece("episodes", part, version, **more) for part in parts]

    def joined(self, answers: Sequence[Answer]) -> list[Outcome]:
        return completed([outcome for answer in answers for outcome in answer.outcomes], self.seeds)

    def result(self, outcomes: Sequence[Outcome], claims: Claims, **fields: Any) -> Result:
        named = {"policy": self.source.name, "policy_digest": self.source.digest, "rig_seed": self.rig_seed}
        return assemble(self.task, self.seeds, outcomes, claims, **named, **fields)


def _trial(row: Row) -> Job[Trial]:
    (answer,) = yield [row.piece("trial", row.seeds[:1])]
    return answer.trial


def episodes_job(row: Row, version: str = "") -> Job[list[Outcome]]:
    """The row's episodes and no more."""
    return row.joined((yield row.episode_pieces(version)))


def row_job(row: Row) -> Job[Result]:
    """On a virtual rig there is only the sampled bound."""
    trial, simulated = (yield from _trial(row)), row.rig_seed is None
    fields = {"backend": "sim" if simulated else "virtual-rig", "step_time": trial.step_time}
    if trial.stopped:
        return row.result([stopped_outcome(row.seeds[0], trial.stopped)], Claims(), **fields)
    last = [row.piece("claims", row.seeds[:1], trial.actions)] if simulated else []
    answers = yield row.episode_pieces(trial.actions) + last
    outcomes = row.joined(answers)
    return row.result(outcomes, Claims() if outcomes[-1].stopped else answers[-1].claims, **fields)


def wired_row(row: Row, wiring: Wiring, journal: Journal, timeout: float | None, progress: Progress) -> Result:
    """On a rig behind ports, in this process. Each episode is kept as it ends, since they are dear."""
    entrant, outcomes = load(row.source), list[Outcome]()
    policy = build(entrant, row.task, entrant.limit(timeout))
    with closing(RigLane(row.task, wiring)) as lane:
        setup = Setup(entrant.limit(timeout), row.seeds[0] + LEAST_EPISODES, rig=lane)
        rig = f"{lane.facts()['backend']} {list(wiring.ports)}"
        for seed in row.seeds:
            piece = row.piece("episodes", [seed], rig)
            if (answer := journal.find(piece)) is None:
                answer = journal.keep(piece, Answer(outcomes=tuple(run_episodes(row.task, policy, [seed], setup))))
            outcomes += answer.outcomes
            progress(1)
            if answer.stopped or outcomes[-1].episode.ending == "link_lost":
                break
    return row.result(outcomes, Claims(), **lane.facts())


def stressed(row: Row, factor: Factor, level: float) -> Row:
    """The row at one rung. Raises `InputError` if its task does not allow that level."""
    if factor == "flips":
        return replace(row, flips=int(level))
    return replace(row, task=row.task.replace(**{factor: level}))


def _ladder(row: Row, factor: Factor) -> Iterator[tuple[float, Row]]:
    for level in LADDERS[factor] if factor != "flips" or takes_coil_model(row.source.name) else ():
        try:
            yield level, stressed(row, factor, level)
        except InputError:  # a mismatch that could make a mass zero
            return


def robustness_job(row: Row) -> Job[Robustness]:
    """Each factor's levels in turn, until the task is not solved."""
    trial, rungs, known = (yield from _trial(row)), [], dict[Row, list[Outcome]]()
    if trial.stopped:
        raise InputError(f"{row.source.name} on {row.task.name}: {trial.stopped}")
    for factor in LADDERS:
        for level, harder in _ladder(row, factor):
            if harder not in known:  # the task as shipped is at the foot of four ladders
                known[harder] = yield from episodes_job(harder, trial.actions)
            found = scores(row.task, [outcome.episode for outcome in known[harder]])
            score = finite(best_bound(found))
            rungs.append(Rung(factor=factor, level=level, score=score, scores=tuple(map(finite, found))))
            if not rungs[-1].solved:
                break
    named: dict[str, Any] = {"policy": row.source.name, "policy_digest": row.source.digest} | stamp()
    return Robustness(task=row.task, seeds=(row.seeds[0], len(row.seeds)), rungs=tuple(rungs), **named)
