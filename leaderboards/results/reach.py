"""The frontier suite's ranking: how far each entry has climbed each ladder."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from leaderboards.results.episode import Episode, scores
from leaderboards.results.overall import never
from leaderboards.results.pairing import chance_of_lead, rank_ranges, scores_by_seed, tally
from leaderboards.results.ranking import Standing, on_seeds
from leaderboards.results.result import Result, barring_collisions
from magswarm_env import Task
from magswarm_env.base.statistics import (
    CONFIDENCE,
    COVERAGE,
    LEAST_EPISODES,
    certified_rank,
    failure_bound,
    least_episodes,
)
from magswarm_env.tasks import LADDERS

STRICT_EPISODES = least_episodes(0.99)  # with no collision in so many, under 1% of episodes collide
_LARGE = 100  # bodies, from which a rung takes the fewest episodes that can be scored
_LOOKS = 5  # at a rung's episodes, after each of which it may be given up
# Of each end of a share's interval. The sum of all ladders' then holds, whichever look each has stopped at.
_SHARE_CONFIDENCE = 1 - (1 - CONFIDENCE) / (_LOOKS * len(LADDERS))


def rung_episodes(task: Task) -> int:
    """How many a rung is scored on, unless it is lost sooner."""
    return LEAST_EPISODES if len(task.bodies) >= _LARGE else STRICT_EPISODES


def looks(episodes: int, coverage: float = COVERAGE) -> list[int]:
    """After how many of its `episodes` a rung is looked at. The first is enough for a score, and the last is all."""
    return sorted(set(np.linspace(least_episodes(coverage), episodes, _LOOKS).round().astype(int).tolist()))


def is_lost(task: Task, so_far: Sequence[Episode], episodes: int, coverage: float = COVERAGE) -> bool:
    """Whether no run of so many `episodes` that begins with those `so_far` can solve the task."""
    allowed = episodes - certified_rank(episodes, coverage)
    return bool(np.count_nonzero(scores(task, so_far) > 1) > allowed or barring_collisions(task, so_far))


class Climb(NamedTuple):
    """One entry on one ladder. `rows` has one for each rung, or None where it has none that counts."""

    rows: tuple[Standing | None, ...]

    @property
    def solved(self) -> int:
        return sum(bool(row and row.solved) for row in self.rows)

    @property
    def lowest_unsolved(self) -> int:
        """Its index, which is past the top if all are solved."""
        return next((rung for rung, row in enumerate(self.rows) if not (row and row.solved)), len(self.rows))

    @property
    def _last(self) -> Result | None:
        row = (*self.rows, None)[self.lowest_unsolved]
        return row.result if row else None

    @property
    def reach(self) -> float:
        """A rung that its unscored episodes lose counts as if one of the scored ones had missed."""
        last = self._last
        return self.solved + (min(last.success, 1 - 1 / len(last.episodes)) if last else 0.0)

    @property
    def interval(self) -> tuple[float, float]:
        """From the exact interval of the share on the lowest unsolved rung."""
        if (last := self._last) is None:
            return self.solved, self.solved
        episodes = len(last.episodes)
        within = round(last.success * episodes)
        low = 1 - failure_bound(episodes - within, episodes, _SHARE_CONFIDENCE)
        return self.solved + low, self.solved + failure_bound(within, episodes, _SHARE_CONFIDENCE)


class Reach(NamedTuple):
    """One entry on the suite.

    Attributes:
        climbs: By ladder.
        rank, last_rank: The best and the worst that the paired tests allow. None if it is barred.
        barred: Why it has no rank. One with "other seeds" lacks those of the rest.
    """

    policy: str
    climbs: Mapping[str, Climb]
    rank: int | None = None
    last_rank: int | None = None
    barred: Literal["unranked", "other seeds"] | None = None

    @property
    def total(self) -> float:
        return sum(climb.reach for climb in self.climbs.values())

    @property
    def interval(self) -> tuple[float, float]:
        low, high = np.sum([climb.interval for climb in self.climbs.values()], axis=0).tolist()
        return low, high

    @property
    def rows(self) -> list[Standing]:
        return [row for climb in self.climbs.values() for row in climb.rows if row]


class Frontier(NamedTuple):
    """A ranking of the suite.

    Attributes:
        reaches: The farthest first, and the barred ones last.
        is_slow: Whether these are the entries that are slower than real time on any rung.
        outdated: As in `Overall`.
    """

    reaches: list[Reach]
    is_slow: bool
    outdated: list[Result]

    @property
    def ladders(self) -> list[str]:
        return list(self.reaches[0].climbs)


def _misses(climb: Climb, rung: int) -> Mapping[int, bool] | None:
    """By seed. Empty for the lowest unsolved rung if it has no row, which misses on all. None for one above that."""
    if row := climb.rows[rung]:
        return {seed: score > 1 for seed, score in scores_by_seed(row.result).items()}
    return {} if rung == climb.lowest_unsolved else None


def _chance_of_lead(leader: Reach, other: Reach) -> float:
    """By a sign test on how many rungs each seed misses, among the rungs that both entries came to."""
    excess = Counter[int]()
    for ladder, rungs in ((ladder, LADDERS[ladder]) for ladder in leader.climbs):
        for rung in range(len(rungs)):
            own, theirs = (_misses(each.climbs[ladder], rung) for each in (leader, other))
            if own is not None and theirs is not None:
                for seed in (own or theirs).keys() & (theirs or own).keys():
                    excess[seed] += own.get(seed, True) - theirs.get(seed, True)
    return chance_of_lead([tally(np.array(list(excess.values())), np.zeros(len(excess)))])


def _ranked(entries: Sequence[Reach]) -> list[Reach]:
    ordered = sorted(entries, key=lambda each: (each.barred == "unranked", bool(each.barred), -each.total, each.policy))
    rivals = [each for each in ordered if not each.barred]
    pairs = itertools.combinations(range(len(rivals)), 2)
    ranks = rank_ranges(
        len(rivals), {(one, other): _chance_of_lead(rivals[one], rivals[other]) for one, other in pairs}
    )
    ranked = [each._replace(rank=own.first, last_rank=own.last) for each, own in zip(rivals, ranks, strict=True)]
    return ranked + ordered[len(rivals) :]


def _seeds(boards: Mapping[str, Sequence[Standing]], is_published: Callable[[Result], bool]) -> dict[str, range]:
    """On which each rung is judged: the published rows', or without any, those of the shortest row that solves it."""
    rows = [row for board in boards.values() for row in board]
    published = [row for row in rows if is_published(row.result)]
    ((first, _),) = Counter(row.seeds.start for row in published or rows).most_common(1)
    seeds = {}
    for task, board in boards.items():
        lengths = [len(row.seeds) for row in board if row.solved] or [max(len(row.seeds) for row in board)]
        seeds[task] = range(first, first + (rung_episodes(board[0].result.task) if published else min(lengths)))
    return seeds


