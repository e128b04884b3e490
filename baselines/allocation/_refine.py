"""Lower the power of a pair's amplitudes while Newton's method holds the wrench, eight problems at a time.

Amplitudes are scaled so that power is their squared length, and rows are orthonormal, with zeros for any beyond
the rank. So the problem is: least |x|² with `⟨A_r, k_sin j_sinᵀ + k_cos j_cosᵀ⟩ = u_r`, for six rows and |u| = 1.
"""

from typing import Any

import numpy as np

from magswarm_env._checks import Array
from magswarm_env._formula import Pack, formula, load, store
from magswarm_env._jit import routine
from magswarm_env.physics._vectors import add_scaled, dot, scale

ROWS = 6
# Rows of the packed arrays: a problem is its maps and then its command; x is j's sin and cos, then k's.
COMMAND, PROBLEM, UNKNOWNS = 9 * ROWS, 10 * ROWS, 12


def _inner(a: Any, b: Any) -> Pack:
    terms = [p * q for p, q in zip(a, b, strict=True)]
    return sum(terms[1:], terms[0])


def _linearise(problem: Array, x: list[Pack]) -> tuple[list[Any], list[Pack]]:
    """The Jacobian's rows, and the wrench that x gives."""
    j_sin, j_cos, k_sin, k_cos = ((x[i], x[i + 1], x[i + 2]) for i in range(0, UNKNOWNS, 3))
    jacobian, wrench = [], []
    for r in range(ROWS):
        a: Any = [tuple(load(problem, 9 * r + 3 * w + v) for v in range(3)) for w in range(3)]
        by_j = [add_scaled(add_scaled(scale(a[0], k[0]), a[1], k[1]), a[2], k[2]) for k in (k_sin, k_cos)]
        jacobian.append([*by_j[0], *by_j[1], *(dot(a[w], j) for j in (j_sin, j_cos) for w in range(3))])
        wrench.append(dot(by_j[0], j_sin) + dot(by_j[1], j_cos))
    return jacobian, wrench


def _solve_normal(jacobian: list[Any], right: list[Pack], damping: Any) -> list[Pack]:
    """(J Jᵀ + damping)⁻¹ right, by Gaussian elimination, which is stable on a positive definite matrix."""
    m = [[_inner(jacobian[r], jacobian[c]) for c in range(r + 1)] for r in range(ROWS)]
    right, pivots = list(right), []
    for p in range(ROWS):
        pivots.append(1.0 / (m[p][p] + damping))
        for r in range(p + 1, ROWS):
            factor = m[r][p] * pivots[p]
            right[r] = right[r] - factor * right[p]
            for c in range(p + 1, r + 1):
                m[r][c] = m[r][c] - factor * m[c][p]
    for p in reversed(range(ROWS)):
        for r in range(p + 1, ROWS):
            right[p] = right[p] - m[r][p] * right[r]
        right[p] = right[p] * pivots[p]
    return right


@formula
def _step(problem: Array, unknowns: Array, shrink: float, damping: float) -> None:
    """Shrink x by the fraction `shrink`, then go back to the linearised constraint by the shortest way."""
    x = [load(unknowns, i) for i in range(UNKNOWNS)]
    jacobian, wrench = _linearise(problem, x)
    # The wrench is quadratic in x, so J x is twice it.
    missing = [load(problem, COMMAND + r) - (1.0 - 2.0 * shrink) * wrench[r] for r in range(ROWS)]
    multipliers = _solve_normal(jacobian, missing, damping)
    change = [_inner([row[i] for row in jacobian], multipliers) - shrink * x[i] for i in range(UNKNOWNS)]
    trust = 1.0 / np.sqrt(1.0 + 2.0 * _inner(change, change))  # near a singular Jacobian, a full step would overshoot
    for i in range(UNKNOWNS):
        store(unknowns, i, x[i] + trust * change[i])


@routine
def refine(problem: Array, unknowns: Array, descents: int, corrections: int) -> None:
    """Improve `unknowns` (UNKNOWNS, 8) for `problem` (PROBLEM, 8): first for power, then for the wrench alone."""
    for step in range(descents + corrections):
        # A half makes the descent a power iteration on (1 + M)/2, in which no mode changes sign.
        _step(problem, unknowns, 0.5 if step < descents else 0.0, 1e-3 if step < descents else 1e-12)
