"""A result's bounds in words: what each assumes, what it is made of, and whether it held."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.windows import budget_lead
from leaderboards.results.bounds import PLAIN_FIGURES, ContractionBound, Limit, Margins, PredictedBound
from leaderboards.results.episode import errors_of
from leaderboards.results.result import Result
from leaderboards.results.wording import figure, percent
from magswarm_env.base.statistics import CONFIDENCE, has_power, too_many_fresh

ASSUMPTIONS = {
    "sampled": "The episodes are independent, and the policy was fixed before they were drawn. "
    "Tested on other episodes.",
    "predicted": "The sensors' noise is Gaussian, and goes through the loop's linear form. What that form leaves out "
    "is no more than under noise that takes the loop to this bound. Tested on the scored episodes.",
    "contraction": "Every episode that departs from the policy's declared law by no more than a budget keeps it. The "
    "budget is a tolerance limit from the unscored episodes, split by time scale. Tested on the scored episodes.",
    "plain": "The contraction bound in the paper's form, which takes every departure for a steady force.",
}


class BoundSummary(NamedTuple):
    """One bound on one kind of error.

    Attributes:
        name: A key of `ASSUMPTIONS`.
        kind: Of the error.
        bound: [m, rad].
        ratio: The bound over the worst scored episode; None if that failed or was zero.
        status: A `Status`; or "withdrawn", for a predicted bound from before version 3.
        detail: What it claims and what it is made of, in a line.
    """

    name: str
    kind: Kind
    bound: float
    ratio: float | None
    status: str
    detail: str


class _Found(NamedTuple):
    name: str
    bound: float
    status: str
    detail: str


def _predicted_detail(bound: PredictedBound, kind: Kind, errors: list[float]) -> str:
    parts = (f"{name} {figure(getattr(bound, name), kind.unit)}" for name in ("noise", "forces", "ripple", "approach"))
    over = f"{sum(error > bound.bound for error in errors)} of {len(errors)} were over"
    return f"{100 * bound.probability:g}% of episodes; {over}; {', '.join(parts)}{_margins(bound.margins)}"


def _margins(margins: Margins | None) -> str:
    if margins is None:
        return ""
    found = [f"{margins.gain:.2g} times the gain"] if margins.gain else []
    found += [f"{math.degrees(margins.phase):.0f}° of phase"] if margins.phase else []
    found += [f"{margins.delay:.2g} s of delay"] if margins.delay else []
    return f"; margins: {', '.join(found) or 'none found'}"


def _kept(limit: Limit, broken: int | None, count: int) -> str:
    kept = "the budget was not checked" if broken is None else f"{count - broken} of {count} kept the budget"
    return f"{percent(limit.coverage)} of episodes, with {CONFIDENCE:.0%} confidence; {kept}"


def _plain_detail(bound: ContractionBound, kind: Kind, known: int, count: int) -> str:
    kept = _kept(Limit(known, PLAIN_FIGURES), bound.broke_budget, count)
    items = [(name.replace("_", " "), size) for name, size in bound.items or () if size is not None]
    itemised = "".join(f"; {name} {figure(size, kind.unit)}/s²" for name, size in items)
    return f"{kept} of {figure(bound.budget.departure, kind.unit)}/s²{itemised}"


def _contraction(result: Result, bound: ContractionBound, kind: Kind, errors: list[float]) -> Iterator[_Found]:
    law = f"α {bound.budget.contraction:.3g} /s, Λ {bound.budget.convergence:.3g} /s"
    if bound.overstated:
        law += f", of which the policy showed only {max(bound.response or 0, 0):.1%}"
    lead = budget_lead(result.task)
    known = len(result.unscored)
    if bound.split:
        slow, medium, fast, *start_up = bound.split.parts(lead).tolist()
        sizes = {"slow": slow, "noise": medium, "ripple": fast, "start-up": sum(start_up)}
        parts = ", ".join(f"{name} {figure(size, kind.unit)}" for name, size in sizes.items())
        detail = f"{law}; {_kept(Limit(known, 1), bound.broke_split, len(errors))}; {parts}"
        yield _Found("contraction", bound.bound, bound.status, detail)
    plain = float(bound.budget.bound(lead))
    status = bound.plain_status(plain, errors, known)
    yield _Found("plain", plain, status, f"{law}; {_plain_detail(bound, kind, known, len(errors))}")


def _sampled(result: Result, bound: float, kind: Kind) -> _Found:
    claim = f"{percent(result.coverage)} of episodes, with {CONFIDENCE:.0%} confidence"
    if not (others := len(result.unscored)):
        return _Found("sampled", bound, "not tested", claim)
    refuting = too_many_fresh(others, len(result.episodes), result.wanted_coverage)
    passed = "held" if has_power(refuting, others, 1 - result.coverage) else "not tested"
    detail = f"{claim}; {result.unscored_over(kind)} of {others} others were over, and {refuting} would refute it"
    return _Found("sampled", bound, "refuted" if result.is_refuted(kind) else passed, detail)


def _predicted(result: Result, bound: PredictedBound, kind: Kind, errors: list[float]) -> _Found:
    if result.version < 3:
        return _Found("predicted", bound.bound, "withdrawn", "its method was false under some options: score it again")
    return _Found("predicted", bound.bound, bound.status, _predicted_detail(bound, kind, errors))


def certificates(result: Result) -> Iterator[BoundSummary]:
    """Every bound that a result has."""
    for kind in free_kinds(result.task):
        errors = errors_of(result.episodes, kind)
        found = []
        if (sampled := result.sampled(kind)) is not None:
            found.append(_sampled(result, sampled, kind))
        if predicted := result.predicted and kind.of(result.predicted):
            found.append(_predicted(result, predicted, kind, errors))
        if contraction := result.contraction and result.contraction.tested(kind, result.episodes):
            found += _contraction(result, contraction, kind, errors)
        worst = max(errors)
        for name, bound, status, detail in found:
            yield BoundSummary(name, kind, bound, bound / worst if 0 < worst < math.inf else None, status, detail)
