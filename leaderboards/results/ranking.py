"""Ranks, with their uncertainty."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from leaderboards.results.result import Result, scores
from magswarm_env._statistics import sampled_floor


class Standing(NamedTuple):
    """A row among those of one task and backend.

    Attributes:
        floor: The score that 95% of episodes keep lies between this and the row's score, with 90% confidence.
        first, last: The best and the worst rank that the intervals allow. They differ if the row is tied, which means
            that its interval overlaps another's. None for a row with no finite score, and for one whose bound covers
            less than another row's.
    """

    result: Result
    floor: float
    first: int | None
    last: int | None

    @property
    def tied(self) -> bool:
        return self.first != self.last

    @property
    def rank(self) -> str:
        """Such as "1", or "2–4" for a tie."""
        return "–" if self.first is None else f"{self.first}–{self.last}" if self.tied else str(self.first)


def standings(rows: Sequence[Result]) -> list[Standing]:
    """`rows` of one task and backend: those that are ranked by score, and then the others by score and failures."""
    widest = max(row.coverage for row in rows)
    ranked, others = [], []
    for row in sorted(rows, key=lambda r: (math.inf if r.score is None else r.score, r.failures / len(r.episodes))):
        floor = sampled_floor(scores(row.task, row.episodes))
        if row.score is None or row.coverage < widest:
            others.append(Standing(row, floor, None, None))
        else:
            ranked.append((row, floor, row.score))
    return [
        Standing(row, floor, 1 + sum(top < floor for *_, top in ranked), sum(low <= score for _, low, _ in ranked))
        for row, floor, score in ranked
    ] + others


def board_key(result: Result) -> tuple[object, ...]:
    """What results must share to be ranked against each other."""
    return result.task.fingerprint, result.backend, result.errors, result.rig_seed


def boards(results: Sequence[Result]) -> list[list[Standing]]:
    """The standings of each task on each backend, in the order in which they first come."""
    groups: dict[tuple[object, ...], list[Result]] = {}
    for result in results:
        groups.setdefault(board_key(result), []).append(result)
    return [standings(rows) for rows in groups.values()]
