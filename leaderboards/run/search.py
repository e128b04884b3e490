"""Which gains to try next. It runs no episode, and the same costs always lead to the same settings."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.policies.baseline import Ranges, is_whole
from leaderboards.results.episode import to_digits
from magswarm_env.base.checks import Array

Setting = tuple[float, ...]  # a value for each gain, in the order of `Baseline.tuning`

_TAIL = 0.2  # the share of episodes that a cost is taken from
_LONE_STEP = 2.0  # by which a range of one value is widened


class Cost(NamedTuple):
    """Fewer `failures` come first. `tail` is the mean score of the worst fifth of the other episodes.

    It follows the certified score, which is the worst of 59 episodes, with much less noise.
    """

    failures: int
    tail: float

    @classmethod
    def of(cls, scores: Array) -> "Cost":
        """From each episode's score, which is infinite for a failure."""
        finished = np.sort(scores[np.isfinite(scores)])
        worst = finished[-math.ceil(_TAIL * len(finished)) :]
        return cls(len(scores) - len(finished), float(worst.mean()) if len(worst) else math.inf)


class _Ladder:
    """The rising `values` of one gain."""

    def __init__(self, values: tuple[float, ...], whole: bool) -> None:
        self._whole = whole
        self.values = list(values) if whole else list(map(float, values))
        self._step = (values[-1] / values[0]) ** (1 / (len(values) - 1)) if len(values) > 1 else _LONE_STEP

    def _add(self, value: float) -> None:
        value = round(value) if self._whole else to_digits(value, 3)
        if value > 0 and value not in self.values:
            self.values = sorted([*self.values, value])

    def widen(self, value: float) -> None:
        """Add a value beyond `value`, if that is at an end."""
        least_step = 1 if self._whole else 0
        if value == self.values[0]:
            self._add(min(value / self._step, value - least_step))
        if value == self.values[-1]:
            self._add(max(value * self._step, value + least_step))

    def refine(self, value: float) -> None:
        """Add the values halfway, by ratio, to those beside `value`."""
        for other in self.beside(value):
            self._add(math.sqrt(value * other))

    def beside(self, value: float) -> list[float]:
        place = self.values.index(value)
        return [self.values[other] for other in (place - 1, place + 1) if 0 <= other < len(self.values)]


class Search:
    """A pattern search over at most `trials` settings of a policy's gains.

    Up to half of them are spread over their `ranges`. The rest go to the neighbours of the best so far. A range
    is widened whenever the best is at its end, and the steps are halved when no neighbour is better.

    Attributes:
        costs: Of the settings tried, in their order. The caller adds those of each `next_settings`.
    """

    def __init__(self, ranges: Ranges, trials: int) -> None:
        self._ladders = [_Ladder(values, is_whole(values)) for values in ranges.values()]
        self._trials = trials
        self.costs: dict[Setting, Cost] = {}

    @property
    def best(self) -> Setting:
        """The first with the least cost."""
        return min(self.costs, key=self.costs.__getitem__)

    def next_settings(self) -> list[Setting]:
        """Settings that can be tried side by side; none once the search is over."""
        left = self._trials - len(self.costs)
        if not self.costs:
            return self._spread(max(left // 2, 1))
        if not left:
            return []
        best = self.best
        if math.isinf(self.costs[best].tail):  # every episode has failed, so no direction is better than another
            for ladder in self._ladders:
                ladder.widen(ladder.values[0])
                ladder.widen(ladder.values[-1])
            return self._spread(max(left // 2, 1))
        for change in (_Ladder.widen, _Ladder.refine):
            for ladder, value in zip(self._ladders, best, strict=True):
                change(ladder, value)
            if untried := [setting for setting in self._neighbours(best) if setting not in self.costs]:
                return untried[:left]
        return self._spread(max(left // 2, 1))

    def _neighbours(self, setting: Setting) -> Iterator[Setting]:
        for axis, ladder in enumerate(self._ladders):
            for value in ladder.beside(setting[axis]):
                yield (*setting[:axis], value, *setting[axis + 1 :])

    def _spread(self, count: int) -> list[Setting]:
        """Up to `count` untried settings: the middle of the ranges, and then each as far as can be from all before."""
        grid = list(itertools.product(*(ladder.values for ladder in self._ladders)))
        places = np.array(list(itertools.product(*(np.linspace(0, 1, len(each.values)) for each in self._ladders))))
        taken = [index for index, setting in enumerate(grid) if setting in self.costs]
        chosen = [] if taken else [int(np.linalg.norm(places - 0.5, axis=1).argmin())]
        room = np.full(len(grid), np.inf)
        for index in taken + chosen:
            room = np.minimum(room, np.linalg.norm(places - places[index], axis=1))
        while len(chosen) < count and room.any():
            chosen.append(int(room.argmax()))
            room = np.minimum(room, np.linalg.norm(places - places[chosen[-1]], axis=1))
        return [grid[index] for index in chosen]
