"""One ranking of the entries across the tasks of a suite, on the same seeds and with ties."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from leaderboards.results.episode import scores
from leaderboards.results.pairing import PairedScores, chance_of_lead, rank_ranges, tally
from leaderboards.results.ranking import Standing, covers, on_seeds
from leaderboards.results.result import Result
from magswarm_env.base.checks import Array
from magswarm_env.base.statistics import COVERAGE, LEAST_EPISODES
from magswarm_env.tasks.catalogue import SUITE_IDS, TASKS

CAP = 10.0  # so that one task on which an entry is lost does not decide its mean
FLOOR = 0.01  # and nor does one that it holds far more finely than was asked


class Total(NamedTuple):
    """One entry on a suite.

    Attributes:
        run: On how many of the tasks it has a score that can be believed.
        mean: The geometric mean of its capped scores.
        interval: From that mean of its rows' floors up to `mean`, as a row's is from its floor up to its score.
        rank, last_rank: The best and the worst that the paired tests allow. None if it is barred.
        barred: Why it has no rank. One with "other seeds" lacks those of the rest, and has the figures of its own.
    """

    policy: str
    solved: int
    run: int
    mean: float
    interval: tuple[float, float]
    rank: int | None = None
    last_rank: int | None = None
    barred: Literal["unranked", "other seeds"] | None = None


class Overall(NamedTuple):
    """The ranking of a `suite`.

    Attributes:
        totals: The best first, and the barred ones last.
        boards: For each task, all its rows: those of the central board, and then those of the decentralised one.
        seeds: For each task, those on which the entries are compared.
        outdated: The rows that do not count, since they are of an earlier version than their entry's others.
        is_shortened: Whether it repeats another on fewer seeds, so as to take in shorter runs.
    """

    suite: str
    totals: list[Total]
    boards: list[list[Standing]]
    seeds: list[range]
    outdated: list[Result]
    is_shortened: bool = False


# An entry's row on each task, or None where it has none that counts.
_Rows = list[Standing | None]


class _Seeds(NamedTuple):
    """For each seed, over the tasks that have it: the mean logarithm of the capped scores, and how many are over 1."""

    mean: Array
    misses: Array


def is_open(board: Sequence[Standing]) -> bool:
    """Whether no ranked row solves its task."""
    return not any(row.solved and not row.barred for row in board)


def _logarithm(score: Array | Sequence[float]) -> Array:
    return np.log(np.clip(score, FLOOR, CAP))


def _common_seeds(rows: Sequence[Standing]) -> range:
    """Those that the most rows have, if they are enough for a score. Of several, the longest and then the lowest."""

    def sharing(first: int) -> tuple[int, int, int]:
        stops = [row.seeds.stop for row in rows if covers(row.seeds, range(first, first + LEAST_EPISODES))]
        return len(stops), min(stops) - first, -first

    _, length, negated_first = max(sharing(row.seeds.start) for row in rows)
    return range(-negated_first, length - negated_first)


def _total(policy: str, rows: _Rows) -> Total:
    mean = float(np.exp(_logarithm([row.score if row else CAP for row in rows]).mean()))
    low = float(np.exp(_logarithm([row.floor if row else CAP for row in rows]).mean()))
    present = [row for row in rows if row]
    return Total(policy, sum(row.solved for row in present), len(present), mean, (low, mean))


def _by_seed(rows: _Rows, seeds: Sequence[range]) -> _Seeds:
    """One seed gives two tasks much the same start and noise, so it is one trial, and not one for each task."""
    found = np.concatenate(
        [
            scores(row.result.task, row.result.episodes) if row else np.full(len(own), np.inf)
            for row, own in zip(rows, seeds, strict=True)
        ]
    )
    place_of = {seed: place for place, seed in enumerate(dict.fromkeys(itertools.chain(*seeds)))}
    places = [place_of[seed] for seed in itertools.chain(*seeds)]
    return _Seeds(np.bincount(places, _logarithm(found)) / np.bincount(places), np.bincount(places, found > 1))


def _chance_of_lead(leader: _Seeds, other: _Seeds) -> float:
    """By a board's two sign tests on the means, and one on the number of tasks within tolerance."""
    return chance_of_lead(
        [*PairedScores(leader.mean, other.mean, COVERAGE).tallies, tally(leader.misses, other.misses)]
    )


