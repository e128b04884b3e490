"""Measure the budgets of the contraction bound: the plain one, and the one that is split by time scale."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from baselines import Rates
from leaderboards.bounds.law import LawRates, LawTerms, law_terms, rates_for
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.metric import Step
from leaderboards.metrics.windows import budget_lead, budget_step, hold_parts
from leaderboards.results.bounds import Budget, SplitBudget, split_weights
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.kernels.threads import share

_FAST_PERIODS = 2  # of the slowest carrier: the width of the filter that takes out the ripple
_CACHED_SAMPLES = 2**16
_SLOW_CONSTANTS = 3  # of the law's time constants: the width of the filter that leaves the slow part


class Budgets(NamedTuple):
    """The least budgets that one episode keeps, for one kind of error. A run holds many, so they are bare numbers."""

    rates: LawRates
    terms: tuple[float, ...]
    parts: tuple[float, ...]

    @property
    def plain(self) -> Budget:
        return Budget(**self.rates._asdict(), **dict(zip(LawTerms._fields, self.terms, strict=True)))

    @property
    def split(self) -> SplitBudget:
        return SplitBudget(**self.rates._asdict(), **dict(zip(Split._fields, self.parts, strict=True)))


def _smoothed(values: Array, width: int) -> Array:
    """A moving mean along axis 1, which near either end gives way to the straight line that fits best there."""
    half = min(width // 2, (values.shape[1] - 1) // 2)
    if not half:
        return values
    size = 2 * half + 1
    sums = np.cumsum(values, axis=1)
    inner = sums[:, size - 1 :].copy()
    inner[:, 1:] -= sums[:, :-size]
    inner /= size
    offsets = np.arange(-half, half + 1.0)
    first, last = (
        np.einsum("s,lsc->lc", offsets, end) / (offsets @ offsets) for end in (values[:, :size], values[:, -size:])
    )
    before = inner[:, :1] + offsets[:half, None] * first[:, None]
    after = inner[:, -1:] + offsets[half + 1 :, None] * last[:, None]
    return np.concatenate([before, inner, after], axis=1)


class Split(NamedTuple):
    """`departure = slow + d(medium)/dt + d²(fast)/dt²`, each (lanes, samples, coordinates).

    `error` and `composite` (lanes, 1, coordinates) are those at the first sample, less what `medium` and `fast` hold.
    """

    slow: Array
    medium: Array
    fast: Array
    error: Array
    composite: Array


def split(terms: LawTerms, spacing: float, rates: LawRates, fast_time: float) -> Split:
    """Any split of this form gives a true bound. Moving means over `fast_time` [s], and over the law's own time scale,
    give a sharp one."""
    lanes, _, coordinates = terms.departure.shape
    nothing = np.zeros((lanes, 1, coordinates))
    # Sums whose central second difference is the departure, with one more sample at each end.
    once = np.concatenate([nothing, np.cumsum(terms.departure, axis=1) * spacing], axis=1)
    twice = np.concatenate([nothing, np.cumsum(once, axis=1) * spacing], axis=1)
    fast_width = round(fast_time / spacing)
    fast = twice - _smoothed(_smoothed(twice, fast_width), fast_width)
    fast_rate = np.diff(fast, axis=1) / spacing
    speed = once - fast_rate
    trend = _smoothed(speed, round(_SLOW_CONSTANTS / math.sqrt(rates.contraction * rates.convergence) / spacing))
    medium = speed - trend
    held = (fast_rate[:, :2] + medium[:, :2]).mean(axis=1, keepdims=True) - rates.contraction * fast[:, 1:2]
    return Split(np.diff(trend, axis=1) / spacing, medium, fast, terms.error - fast[:, 1:2], terms.composite - held)


class BudgetMeter:
    """Keeps the true errors of a batch of simulated episodes through their second half."""

    def __init__(self, task: Task, rates: Rates, lanes: int) -> None:
        self._task = task
        self._rates = rates
        self._parts = hold_parts(task)
        self._free = {kind: task.edge_slides if kind is Kind.POSITION else task.turns for kind in free_kinds(task)}
        samples = (task.steps - budget_step(task)) * self._parts + 1
        self._errors = {kind: np.zeros((lanes, samples, free.sum())) for kind, free in self._free.items()}

    def take(self, hold: Step) -> None:
        first = (hold.step - budget_step(self._task)) * self._parts
        if first >= 0 and len(hold.live):
            for kind, errors in self._errors.items():
                # A hold's last sample gives way to the next one's first, which is where the simulator went on from.
                errors[hold.live, first : first + self._parts + 1] = kind.of(hold.path)[:, :, self._free[kind]]

    def budgets(self) -> dict[Kind, list[Budgets]]:
        """For each lane. Those of a lane that failed mean nothing."""
        return {kind: self._of_all_lanes(kind) for kind in self._errors}

    def _of_all_lanes(self, kind: Kind) -> list[Budgets]:
        """A few lanes at a time, whose arrays then stay in the processor's cache."""
        errors = self._errors[kind]
        size = 1 + _CACHED_SAMPLES // errors[0].size
        blocks: list[list[Budgets]] = [[] for _ in range(0, len(errors), size)]

        def work(part: slice) -> None:
            for block in range(len(blocks))[part]:
                blocks[block] = self._budgets(kind, errors[block * size : (block + 1) * size])

        share(work, len(blocks), 1)
        return list(itertools.chain.from_iterable(blocks))

    def _budgets(self, kind: Kind, errors: Array) -> list[Budgets]:
        task = self._task
        rates = rates_for(self._rates, kind)
        spacing = task.hold / self._parts
        starts = np.flatnonzero(np.diff(np.nonzero(self._free[kind])[0], prepend=-1))

        def largest(values: Array) -> Array:
            """(lanes, edges or bodies) the greatest length over the samples."""
            squares = values**2 if len(starts) == values.shape[2] else np.add.reduceat(values**2, starts, axis=2)
            return np.sqrt(squares.max(axis=1))

        terms = law_terms(errors, spacing, *rates)
        # Where two holds meet, a difference shows the integrator's own error as well, so the plain form leaves it out.
        inside = np.arange(1, terms.departure.shape[1] + 1) % self._parts > 0
        plain = np.stack(
            [largest(each).max(axis=1) for each in terms._replace(departure=terms.departure[:, inside])], 1
        )
        fast_time = _FAST_PERIODS * 2 * math.pi / min(task.carriers) if task.fidelity == "resolved" else 0.0
        parts = np.stack([largest(each) for each in split(terms, spacing, rates, fast_time)], axis=2)
        worst = (parts @ split_weights(*rates, budget_lead(task))).argmax(axis=1)
        return [
            Budgets(rates, tuple(own.tolist()), tuple(each[item].tolist()))
            for own, each, item in zip(plain, parts, worst, strict=True)
        ]
