"""A result's bounds in words: what each assumes, what it is made of, and whether it held."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.results.bounds import ContractionBound, PredictedBound
from leaderboards.results.episode import errors_of
from leaderboards.results.result import Result
from leaderboards.results.wording import figure, percent
from magswarm_env.base.statistics import CONFIDENCE

ASSUMPTIONS = {
    "sampled": "The episodes are independent, and the policy was fixed before they were drawn. "
    "Tested on other episodes.",
    "predicted": "The loop is linear near its target and nothing saturates there; the sensors' noise is Gaussian; the "
    "ripple's changes from hold to hold are white; and the extremes of start, slope and gain are the worst cases. "
    "Tested on the scored episodes.",
    "contraction": "The policy follows the law that it declares, and departs from it no further than in 59 calibration "
    "episodes. Tested on the scored episodes.",
}


class Certificate(NamedTuple):
    """One bound on one kind of error.

    Attributes:
        name: A key of `ASSUMPTIONS`.
        kind: Of the error.
        bound: [m, rad].
        ratio: The bound over the worst scored episode; None if that failed or was zero.
        status: "held" or "refuted", or "untested" where there are no other episodes.
        detail: What it claims and what it is made of, in a line.
    """

    name: str
    kind: Kind
    bound: float
    ratio: float | None
    status: str
    detail: str


def _predicted_detail(bound: PredictedBound, kind: Kind, errors: list[float]) -> str:
    parts = (f"{name} {figure(getattr(bound, name), kind.unit)}" for name in ("noise", "forces", "ripple", "approach"))
    over = f"{sum(error > bound.bound for error in errors)} of {len(errors)} were over"
    return f"{100 * bound.probability:g}% of episodes; {over}; {', '.join(parts)}"


def _contraction_detail(bound: ContractionBound, kind: Kind) -> str:
    budget = bound.budget
    detail = (
        f"α {budget.contraction:.3g} /s, Λ {budget.convergence:.3g} /s; budget {figure(budget.departure, kind.unit)}/s²"
    )
    if bound.items:
        parts = (
            f"{name.replace('_', ' ')} {figure(size, kind.unit)}/s²" for name, size in bound.items if size is not None
        )
        detail += f": {', '.join(parts)}"
    if bound.overstated:
        detail += f"; the policy showed only {max(bound.response or 0, 0):.1%} of the gains that it declares"
    return detail


def _sampled_verdict(result: Result, kind: Kind) -> tuple[str, str]:
    """The status and the detail."""
    claim = f"{percent(result.coverage)} of episodes, with {CONFIDENCE:.0%} confidence"
    if not result.unscored:
        return "untested", claim
    tested = f"{result.unscored_over(kind)} of {len(result.unscored)} others were over"
    return "refuted" if result.is_refuted(kind) else "held", f"{claim}; {tested}"


def certificates(result: Result) -> Iterator[Certificate]:
    """Every bound that a result has."""
    for kind in free_kinds(result.task):
        errors = errors_of(result.episodes, kind)
        found = []
        if (sampled := result.sampled(kind)) is not None:
            found.append(("sampled", sampled, *_sampled_verdict(result, kind)))
        if predicted := result.predicted and kind.of(result.predicted):
            found.append(("predicted", predicted.bound, predicted.status, _predicted_detail(predicted, kind, errors)))
        if contraction := result.contraction and kind.of(result.contraction):
            found.append(("contraction", contraction.bound, contraction.status, _contraction_detail(contraction, kind)))
        worst = max(errors)
        for name, bound, status, detail in found:
            yield Certificate(name, kind, bound, bound / worst if 0 < worst < math.inf else None, status, detail)
