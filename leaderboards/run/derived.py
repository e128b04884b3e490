"""Hold what a result derives from its episodes, the curves and the bounds, against the same from a replay.

Each either matches, or is tested. A figure that is the largest or the median over some episodes is wrong if too many of
the replayed ones exceed it. One that no noise enters must be near.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from leaderboards.bounds.items import ITEMS
from leaderboards.bounds.law import LawTerms
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.windows import budget_lead
from leaderboards.results.agreement import ERRORS, Margin, is_understated
from leaderboards.results.bounds import ContractionBound, PredictedBound
from leaderboards.results.result import Result
from leaderboards.results.wording import figure
from leaderboards.run.claims import Claims
from leaderboards.run.episodes import Outcome
from leaderboards.run.report import Report
from leaderboards.run.rows import curve_points, curves_of
from magswarm_env.base.statistics import LEAST_EPISODES

_ALIKE = 1e-3  # of two bounds or curves. A curve is stored to four digits.
_NEAR = 0.03  # of a figure that no noise enters
_NEAR_MARGIN = 0.2
_BUDGETS = Margin(_NEAR, 1e-12)
_UNDERSTATED = "more of the replayed episodes exceed it than chance allows"


def _alike(stored: Any, found: Any, floor: float = 1e-12) -> bool:
    """Of two dumps of records. What an older format did not store is not compared."""
    if isinstance(stored, dict) and isinstance(found, dict):
        # The items of a budget are differences, so their rounding goes with the size of the whole.
        floor = _ALIKE * stored["budget"]["departure"] + floor if "budget" in stored else floor
        return all(_alike(value, found.get(key), floor) for key, value in stored.items())
    if isinstance(stored, tuple) and isinstance(found, tuple):
        return len(stored) == len(found) and all(_alike(*pair, floor) for pair in zip(stored, found, strict=True))
    if isinstance(stored, float) and isinstance(found, float):
        return math.isclose(stored, found, rel_tol=_ALIKE, abs_tol=floor)
    return bool(stored == found)


def _curves_understated(result: Result, outcomes: Sequence[Outcome]) -> Iterator[bool]:
    for kind in free_kinds(result.task):
        points = curve_points(result.task, outcomes, kind)
        count = len(points)
        margin = Margin(ERRORS.share, ERRORS.floor * kind.tolerance(result.task))
        curve = result.curves[kind.value]
        for line, rank in ((curve.median, count // 2 + 1), (curve.worst, count)):
            stored = ((value, found) for value, found in zip(line, points.T, strict=True) if value is not None)
            yield from (is_understated(value, rank, count, found, margin) for value, found in stored)


def check_curves(result: Result, outcomes: Sequence[Outcome], report: Report) -> None:
    needed = [episode.seed for episode in result.episodes[:LEAST_EPISODES]]
    if [outcome.episode.seed for outcome in outcomes[: len(needed)]] != needed:
        report.skip("the curves, which need the first episodes to be replayed")
    elif result.curves:
        found = curves_of(result.task, outcomes)
        if all(_alike(curve.model_dump(), found[kind].model_dump()) for kind, curve in result.curves.items()):
            report.check(True, "the curves replay")
        else:
            understated = any(_curves_understated(result, outcomes))
            report.differs(
                "the curves differ from those of the replayed episodes", "they are too low" * understated or None
            )


def _comparable(bound: ContractionBound | PredictedBound, result: Result, whole: bool) -> dict[str, Any]:
    """The fields of a bound that a replay, `whole` or in part, can derive again for this version of a result."""
    if result.version < 3:
        return bound.model_dump(include={"budget", "items", "response"} if result.version > 1 else {"budget"})
    counts = set() if whole else {"broke_budget", "broke_split"}
    return bound.model_dump(exclude={"status", *counts})  # the audit has checked that


def _predicted_objection(stored: PredictedBound, found: PredictedBound) -> str | None:
    parts = ("bound", "noise", "forces", "ripple", "approach")
    near = all(abs(getattr(stored, part) - getattr(found, part)) <= _NEAR * found.bound for part in parts)
    pairs = zip(stored.margins or (), found.margins or (), strict=False)
    near &= all(math.isclose(then or 0, now or 0, rel_tol=_NEAR_MARGIN) for (_, then), (_, now) in pairs)
    return None if near else "no noise enters it, so rounding cannot explain that"


def _maxima(
    result: Result, stored: ContractionBound, kind: Kind, unscored: Sequence[Outcome]
) -> Iterator[tuple[float, list[float], float]]:
    """Each figure that is the largest over some unscored episodes, theirs in the replay, and a size that is nothing."""
    budgets = [outcome.budgets[kind] for outcome in unscored]
    for name in LawTerms._fields:
        yield getattr(stored.budget, name), [getattr(each.plain, name) for each in budgets], 0.0
    if stored.split:
        yield stored.bound, [float(each.split.bound(budget_lead(result.task))) for each in budgets], 0.0
    items = np.array([outcome.items[kind] for outcome in unscored if outcome.items])
    for name, found in zip(ITEMS, items.T, strict=True):
        if (value := getattr(stored.items, name, None)) is not None:
            yield value, found.tolist(), _ALIKE * stored.budget.departure


def _contraction_objection(
    result: Result, stored: ContractionBound, found: ContractionBound, kind: Kind, unscored: Sequence[Outcome]
) -> str | None:
    def law(bound: ContractionBound) -> list[float]:
        rates = [rate for each in (bound.budget, bound.sharpest) for rate in (each.contraction, each.convergence)]
        return rates + [bound.response or 0.0] * (result.version > 1)

    if not np.allclose(law(stored), law(found), rtol=_NEAR):
        return "it is for another law than the policy's"
    for value, own, floor in _maxima(result, stored, kind, unscored):
        if is_understated(value, len(own), len(own), np.array(own), _BUDGETS._replace(floor=floor + _BUDGETS.floor)):
            return _UNDERSTATED
    return None


def _check_bound(
    result: Result, name: str, kind: Kind, claims: Claims, unscored: Sequence[Outcome], whole: bool, report: Report
) -> None:
    stored, found = (getattr(getattr(each, name), kind, None) for each in (result, claims))
    what = f"derived again, the {name} bound on the {kind}"
    if stored is None or found is None:
        if stored is not found:
            # An unscored episode that fails on one machine alone leaves that one without a contraction bound.
            by_failure = name == "contraction" and result.contraction and claims.contraction
            absence = "it is missing from the file" if found else "the policy has none"
            report.differs(f"{what} differs", None if by_failure else absence)
    elif _alike(_comparable(stored, result, whole), _comparable(found, result, whole)):
        report.check(True, f"{what} is the same")
    elif name == "predicted":
        report.differs(f"{what} differs: {figure(found.bound, kind.unit)} here", _predicted_objection(stored, found))
    else:
        objection = _contraction_objection(result, stored, found, kind, unscored)
        report.differs(f"{what} differs: {figure(found.bound, kind.unit)} here", objection)


def check_bounds(result: Result, claims: Claims, unscored: Sequence[Outcome], whole: bool, report: Report) -> None:
    """`claims` are those of a replay, with its `unscored` episodes. It was of all the scored ones if it is `whole`."""
    if result.contraction and not whole:
        report.skip("how many scored episodes keep the contraction budget")
    names = ["contraction"]
    # Earlier versions predicted by other methods, which gave up on other loops. But they always said so.
    if result.version > 3 or (result.version > 1 and result.predicted is None):
        names.append("predicted")
    elif result.predicted:
        report.skip("its predicted bound, which is " + ("withdrawn" if result.version < 3 else "by an earlier method"))
    for name in names:
        for kind in Kind:
            _check_bound(result, name, kind, claims, unscored, whole, report)
