"""Whether two flights of the same episodes can both be true.

A quantised sensor turns a last digit into another reading, so two processors fly different episodes from one seed. If
both are true, each seed is as likely to come out better in one as in the other, and every test here rests on that.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from leaderboards.metrics.kinds import Kind
from leaderboards.results.episode import Episode, measured, scores, values_of
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.base.statistics import too_many_above

# The chance that each kind of test rejects a true row. A row gets one of the first, under 50 of the second and under
# 500 of the third, which leaves three parts in 10,000 for the tests of its score on other seeds.
SCORE_LEVEL = 5e-4
METRIC_LEVEL = 2e-6
_FIGURE_LEVEL = 1e-7

_SHARES = np.array([[0.6], [0.75], [0.9], [1.0]])  # of the seeds that may favour one side, if the two differ


class Margin(NamedTuple):
    """A difference counts against a row only beyond this `share` of a value, plus this `floor`."""

    share: float
    floor: float = 0.0

    def above(self, values: Array | float) -> Array | float:
        return values * (1 + self.share) + self.floor


ERRORS = Margin(0.01, 1e-3)  # in tolerances
# The other metrics may be stored to three digits, and older releases billed a hold's power at the waves' mean.
_OTHERS = Margin(0.03, 1e-12)


def chance_of_lying_below(first: Array, second: Array, margin: Margin) -> float:
    """A p-value for `first` (pairs,) being below `second`, in all pairs or only in the largest.

    The pairs are taken from the largest down, and the evidence is the greatest likelihood ratio on the way, which by
    Ville's inequality passes 1/p with a chance of at most p. A pair counts for the other side from a fifth of the
    margin on, so the test also holds if all values have drifted by two fifths of it, as another integrator may cause.
    """
    below = second > margin.above(first)
    above = first > Margin(margin.share / 5, margin.floor / 5).above(second)
    order = np.argsort(-np.maximum(first, second), kind="stable")
    signs = below[order][(below | above)[order]]
    with np.errstate(divide="ignore", over="ignore"):
        ratios = np.exp(np.cumsum(np.log(2 * np.where(signs, _SHARES, 1 - _SHARES)), axis=1))
        return 1 / float(ratios.mean(axis=0).max(initial=1.0))


def chance_in_words(p_value: float) -> str:
    return f"p = {p_value:.2g}" if p_value >= 1e-9 else "p < 1e-9"


def figures_of(task: Task, episodes: Sequence[Episode]) -> dict[str, Array]:
    """By name, what is compared of each episode. The score and the errors are in tolerances."""
    found = {metric.name: values_of(episodes, metric) for metric in measured(episodes)}
    for kind in Kind:
        found[f"{kind}_error"] /= kind.tolerance(task)
    found["steps"] = np.array([episode.steps for episode in episodes], float)
    found["collisions"] = np.array([episode.ending == "collision" for episode in episodes], float)
    return {"score": scores(task, episodes)} | found


def disagreement(
    stored: Mapping[str, Array], found: Mapping[str, Array], score_level: float = SCORE_LEVEL
) -> str | None:
    """In words, the first of two flights' `figures_of` that a paired test tells apart. None if they agree."""
    for name in (name for name in stored if name in found):
        margin = ERRORS if name == "score" or name.endswith("_error") else _OTHERS
        tests = {
            "lower": (stored[name], found[name], score_level if name == "score" else METRIC_LEVEL),
            "higher": (found[name], stored[name], METRIC_LEVEL),
        }
        for side, (first, second, level) in tests.items():
            if (chance := chance_of_lying_below(first, second, margin)) <= level:
                what = "errors" if name == "score" else f"figures for {name.replace('_', ' ')}"
                return f"the stored {what} are {side} than chance allows ({chance_in_words(chance)})"
    return None


def is_understated(stored: float, rank: int, count: int, found: Array, margin: Margin) -> bool:
    """Whether too many of the `found` values exceed what is `stored` as the `rank`-th smallest of `count` like them."""
    over = int(np.count_nonzero(found > margin.above(stored)))
    return bool(over) and over >= too_many_above(rank, count, len(found), _FIGURE_LEVEL)
