"""One lane's quadratic program, and its solution by DAQP, a dual active-set solver."""

import math
from typing import NamedTuple

import daqp
import numpy as np

from magswarm_env.base.checks import Array

_INTRUSION = 1e4  # the weight of a zone's slack, beside the greatest of the cost
_SPLIT = 1e-4  # the weight of pushing both ways at once, which keeps the program strictly convex
_MOST_ITERATIONS = 2000
_UNBOUNDED = 1e30
_OPTIMAL = 1  # DAQP's flag


class Program(NamedTuple):
    """Minimise `½ x·H x + g·x` with `lower ≤ x ≤ upper`, `zones @ x ≥ least` and `joules · |x| ≤ allowance`.

    Zero lies between the bounds. The zones share one costly slack, so that a body which is already inside one is led
    out, and so every program is feasible.
    """

    hessian: Array
    gradient: Array
    lower: Array
    upper: Array
    zones: Array
    least: Array
    joules: Array
    allowance: float


def _split(program: Program) -> Program:
    """The same over x's positive and negative parts, with the energy as a last linear row."""
    costliest = max(program.joules.max(), 1e-300)
    spending = np.tile(program.joules, 2) / costliest
    return program._replace(
        hessian=np.kron([[1 + _SPLIT, _SPLIT - 1], [_SPLIT - 1, 1 + _SPLIT]], program.hessian),
        gradient=np.concatenate([program.gradient, -program.gradient]),
        lower=np.zeros(len(spending)),
        upper=np.concatenate([program.upper, -program.lower]),
        zones=np.vstack([np.hstack([program.zones, -program.zones]), -spending]),
        least=np.append(program.least, -program.allowance / costliest),
    )


def _priced_part(program: Program, priced: Array, x: Array) -> Program:
    """The same over the `priced` entries, with the others fixed at those of `x`."""
    fixed = np.where(priced, 0.0, x)
    return program._replace(
        hessian=program.hessian[np.ix_(priced, priced)],
        gradient=(program.gradient + program.hessian @ fixed)[priced],
        lower=program.lower[priced],
        upper=program.upper[priced],
        zones=program.zones[:, priced],
        least=program.least - program.zones @ fixed,
        joules=program.joules[priced],
    )


def solve(program: Program) -> Array | None:
    """The best x, or None if the solver fails.

    The energy doubles the unknowns, so it is brought in only if the best x without it overspends. Entries that cost
    no energy then keep their values, which is still best if no term ties them to the others, as with wheels.
    """
    largest = np.maximum(program.upper, -program.lower)
    reachable = np.abs(program.zones) @ largest > -program.least
    program = program._replace(zones=program.zones[reachable], least=program.least[reachable])
    zones = len(program.least)
    x = _solve_linear(program, zones)
    if x is None or program.joules @ np.abs(x) <= program.allowance:
        return x
    priced = program.joules > 0
    parts = _solve_linear(_split(_priced_part(program, priced, x)), zones)
    if parts is None:
        return None
    positive, negative = parts.reshape(2, -1)
    x[priced] = positive - negative
    return x


def _solve_linear(program: Program, zones: int) -> Array | None:
    """With its bounds and rows alone. The first rows are `zones`, which have the slack."""
    slack = len(program.gradient)
    hessian = np.zeros((slack + 1, slack + 1))
    hessian[:slack, :slack] = program.hessian
    hessian[slack, slack] = 1.0
    rows = np.zeros((len(program.least), slack + 1))
    rows[:, :slack] = program.zones
    rows[:zones, slack] = 1 / math.sqrt(_INTRUSION * program.hessian.diagonal().max())
    x, _, flag, _ = daqp.solve(
        hessian,
        np.append(program.gradient, 0.0),
        rows,
        np.concatenate([program.upper, np.full(1 + len(rows), _UNBOUNDED)]),
        np.concatenate([program.lower, [0.0], program.least]),
        iter_limit=_MOST_ITERATIONS,
    )
    if flag != _OPTIMAL or not np.isfinite(x).all():
        return None
    return x[:slack]
