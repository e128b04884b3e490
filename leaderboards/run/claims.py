"""The bounds that a result holds beside the sampled one, and the unscored episodes."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from baselines import Rates
from leaderboards.bounds.items import ITEMS, MODEL_ITEMS, declared_models
from leaderboards.bounds.law import LawTerms, declared_rates
from leaderboards.bounds.predicted import predict
from leaderboards.bounds.probe import response
from leaderboards.entries.built import BuiltPolicy
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.windows import budget_lead
from leaderboards.results.bounds import ContractionBound, Items, Predicted
from leaderboards.results.episode import Episode, errors_of
from leaderboards.results.result import Contraction
from leaderboards.run.episodes import Outcome
from magswarm_env import Task
from magswarm_env.base.checks import Frozen


class Analysis(Frozen):
    """What is learned of a policy from the laws that it declares.

    Attributes:
        rates: Of the law for its contraction bound, if it has one.
        models: How many stages of coil model it names, each of which is an item of its budget.
        response: See `probe.response`.
        predicted: Not yet tested on episodes.
    """

    rates: Rates | None = None
    models: int = 0
    response: dict[Kind, float] = Field(default_factory=dict)
    predicted: Predicted | None = None


def analyse(built: BuiltPolicy, details: bool | None = True) -> Analysis:
    """`details` is as for `evaluate`."""
    rates = declared_rates(built.task, built.policy)
    return Analysis(
        rates=rates,
        models=len(declared_models(built.task, built.policy)) if rates else 0,
        response=response(built, rates) if rates else {},
        predicted=predict(built, details),
    )


def _tested(predicted: Predicted | None, scored: Sequence[Episode]) -> Predicted | None:
    if predicted is None:
        return None
    present = {kind: bound for kind in Kind if (bound := kind.of(predicted))}
    return predicted.replace(**{kind.value: bound.tested(errors_of(scored, kind)) for kind, bound in present.items()})


def _counted(
    task: Task, kind: Kind, bound: ContractionBound | None, scored: Sequence[Outcome]
) -> ContractionBound | None:
    """With the counts of the episodes that break its budgets. One that failed has broken both."""
    if bound is None:
        return None
    measured = [outcome.budgets[kind] for outcome in scored if outcome.budgets]
    lead = budget_lead(task)
    kept_plain = sum(bound.budget.covers(each.plain) for each in measured)
    kept_split = sum(bool(each.split.bound(lead) <= bound.bound) for each in measured)
    return bound.replace(broke_budget=len(scored) - kept_plain, broke_split=len(scored) - kept_split)


class Claims(Frozen):
    """The fields of a `Result` that need no scored episode."""

    contraction: Contraction | None = None
    predicted: Predicted | None = None
    held_out: tuple[Episode, ...] = ()

    def tested(self, task: Task, scored: Sequence[Outcome]) -> "Claims":
        """With the statuses that these episodes give."""
        episodes = [outcome.episode for outcome in scored]
        if contraction := self.contraction:
            counted = contraction.replace(**{k.value: _counted(task, k, k.of(contraction), scored) for k in Kind})
            contraction = counted.replace(**{kind.value: counted.tested(kind, episodes) for kind in Kind})
        return self.replace(contraction=contraction, predicted=_tested(self.predicted, episodes))


def _contraction_bound(task: Task, kind: Kind, analysis: Analysis, unscored: Sequence[Outcome]) -> ContractionBound:
    lead = budget_lead(task)
    plains = [outcome.budgets[kind].plain for outcome in unscored]
    budget = plains[0].replace(**{name: max(getattr(each, name) for each in plains) for name in LawTerms._fields})
    split = max((outcome.budgets[kind].split for outcome in unscored), key=lambda each: float(each.bound(lead)))
    largest = np.max([outcome.items[kind] for outcome in unscored if outcome.items], axis=0)
    items = dict(zip(ITEMS, largest, strict=True)) | dict.fromkeys(MODEL_ITEMS[analysis.models :])
    return ContractionBound(
        budget=budget,
        split=split,
        bound=float(split.bound(lead)),
        status="not tested",
        items=Items.model_validate(items),
        response=analysis.response.get(kind),
    )


def make_claims(task: Task, unscored: Sequence[Outcome], analysis: Analysis) -> Claims:
    """No status in them has been tested yet."""
    episodes = tuple(outcome.episode for outcome in unscored)
    if analysis.rates is None:
        return Claims(held_out=episodes, predicted=analysis.predicted)
    kinds = free_kinds(task) if all(outcome.budgets for outcome in unscored) else []
    bounds = {kind: _contraction_bound(task, kind, analysis, unscored) for kind in kinds}
    contraction = Contraction(
        calibration=episodes, position=bounds.get(Kind.POSITION), attitude=bounds.get(Kind.ATTITUDE)
    )
    return Claims(contraction=contraction, predicted=analysis.predicted)
