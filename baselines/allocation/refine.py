"""Lower the power of a pair's amplitudes while Newton's method holds the wrench, for a pack of problems."""

import numpy as np

from baselines.allocation.matrices import inner, rows_of, solve_normal
from baselines.allocation.problem import COMMAND, UNKNOWNS
from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula, load, load_all, store
from magswarm_env.kernels.jit import routine
from magswarm_env.kernels.vectors import add_scaled, dot, scale


def _linearise(problem: Array, x: list[Pack], rows: int) -> tuple[list[list[Pack]], list[Pack]]:
    """The Jacobian's rows, and the wrench that x gives."""
    j_sin, j_cos, k_sin, k_cos = ((x[i], x[i + 1], x[i + 2]) for i in range(0, UNKNOWNS, 3))
    jacobian = []
    wrench = []
    for r in range(rows):
        a = rows_of(load_all(problem, 9 * r, 9))
        by_j = [add_scaled(add_scaled(scale(a[0], k[0]), a[1], k[1]), a[2], k[2]) for k in (k_sin, k_cos)]
        jacobian.append([*by_j[0], *by_j[1], *(dot(a[w], j) for j in (j_sin, j_cos) for w in range(3))])
        wrench.append(dot(by_j[0], j_sin) + dot(by_j[1], j_cos))
    return jacobian, wrench


@formula
def _step(problem: Array, unknowns: Array, shrink: float, damping: float, used: tuple[int, ...]) -> None:
    """Shrink x by the fraction `shrink`, then go back to the linearised constraint by the shortest way.

    `used` has an entry for each row that is not all zeros, since a formula knows a tuple's length when it is compiled.
    """
    x = [load(unknowns, i) for i in range(UNKNOWNS)]
    jacobian, wrench = _linearise(problem, x, len(used))
    # The wrench is quadratic in x, so J x is twice it.
    missing = [load(problem, COMMAND + r) - (1.0 - 2.0 * shrink) * wrench[r] for r in range(len(used))]
    multipliers = solve_normal(jacobian, missing, damping)
    change = [inner([row[i] for row in jacobian], multipliers) - shrink * x[i] for i in range(UNKNOWNS)]
    trust = 1.0 / np.sqrt(1.0 + 2.0 * inner(change, change))  # near a singular Jacobian, a full step would overshoot
    for i in range(UNKNOWNS):
        store(unknowns, i, x[i] + trust * change[i])


@routine
def refine(problem: Array, unknowns: Array, rows: int, descents: int, corrections: int) -> None:
    """Improve `unknowns` (UNKNOWNS, 8): first for power, then for the wrench alone.

    Only the first `rows` of each problem are in use. Leaving out the others changes no bit, and saves most of the work.
    """
    for step in range(descents + corrections):
        # A half makes the descent a power iteration on (1 + M)/2, in which no mode changes sign.
        shrink = 0.5 if step < descents else 0.0
        damping = 1e-3 if step < descents else 1e-12
        if rows == 1:
            _step(problem, unknowns, shrink, damping, (0,))
        elif rows <= 3:
            _step(problem, unknowns, shrink, damping, (0, 1, 2))
        else:
            _step(problem, unknowns, shrink, damping, (0, 1, 2, 3, 4, 5))
