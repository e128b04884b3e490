"""The law that a policy declares, and how far a motion departs from it."""

from typing import NamedTuple

from baselines import Rates
from leaderboards.metrics.kinds import Kind
from leaderboards.results.claims import allows_contraction
from magswarm_env import Task
from magswarm_env.base.checks import Array


class LawRates(NamedTuple):
    """α and Λ for one kind of error [1/s]."""

    contraction: float
    convergence: float


def rates_for(rates: Rates, kind: Kind) -> LawRates:
    if kind is Kind.POSITION:
        return LawRates(rates.contraction, rates.convergence)
    return LawRates(rates.attitude_contraction, rates.attitude_convergence)


def declared_rates(task: Task, policy: object) -> Rates | None:
    """None also where the bound cannot be made."""
    rates = getattr(policy, "rates", None)
    return rates if isinstance(rates, Rates) and allows_contraction(task) else None


class LawTerms(NamedTuple):
    """Each is (lanes, samples, ...): the departure at every inner sample, and the others at the first of those."""

    departure: Array
    error: Array
    composite: Array


def law_terms(errors: Array, spacing: float, contraction: float, convergence: float) -> LawTerms:
    """Of `errors` (lanes, samples, ...), which are `spacing` [s] apart. Derivatives are central differences."""
    before, error, after = errors[:, :-2], errors[:, 1:-1], errors[:, 2:]
    rate = (after - before) / (2 * spacing)
    bend = (after - 2 * error + before) / spacing**2
    departure = bend + (contraction + convergence) * rate + contraction * convergence * error
    return LawTerms(departure, error[:, :1], rate[:, :1] + convergence * error[:, :1])
