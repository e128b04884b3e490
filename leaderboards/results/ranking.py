"""Ranks, with their uncertainty."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from leaderboards.results.episode import scores
from leaderboards.results.identity import task_plugins
from leaderboards.results.pairing import PairedScores, rank_range_figure, rank_ranges, scores_by_seed
from leaderboards.results.result import Result, sampled_figures
from magswarm_env.base.statistics import COVERAGE, LEAST_EPISODES, sampled_floor

Bar = Literal["refuted", "unconfirmed", "unranked"]


class Standing(NamedTuple):
    """A row among those of one task and backend.

    Attributes:
        floor: The score that the row's share of episodes keep lies between this and its score, with 90% confidence.
        first, last: The best and the worst rank that the paired tests allow. They differ if the row is tied, which
            means that no test tells it from some other. None for a row that is barred or has no finite score, and for
            one whose bound covers less than another row's.
        barred: Why its score cannot be believed, if it cannot. The oracle's can, and it is "unranked".
    """

    result: Result
    floor: float
    first: int | None = None
    last: int | None = None
    barred: Bar | None = None

    @property
    def tied(self) -> bool:
        return self.first != self.last

    @property
    def rank(self) -> str:
        """Such as "1", or "2–4" for a tie."""
        return rank_range_figure(self.first, self.last)

    @property
    def score(self) -> float:
        """Infinite if there is no finite bound."""
        return math.inf if self.result.score is None else self.result.score

    @property
    def solved(self) -> bool:
        return self.result.solved and not self.is_doubted

    @property
    def is_doubted(self) -> bool:
        return self.barred in ("refuted", "unconfirmed")

    @property
    def seeds(self) -> range:
        """Of its scored episodes."""
        return range(self.result.episodes[0].seed, self.result.episodes[-1].seed + 1)


def own_bar(result: Result) -> Bar | None:
    """What bars a result by its own account."""
    return "refuted" if result.refuted else "unranked" if result.is_oracle else None


def _unranked(result: Result, barred: Bar | None) -> Standing:
    return Standing(result, sampled_floor(scores(result.task, result.episodes), result.wanted_coverage), barred=barred)


def _ranked(rows: Sequence[Standing]) -> list[Standing]:
    """Those that can be ranked, by score; then the others by score and failures, with the barred ones last."""
    rows = sorted(rows, key=lambda row: (bool(row.barred), row.score, row.result.failures / len(row.result.episodes)))
    widest = max((row.result.coverage for row in rows if not row.barred), default=0)

    def competes(row: Standing) -> bool:
        return not row.barred and row.score < math.inf and row.result.coverage == widest

    rivals = list(filter(competes, rows))
    scored = [scores_by_seed(row.result) for row in rivals]
    leads = {}
    for one, other in itertools.combinations(range(len(rivals)), 2):
        pairing = PairedScores.by_seed(scored[one], scored[other], rivals[one].result.wanted_coverage)
        leads[(one, other) if pairing.first_leads else (other, one)] = pairing.p_value
    ranks = rank_ranges(len(rivals), leads)
    ranked = [row._replace(first=own.first, last=own.last) for row, own in zip(rivals, ranks, strict=True)]
    return ranked + [row for row in rows if not competes(row)]


def standings(results: Sequence[Result], bar: Callable[[Result], Bar | None] = own_bar) -> list[Standing]:
    """Of `results` on one task and backend."""
    return _ranked([_unranked(result, bar(result)) for result in results])


def problem_key(result: Result) -> tuple[object, ...]:
    """What two results must share to be compared."""
    key: tuple[object, ...] = result.task.fingerprint, result.backend, result.errors, result.rig_seed
    key += ("rough",) * result.rough_rig + task_plugins(result.plugins)
    return key if result.wanted_coverage == COVERAGE else (*key, result.wanted_coverage)


def board_key(result: Result) -> tuple[object, ...]:
    """What results must share to be ranked against each other."""
    return problem_key(result) + ("decentralised",) * result.is_on_own_board + ("slow",) * result.is_slow


def boards(results: Sequence[Result], bar: Callable[[Result], Bar | None] = own_bar) -> list[list[Standing]]:
    """The standings of each task on each backend, in the order in which they first come."""
    groups: dict[tuple[object, ...], list[Result]] = {}
    for result in results:
        groups.setdefault(board_key(result), []).append(result)
    return [standings(rows, bar) for rows in groups.values()]


class SeedGroup(NamedTuple):
    """Rows that are all scored on the same seeds, so that their figures can be compared."""

    seeds: range
    standings: list[Standing]


def covers(seeds: range, others: range) -> bool:
    return seeds.start <= others.start and others.stop <= seeds.stop


def _shared(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def on_seeds(row: Standing, seeds: range) -> Standing:
    """As it scores on some of its seeds alone, with no rank."""
    if row.seeds == seeds:
        return Standing(row.result, row.floor, barred=row.barred)
    episodes = tuple(each for each in row.result.episodes if each.seed in seeds)
    figures = sampled_figures(row.result.task, episodes, row.result.wanted_coverage)
    return _unranked(row.result.model_copy(update={"episodes": episodes, **figures}), row.barred)


def seed_groups(board: Sequence[Standing]) -> list[SeedGroup]:
    """The board as sets of comparable figures, the largest first. Every row is in at least one.

    A score of 59 episodes is their worst, and one of 1,000 is the 962nd, which tends to be lower. So a short run is
    set beside the longer ones as they score on its seeds alone.
    """
    spans = sorted({row.seeds for row in board if row.score < math.inf}, key=lambda seeds: (-len(seeds), seeds.start))
    overlaps = [_shared(spans[0], seeds) for seeds in spans[1:]]
    spans += [seeds for seeds in overlaps if len(seeds) >= LEAST_EPISODES]
    for row in board:
        if not any(covers(row.seeds, seeds) for seeds in spans):
            spans.append(row.seeds)
    return [
        SeedGroup(seeds, _ranked([on_seeds(row, seeds) for row in board if covers(row.seeds, seeds)]))
        for seeds in dict.fromkeys(spans)
    ]


def shared_seed_groups(board: Sequence[Standing]) -> list[SeedGroup]:
    """Those in which a row with a finite score is cut down to the seeds of a shorter one."""
    lengths = {row.result.policy: len(row.seeds) for row in board if row.score < math.inf}
    return [
        seed_group
        for seed_group in seed_groups(board)
        if any(lengths.get(row.result.policy, 0) > len(seed_group.seeds) for row in seed_group.standings)
    ]
