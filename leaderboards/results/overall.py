"""One ranking of the entries across the tasks of a suite."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from leaderboards.results.episode import scores
from leaderboards.results.ranking import Standing
from magswarm_env.base.checks import Array
from magswarm_env.base.statistics import COVERAGE, certified_rank
from magswarm_env.tasks import SUITES

CAP = 10.0  # so that one task on which an entry is lost does not decide its mean
_FLOOR = 0.01  # and nor does one that it holds far more finely than was asked
_RESAMPLES = 2000


class Total(NamedTuple):
    """One entry on a suite.

    Attributes:
        run: On how many of the tasks it has a score that can be believed.
        mean: The geometric mean of its capped scores.
        interval: The 5th and the 95th percentile of that mean, when each task's episodes are resampled.
        rank: None for the oracle.
    """

    policy: str
    solved: int
    run: int
    mean: float
    interval: tuple[float, float]
    rank: int | None = None


class Overall(NamedTuple):
    """The `totals` over the `boards` that a `suite`'s tasks have, the best first and the oracle last."""

    suite: str
    totals: list[Total]
    boards: list[Sequence[Standing]]


def is_open(board: Sequence[Standing]) -> bool:
    """Whether no ranked row solves its task."""
    return not any(row.solved and not row.barred for row in board)


def _logarithm(score: Array | float) -> Array:
    return np.log(np.clip(score, _FLOOR, CAP))


def _resampled(row: Standing, rng: np.random.Generator) -> Array:
    """(`_RESAMPLES`,) its score on episodes drawn with replacement. The k-th of N uniform draws is a beta draw."""
    ordered = np.sort(scores(row.result.task, row.result.episodes))
    count = len(ordered)
    rank = certified_rank(count)
    return ordered[(count * rng.beta(rank, count - rank + 1, _RESAMPLES)).astype(int).clip(0, count - 1)]


def _total(policy: str, rows: Sequence[Standing], tasks: int) -> Total:
    rng = np.random.default_rng(0)
    missing = (tasks - len(rows)) * math.log(CAP)
    mean = np.exp((missing + sum(_logarithm(row.score) for row in rows)) / tasks)
    means = np.exp((missing + sum(_logarithm(_resampled(row, rng)) for row in rows)) / tasks)
    low, high = np.percentile(means, [5, 95]).tolist()
    return Total(policy, sum(row.solved for row in rows), len(rows), float(mean), (low, high))


def _totals(boards: Sequence[Sequence[Standing]]) -> list[Total]:
    rows: dict[tuple[str, bool], list[Standing]] = {}
    for board in boards:
        for row in board:
            believed = row.barred in (None, "unranked")
            rows.setdefault((row.result.policy, row.result.is_oracle), []).extend([row] * believed)
    totals = {entry: _total(entry[0], own, len(boards)) for entry, own in rows.items()}

    def order(total: Total) -> tuple[int, float]:
        return -total.solved, round(total.mean, 9)

    rivals = sorted((total for (_, is_oracle), total in totals.items() if not is_oracle), key=order)
    ranked = [total._replace(rank=1 + sum(order(other) < order(total) for other in rivals)) for total in rivals]
    return ranked + [total for (_, is_oracle), total in totals.items() if is_oracle]


def overalls(boards: Sequence[Sequence[Standing]]) -> Iterator[Overall]:
    """For each suite that has two or more of `boards`, the challenge first.

    Only simulated, centralised boards of the tasks as they are shipped count, at the usual coverage.
    """
    usual = [board for board in boards if board[0].result.backend == "sim" and not board[0].result.is_decentralised]
    found = {board[0].result.task.fingerprint: board for board in usual if board[0].result.wanted_coverage == COVERAGE}
    ids = {board[0].result.task.id for board in found.values()}
    for suite, shipped in reversed(list(SUITES.items())):
        own = [found[task.fingerprint] for task in shipped if task.id in ids and task.fingerprint in found]
        if len(own) > 1:
            yield Overall(suite, _totals(own), own)
