"""Which starts and hidden draws go with a policy's worst episodes."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from leaderboards.results.episode import to_digits
from magswarm_env.base.checks import Array, Frozen
from magswarm_env.base.statistics import average_ranks

_FALSE_ALARM = 0.01  # the chance that a run names any draw, if none matters; by Bonferroni's rule
_MOST_NAMED = 3
_WORST_SHARE = 0.1


class WorstDraw(Frozen):
    """A draw that the episodes' scores depend on. That does not show it to be a cause.

    Attributes:
        name: As in a trace, such as "mass[1]". One of the start's begins with "start.".
        side: Where it lies in the worse episodes: "high", "low", or "far from its middle" on either side.
        correlation: The rank correlation of the score with how far the draw lies to that side.
        worst: Its least and its largest value in the worst tenth of the episodes, in SI.
        span: Likewise in all of them.
    """

    name: str
    side: Literal["high", "low", "far from its middle"]
    correlation: Annotated[float, Field(ge=0, le=1)]
    worst: tuple[float, float]
    span: tuple[float, float]


def _correlation(values: Array, score_ranks: Array) -> float:
    ranks = average_ranks(values)
    return float(np.corrcoef(ranks, score_ranks)[0, 1]) if np.ptp(ranks) else 0.0


def _ends(values: Array) -> tuple[float, float]:
    return to_digits(values.min(), 3), to_digits(values.max(), 3)


def worst_draws(draws: Mapping[str, Array], scores: Array) -> tuple[WorstDraw, ...]:
    """Of `draws`, each (episodes,), those whose correlation with the `scores` is beyond chance."""
    varied = {name: values for name, values in draws.items() if np.ptp(values)}
    ranks = average_ranks(scores)
    if not (varied and np.ptp(ranks)):
        return ()
    least = NormalDist().inv_cdf(1 - _FALSE_ALARM / (3 * len(varied))) / math.sqrt(len(scores) - 1)
    worst = np.argsort(scores)[-math.ceil(_WORST_SHARE * len(scores)) :]
    found = []
    for name, values in varied.items():
        rising = _correlation(values, ranks)
        outward = _correlation(np.abs(values - np.median(values)), ranks)
        sides = {"high": rising, "low": -rising, "far from its middle": outward}
        side = max(sides, key=sides.__getitem__)
        if sides[side] > least:
            figures = {"correlation": round(sides[side], 2), "worst": _ends(values[worst]), "span": _ends(values)}
            found.append(WorstDraw.model_validate({"name": name, "side": side, **figures}))
    return tuple(sorted(found, key=lambda draw: -draw.correlation)[:_MOST_NAMED])
