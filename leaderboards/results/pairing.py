"""Whether one row is better than another, from their episodes on the same seeds.

Both tests are exact at every size: if two policies are alike, each seed is as likely to favour one as the other.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from leaderboards.results.episode import scores
from leaderboards.results.result import Result
from magswarm_env.base.checks import Array
from magswarm_env.base.statistics import CONFIDENCE, POWER, best_bound, binomial_quantile, binomial_tail

LEVEL = 0.05  # the chance of telling any two rows of a board apart that are alike


def scores_by_seed(result: Result) -> dict[int, float]:
    """Each episode's own score, in the result's order."""
    found = scores(result.task, result.episodes).tolist()
    return {episode.seed: score for episode, score in zip(result.episodes, found, strict=True)}


class Tally(NamedTuple):
    """The seeds that one of two entries has `won` and `lost`."""

    won: int
    lost: int


def tally(first: Array, second: Array) -> Tally:
    """For the first, where less is better."""
    return Tally(int(np.count_nonzero(first < second)), int(np.count_nonzero(first > second)))


def chance_of_lead(tallies: Sequence[Tally]) -> float:
    """A p-value from the least of some sign tests, each with two sides."""
    tails = (binomial_tail(won, won + lost, 0.5) for won, lost in tallies)
    return min(2 * len(tallies) * min(tails), 1.0)


class PairedScores(NamedTuple):
    """The episodes' own scores (pairs,) of two rows, with infinity for a failure.

    Attributes:
        coverage: That the rows' scores were asked to have.
        same_seeds: False if the rows share too few seeds. Episodes are then paired in order, which is as valid, and
            tells less.
    """

    first: Array
    second: Array
    coverage: float
    same_seeds: bool = True

    @classmethod
    def of(cls, first: Result, second: Result) -> "PairedScores":
        return cls.by_seed(scores_by_seed(first), scores_by_seed(second), first.wanted_coverage)

    @classmethod
    def by_seed(cls, own: Mapping[int, float], other: Mapping[int, float], coverage: float) -> "PairedScores":
        """From two rows' `scores_by_seed`."""
        shared = sorted(own.keys() & other.keys())
        if same_seeds := 2 * len(shared) >= min(len(own), len(other)):
            first = [own[seed] for seed in shared]
            second = [other[seed] for seed in shared]
        else:  # a shared seed would come twice, and the pairs would not be independent
            second = [score for seed, score in other.items() if seed not in own][: len(own)]
            first = list(own.values())[: len(second)]
        return cls(np.array(first), np.array(second), coverage, same_seeds)

    @property
    def bounds(self) -> tuple[float, float]:
        """The two scores on these episodes."""
        return best_bound(self.first, self.coverage), best_bound(self.second, self.coverage)

    @property
    def first_leads(self) -> bool:
        """Whether the first has the lower score; or, at equal scores, the smaller error more often."""
        own, other = self.bounds
        return own < other or (own == other and self.wins > self.losses)

    @property
    def wins(self) -> int:
        """Pairs in which the first has the smaller error."""
        return tally(self.first, self.second).won

    @property
    def losses(self) -> int:
        return tally(self.first, self.second).lost

    @property
    def tallies(self) -> list[Tally]:
        """For and against the first: on all seeds, and on those where only one is in the tail of both."""
        both = np.sort([*self.first, *self.second])
        threshold = both[math.floor(self.coverage * (len(both) - 1))]
        own, other = ((each > threshold) | np.isinf(each) for each in (self.first, self.second))
        return [tally(self.first, self.second), tally(own, other)]

    def _tallies(self) -> list[Tally]:
        """For and against the row that leads."""
        return self.tallies if self.first_leads else [Tally(lost, won) for won, lost in self.tallies]

    @property
    def p_value(self) -> float:
        """That the leader would lead as clearly by chance."""
        return chance_of_lead(self._tallies())

    @property
    def episodes_needed(self) -> int | None:
        """For a test to show the lead four times in five, if it is as it looks. None if neither test shows one.

        A verdict also needs the scores to come out in the same order, which can take more.
        """
        normal = NormalDist()
        needed = []
        for won, lost in self._tallies():
            if won > lost:
                share = won / (won + lost)
                reach = normal.inv_cdf(1 - LEVEL / 4) / 2 + normal.inv_cdf(POWER) * math.sqrt(share * (1 - share))
                deciding = (reach / (share - 0.5)) ** 2 + 1 / (share - 0.5)  # the last term is for whole counts
                needed.append(math.ceil(deciding * len(self.first) / (won + lost)))
        return min(needed, default=None)

    def _ratios(self) -> Array:
        """Sorted. Two failures, like two zeros, are level."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.sort(np.where(self.first == self.second, 1.0, self.first / self.second))

    @property
    def ratio(self) -> float:
        """The median over the pairs of the first's error over the second's."""
        ratios = self._ratios()
        low, high = ratios[[(len(ratios) - 1) // 2, len(ratios) // 2]].tolist()
        return 1.0 if (low, high) == (0, math.inf) else math.sqrt(low * high)

    @property
    def ratio_interval(self) -> tuple[float, float]:
        """Holds the true `ratio` with 95% confidence at least."""
        ratios = self._ratios()
        rank = binomial_quantile((1 - CONFIDENCE) / 2, len(ratios), 0.5)
        return (float(ratios[rank - 1]), float(ratios[-rank])) if rank else (0.0, math.inf)


def significant(p_values: Sequence[float]) -> list[bool]:
    """By Holm's rule, under which the chance of any false verdict is at most `LEVEL`."""
    verdicts = [False] * len(p_values)
    for passed, index in enumerate(np.argsort(p_values, kind="stable").tolist()):
        if p_values[index] * (len(p_values) - passed) > LEVEL:
            break
        verdicts[index] = True
    return verdicts


class Ranks(NamedTuple):
    """The best and the worst rank that the tests allow. They differ if no test tells an entry from some other."""

    first: int
    last: int


def rank_ranges(count: int, leads: Mapping[tuple[int, int], float]) -> list[Ranks]:
    """For `count` entries. `leads` has the p-value of each pair, under the leader's number and the other's."""
    verdicts = [pair for pair, sure in zip(leads, significant(list(leads.values())), strict=True) if sure]
    beats = Counter(better for better, _ in verdicts)
    beaten_by = Counter(worse for _, worse in verdicts)
    return [Ranks(first=1 + beaten_by[each], last=count - beats[each]) for each in range(count)]


def rank_range_figure(first: int | None, last: int | None) -> str:
    """Such as "1", or "2–4" for a tie."""
    return "–" if first is None else str(first) if first == last else f"{first}–{last}"
