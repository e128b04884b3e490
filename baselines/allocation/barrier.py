"""The least-power amplitudes of pairs, by an interior-point method on the dual, eight problems at a time.

A problem's dual is: most `2 λ·u` with `M = Σ λ_r A_r` of spectral norm at most 1. Newton's method follows the
maximum of `t λ·u + ½ log det(I − MᵀM)` as t grows. Every step stays inside the feasible set, so λ always proves a floor
under the power, and on that path `X = M (I − MᵀM)⁻¹ / t` gives the command. An answer counts only if it meets both.
"""

import numpy as np

from baselines.allocation.lifted import least_power, pair_forms
from baselines.allocation.matrices import Matrix, factorise, inner, product, rows_of, solve_normal, transpose
from baselines.allocation.pair import Pairs, unit_power
from baselines.allocation.problem import (
    COMMAND,
    ROWS,
    SIZE,
    TOLERANCE,
    UNKNOWNS,
    Problems,
    Workspace,
    maps_of,
    pose,
    problems_of,
    put_amplitudes,
    square_miss,
    workspace,
)
from baselines.allocation.refine import refine
from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import WIDTH, Pack, formula, load, load_all, pick, store, store_all, total
from magswarm_env.kernels.jit import kernel, stack
from magswarm_env.kernels.threads import share
from magswarm_env.kernels.vectors import dot

_GAP = 1e-6  # the most that an answer's power may be above the floor, relative
_LAST = 1e7  # t at the path's end, where the gap is under 3/t
_REACH = 3.0  # t grows as far as keeps Newton's decrement within this
_CENTRED = 1e-6  # the decrement at which the path's end is reached
_MOST_STEPS = 100
_CORRECTIONS = 3  # Newton steps that make up the wrench lost with the third singular value
_DUAL = ROWS + 1  # rows of a pack of iterates: λ, then t


def _whitening(problem: Array, dual: Array) -> tuple[Matrix, Matrix]:
    """M and L⁻¹, with `L Lᵀ = I − MᵀM`. L⁻¹ holds NaN unless λ is feasible."""
    m = tuple(inner(entry, load_all(dual, 0, ROWS)) for entry in zip(*maps_of(problem), strict=True))
    x, y, z = rows_of(transpose(m))
    a = 1.0 / np.sqrt(1.0 - dot(x, x))
    yx, zx = -dot(y, x) * a, -dot(z, x) * a
    b = 1.0 / np.sqrt(1.0 - dot(y, y) - yx * yx)
    zy = (-dot(z, y) - zx * yx) * b
    c = 1.0 / np.sqrt(1.0 - dot(z, z) - zx * zx - zy * zy)
    ba = -yx * a * b
    return m, (a, 0.0, 0.0, ba, b, 0.0, -(zx * a + zy * ba) * c, -zy * b * c, c)


def _whitened(x: Matrix, root: Matrix) -> Matrix:
    """`x L⁻ᵀ`, without the products with zero."""
    return tuple(inner(row[: i + 1], root[3 * i : 4 * i + 1]) for row in rows_of(x) for i in range(3))


@formula
def _step(problem: Array, dual: Array) -> Pack:
    """Raise t and take a damped Newton step. Returns 1 for each problem that moved, and 0 for one that has ended."""
    multipliers = load_all(dual, 0, ROWS)
    t = load(dual, ROWS)
    command = load_all(problem, COMMAND, ROWS)
    m, root = _whitening(problem, dual)
    n = _whitened(m, root)
    rows = []
    push = []
    for a in maps_of(problem):
        b = _whitened(a, root)
        c = product(transpose(n), b)
        push.append(c[0] + c[4] + c[8])  # the barrier's gradient; its Hessian is J Jᵀ for these rows
        rows.append((*b, *(2**0.5 * x for x in c[::4]), c[1] + c[3], c[2] + c[6], c[5] + c[7]))
    slack = [t * u - p for u, p in zip(command, push, strict=True)]
    centring, raising = (solve_normal(rows, right, 1e-12 + 1e-15 * t * t) for right in (slack, command))
    # Half the squared decrement is a quadratic in the rise of t.
    square = inner(command, raising)
    linear = inner(command, centring)
    constant = inner(slack, centring)
    rise = (np.sqrt(linear * linear + square * (0.5 * _REACH**2 - constant)) - linear) / square
    rise = pick(rise, pick(t + rise - _LAST, _LAST - t, rise), 0.0)
    decrement = np.sqrt(2.0 * abs(constant + rise * (2.0 * linear + rise * square)))
    moving = pick(decrement - _CENTRED, 1.0, 0.0)
    length = moving / (1.0 + decrement)
    moved = (x + length * (a + rise * b) for x, a, b in zip(multipliers, centring, raising, strict=True))
    store_all(dual, (*moved, t + moving * rise))
    return moving


