"""The job that tunes a policy on a task, and confirms the winner. No episode of it is ever scored."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from baselines.policies.baseline import Ranges
from baselines.policies.catalogue import find
from baselines.policies.variant import Variant
from baselines.seeds import FIRST_VALIDATION_SEED
from leaderboards.entries.entry import DECLARING_GAINS
from leaderboards.entries.sources import Source
from leaderboards.results.episode import Episode, scores
from leaderboards.results.pairing import LEVEL, PairedScores
from leaderboards.run.chunks import Chunk
from leaderboards.run.episodes import Keep, require_scorable
from leaderboards.run.rows import Row, prepared
from leaderboards.run.runner import Job
from leaderboards.run.search import Cost, Search, Setting
from magswarm_env import Task
from magswarm_env.base.checks import InputError
from magswarm_env.base.statistics import COVERAGE, LEAST_EPISODES

SEARCH_SEEDS = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + LEAST_EPISODES)
FIRST_CONFIRMING_SEED = FIRST_VALIDATION_SEED + 10**8

Verdict = Literal["better", "tied", "worse"]


class Attempt(NamedTuple):
    """One `variant` that the search tried, and its `cost`."""

    variant: Variant
    cost: Cost


class Tuned(NamedTuple):
    """What tuning found.

    Attributes:
        winner: The one of `attempts` with the least cost.
        seeds: Of the confirmation.
        pairing: The winner's scores on those seeds, and then those of the default gains.
    """

    task: Task
    winner: Variant
    attempts: list[Attempt]
    seeds: range
    pairing: PairedScores

    @property
    def verdict(self) -> Verdict:
        """Of the winner against the default gains, by the boards' paired test."""
        if self.pairing.p_value > LEVEL:
            return "tied"
        return "better" if self.pairing.first_leads else "worse"

    def span(self, gain: str) -> tuple[float, float]:
        """The least and the largest value that was tried."""
        values = [attempt.variant.gains[gain] for attempt in self.attempts]
        return min(values), max(values)

    @property
    def on_edge(self) -> list[str]:
        """The gains for which the search ended before it had tried a value on each side of the winner's."""
        return [gain for gain, value in self.winner.gains.items() if value in self.span(gain)]


def variants_job(row: Row, gains: Sequence[Mapping[str, float]]) -> Job[list[list[Episode]]]:
    """The episodes of `row` with each of the `gains`, side by side."""
    require_scorable(row.task)
    rows = [replace(row, source=row.source.with_gains(each)) for each in gains]
    chunks = [each.episode_chunks(Keep()) for each in rows]
    answers = iter((yield [chunk for own in chunks for chunk in own]))
    outcomes = (each.joined([next(answers) for _ in own]) for each, own in zip(rows, chunks, strict=True))
    return [[outcome.episode for outcome in own] for own in outcomes]


def _tunable_job(row: Row) -> Job[tuple[Row, Ranges]]:
    """A user's policy is checked once, with its default gains, for how it must be called. Ours need no check."""
    source = row.source
    if source.form == "baseline":
        return row, find(source.text).tuning
    (answer,) = yield [Chunk(work="tuning", source=source)]
    if not answer.tuning:
        raise InputError(f"{source.name} has nothing to tune: {DECLARING_GAINS}")
    row = yield from prepared(row)
    return replace(row, check=row.check.replace(signature=())), answer.tuning


def tune_job(source: Source, task: Task, budget: int, confirming: int) -> Job[Tuned]:
    """Search within `budget` episodes. Then run the winner and the default gains on `confirming` fresh ones each."""
    row, ranges = yield from _tunable_job(Row(source, task, SEARCH_SEEDS))
    search = Search(ranges, budget // len(SEARCH_SEEDS))

    def variant(setting: Setting) -> Variant:
        return Variant(source.name, dict(zip(ranges, setting, strict=True)))

    while settings := search.next_settings():
        found = yield from variants_job(row, [variant(setting).gains for setting in settings])
        if not search.costs and all(episode.ending == "policy_fault" for own in found for episode in own):
            raise InputError(f"{source.name} cannot be tuned on {task.name}: {found[0][0].cause}")
        for setting, episodes in zip(settings, found, strict=True):
            search.costs[setting] = Cost.of(scores(task, episodes))

    winner = variant(search.best)
    seeds = range(FIRST_CONFIRMING_SEED, FIRST_CONFIRMING_SEED + confirming)
    tuned, default = yield from variants_job(replace(row, seeds=seeds), [winner.gains, {}])
    attempts = [Attempt(variant(setting), cost) for setting, cost in search.costs.items()]
    return Tuned(task, winner, attempts, seeds, PairedScores(scores(task, tuned), scores(task, default), COVERAGE))
