"""The job that tunes a baseline on a task, and confirms the winner. No episode of it is ever scored."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from baselines.policies.catalogue import find
from baselines.policies.variant import Variant
from baselines.seeds import FIRST_VALIDATION_SEED
from leaderboards.entries.sources import Source
from leaderboards.results.episode import Episode, scores
from leaderboards.results.pairing import LEVEL, Pairing
from leaderboards.run.episodes import Keep, require_scorable
from leaderboards.run.rows import Row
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
        pairing: The winner's scores on those seeds, and then those of the baseline as it is shipped.
    """

    task: Task
    winner: Variant
    attempts: list[Attempt]
    seeds: range
    pairing: Pairing

    @property
    def verdict(self) -> Verdict:
        """Of the winner against the shipped gains, by the boards' paired test."""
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


def variants_job(variants: Sequence[Variant], task: Task, seeds: Sequence[int]) -> Job[list[list[Episode]]]:
    """The episodes of each variant, side by side. Shipped code needs no trial."""
    require_scorable(task)
    rows = [Row(Source.named(variant.text), task, seeds) for variant in variants]
    pieces = [row.episode_pieces(Keep()) for row in rows]
    answers = iter((yield [piece for own in pieces for piece in own]))
    outcomes = (row.joined([next(answers) for _ in own]) for row, own in zip(rows, pieces, strict=True))
    return [[outcome.episode for outcome in own] for own in outcomes]


def tune_job(name: str, task: Task, budget: int, confirming: int) -> Job[Tuned]:
    """Search within `budget` episodes. Then run the winner and the shipped gains on `confirming` fresh ones each."""
    baseline = find(name)
    search = Search(baseline, budget // len(SEARCH_SEEDS))

    def variant(setting: Setting) -> Variant:
        return Variant(name, dict(zip(baseline.tuning, setting, strict=True)))

    while settings := search.next_settings():
        found = yield from variants_job([variant(setting) for setting in settings], task, SEARCH_SEEDS)
        if not search.costs and all(episode.ending == "policy_fault" for own in found for episode in own):
            raise InputError(f"{name} cannot be tuned on {task.name}: {found[0][0].cause}")
        for setting, episodes in zip(settings, found, strict=True):
            search.costs[setting] = Cost.of(scores(task, episodes))

    winner = variant(search.best)
    seeds = range(FIRST_CONFIRMING_SEED, FIRST_CONFIRMING_SEED + confirming)
    tuned, shipped = yield from variants_job([winner, Variant(name, {})], task, seeds)
    attempts = [Attempt(variant(setting), cost) for setting, cost in search.costs.items()]
    return Tuned(task, winner, attempts, seeds, Pairing(scores(task, tuned), scores(task, shipped), COVERAGE))