def _order(total: Total) -> tuple[int, float]:
    return -total.solved, total.mean


def _totals(entries: dict[str, _Rows], seeds: Sequence[range]) -> list[Total]:
    rivals: dict[Total, _Seeds] = {}
    barred = []
    for policy, rows in entries.items():
        if not all(covers(row.seeds, own) for row, own in zip(rows, seeds, strict=True) if row):
            barred.append(_total(policy, rows)._replace(barred="other seeds"))
            continue
        cut = [row and on_seeds(row, own) for row, own in zip(rows, seeds, strict=True)]
        if any(row.result.is_oracle for row in rows if row):
            barred.append(_total(policy, cut)._replace(barred="unranked"))
        else:
            rivals[_total(policy, cut)] = _by_seed(cut, seeds)
    ordered = sorted(rivals, key=_order)
    pairs = itertools.combinations(range(len(ordered)), 2)
    leads = {(one, other): _chance_of_lead(rivals[ordered[one]], rivals[ordered[other]]) for one, other in pairs}
    ranks = rank_ranges(len(ordered), leads)
    ranked = [total._replace(rank=own.first, last_rank=own.last) for total, own in zip(ordered, ranks, strict=True)]
    return ranked + sorted(barred, key=lambda total: (total.barred == "unranked", _order(total)))


def _ranked_entries(overall: Overall) -> set[str]:
    return {total.policy for total in overall.totals if total.rank}


def never(result: Result) -> bool:
    return False


def _rankings(
    suite: str,
    boards: list[list[Standing]],
    is_published: Callable[[Result], bool],
    is_outdated: Callable[[Result], bool],
) -> Iterator[Overall]:
    """On the seeds of the published rows. Then on fewer, if that takes in more entries."""
    entries: dict[str, _Rows] = {}
    for task, board in enumerate(boards):
        for row in board:
            rows = entries.setdefault(row.result.policy, [None] * len(boards))
            if row.barred in (None, "unranked") and not is_outdated(row.result):
                rows[task] = rows[task] or row
    outdated = [row.result for board in boards for row in board if is_outdated(row.result)]
    counted = [list(filter(None, rows)) or board for board, *rows in zip(boards, *entries.values(), strict=True)]
    seeds = [_common_seeds([row for row in rows if is_published(row.result)] or rows) for rows in counted]
    first = Overall(suite, _totals(entries, seeds), boards, seeds, outdated)
    fewer = list(map(_common_seeds, counted))
    second = first._replace(totals=_totals(entries, fewer), seeds=fewer, is_shortened=True) if fewer != seeds else first
    taken_in = _ranked_entries(second) - _ranked_entries(first)
    yield first._replace(totals=[total for total in first.totals if total.policy not in taken_in])
    if taken_in:
        yield second


def shipped_boards(boards: Sequence[Sequence[Standing]], suite: str) -> dict[str, list[Standing]]:
    """By id and in the suite's order, the simulated rows of its tasks as they are shipped, at the usual coverage."""
    found: dict[str, list[Standing]] = {task: [] for task in SUITE_IDS[suite]}
    for board in sorted(boards, key=lambda board: (board[0].result.is_slow, board[0].result.is_on_own_board)):
        first = board[0].result
        usual = first.backend == "sim" and first.wanted_coverage == COVERAGE
        if usual and first.task.id in found and first.task.fingerprint == TASKS[first.task.id].fingerprint:
            found[first.task.id] += board
    return {task: rows for task, rows in found.items() if rows}


def overalls(
    boards: Sequence[Sequence[Standing]],
    is_published: Callable[[Result], bool] = never,
    is_outdated: Callable[[Result], bool] = never,
) -> Iterator[Overall]:
    """For the challenge and then the classic suite, if it has two or more tasks among `boards`."""
    for suite in ("challenge", "classic"):
        if len(own := list(shipped_boards(boards, suite).values())) > 1:
            yield from _rankings(suite, own, is_published, is_outdated)