def _reach(policy: str, rows: Mapping[str, Standing], seeds: Mapping[str, range], ladders: Sequence[str]) -> Reach:
    """A row that is given up early has only the first of its rung's `seeds`."""
    alike = all(
        row.seeds.start == seeds[task].start and (len(row.seeds) >= len(seeds[task]) or not row.solved)
        for task, row in rows.items()
    )
    if alike:
        rows = {task: on_seeds(row, seeds[task][: len(row.seeds)]) for task, row in rows.items()}
    climbs = {ladder: Climb(tuple(map(rows.get, LADDERS[ladder]))) for ladder in ladders}
    is_oracle = any(row.result.is_oracle for row in rows.values())
    return Reach(policy, climbs, barred="unranked" if is_oracle else None if alike else "other seeds")


def frontiers(
    boards: Mapping[str, Sequence[Standing]],
    is_published: Callable[[Result], bool] = never,
    is_outdated: Callable[[Result], bool] = never,
) -> Iterator[Frontier]:
    """From the rows of rungs, by id. The entries that keep real time come first, and then any that do not."""
    entries: dict[str, dict[str, Standing]] = {}
    for task, board in boards.items():
        for row in board:
            if row.barred in (None, "unranked") and not is_outdated(row.result):
                entries.setdefault(row.result.policy, {}).setdefault(task, row)
    if not entries:
        return
    ladders = [ladder for ladder, tasks in LADDERS.items() if boards.keys() & tasks]
    seeds = _seeds(boards, is_published)
    reaches = [_reach(policy, rows, seeds, ladders) for policy, rows in entries.items()]
    outdated = [row.result for board in boards.values() for row in board if is_outdated(row.result)]
    for is_slow in (False, True):
        if own := [each for each in reaches if any(row.result.is_slow for row in each.rows) == is_slow]:
            yield Frontier(_ranked(own), is_slow, outdated)