@formula
def _primal(problem: Array, dual: Array) -> tuple[Pack, ...]:
    m, root = _whitening(problem, dual)
    return factorise(tuple(x / load(dual, ROWS) for x in product(_whitened(m, root), root)), 1e-30)


@formula
def _proved(problem: Array, dual: Array, unknowns: Array) -> Pack:
    """1 where λ is feasible, and the unknowns give the command for no more than the floor that it proves."""
    x = load_all(unknowns, 0, UNKNOWNS)
    floor = 2.0 * inner(load_all(dual, 0, ROWS), load_all(problem, COMMAND, ROWS))
    met = pick(TOLERANCE**2 - square_miss(problem, unknowns), 1.0, 0.0)
    _, root = _whitening(problem, dual)
    optimal = pick(floor * (1.0 + _GAP) - inner(x, x), met, 0.0)
    return pick(root[8], optimal, 0.0)  # the last pivot is NaN unless λ is feasible


@kernel
def _solve(start: int, stop: int, given: Problems, room: Workspace, out: Array, proved: Array) -> None:
    """Write the amplitudes `out` (N, 12) from `start` to `stop`, and whether each is `proved` to be optimal."""
    problem = room.problem
    dual = stack(_DUAL)
    unknowns = stack(UNKNOWNS)
    verdict = stack(1)
    for first in range(start, stop, WIDTH):
        count = min(WIDTH, stop - first)
        for slot in range(count):
            pose(first + slot, given, room, slot)
        for i in range(_DUAL):
            store(dual, i, 1.0 if i == ROWS else 0.0)
        for i in range(ROWS):
            for slot in range(count, WIDTH):
                problem[COMMAND + i, slot] = 0.0  # so that what an earlier pack left here ends at once
        for _ in range(_MOST_STEPS):
            if total(_step(problem, dual)) == 0.0:
                break
        store_all(unknowns, _primal(problem, dual))
        refine(problem, unknowns, ROWS, 0, _CORRECTIONS)
        store(verdict, 0, _proved(problem, dual, unknowns))
        for slot in range(count):
            proved[first + slot] = verdict[0, slot] > 0.0 or problem[SIZE, slot] == 0.0
            put_amplitudes(out[first + slot], given, problem, unknowns, slot)


def barrier_pairs(pairs: Pairs, command: Array) -> tuple[Array, Array]:
    """Amplitudes, and which of them give their command and are proved to take the least power that does."""
    out = np.empty((len(command), UNKNOWNS))
    proved = np.empty(len(command), bool)
    given = problems_of(pairs, command)
    share(lambda part: _solve(part.start, part.stop, given, workspace(), out, proved), len(command))
    amplitudes = out.reshape(-1, 2, 2, 3)
    return amplitudes, proved & ~pairs.misses(amplitudes, command, 1e-7)


def solve_pairs(pairs: Pairs, command: Array) -> Array:
    """A `PairAllocator` that gives the optimum. The few pairs that are not proved here go to the general solver."""
    amplitudes, proved = barrier_pairs(pairs, command)
    for i in np.flatnonzero(~proved).tolist():
        waves, _ = least_power(pair_forms(pairs.take([i]))[0], command[i] / pairs.levers[i], 1, strict=False)
        amplitudes[i] = waves.reshape(2, 2, 3).swapaxes(0, 1) * unit_power(pairs.coils)[:, None]
    return amplitudes
