"""A group's problem as the compiled joint allocator takes it, eight to a pack.

The unknowns are waves, each with three amplitudes for every body, scaled so that power is their squared length. Row r
is one component of the wrench on a body b: `Σ_waves Σ_others x_bᵀ A[r, other] x_other`. The rows are left sparse, and
their Gram matrix S is the metric in which they would be orthonormal. The command has unit size in that metric.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.allocation.cholesky import factor, solve
from baselines.allocation.matrices import inner, transpose
from baselines.allocation.packed import clear, inner_product, multiply, multiply_add, put_scaled
from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import WIDTH, Pack, aligned, formula, load, load_all, pick, spread, store
from magswarm_env.kernels.jit import kernel, routine
from magswarm_env.kernels.threads import per_thread

_RANK_TOLERANCE = 1e-13  # of a pivot of S, beside the largest row's square


class JointProblems(NamedTuple):
    """A batch of groups with their commands.

    Attributes:
        maps: (N, pairs, 9, 3, 3), those of `Links`.
        ends: (pairs, j|k) bodies.
        rows: (rows, body|component) what is commanded.
        command: (N, n, 6) [N, N·m].
        levers: (N,) divides a torque to make it a force [m].
        scales: (n, 3) the amplitude of unit power [A·m²].
    """

    maps: Array
    ends: Array
    rows: Array
    command: Array
    levers: Array
    scales: Array


class Posed(NamedTuple):
    """A pack of problems. Zero rows pad them to a multiple of three.

    Attributes:
        forms: (rows, n, 9, 8) A, with the axis of the row's own body first.
        metric: (rows, rows, 8) S.
        factored: S after `factor`.
        floors: (rows, 8) for `factor`: zero, or infinite for a row that adds nothing to those before it.
        command: (rows, 8) at unit size.
        multipliers: (rows, 8) S⁻¹ times that.
        size: (1, 8) what was divided out.
    """

    forms: Array
    metric: Array
    factored: Array
    floors: Array
    command: Array
    multipliers: Array
    size: Array


def packs(*shape: int) -> Array:
    """Room for that many packs."""
    return aligned(np.zeros((*shape, WIDTH)))


def padded(rows: int) -> int:
    """The rows that a pack has for this many."""
    return rows + -rows % 3


@per_thread
def posed_room(rows: int, n: int) -> Posed:
    """This thread's own."""
    rows = padded(rows)
    return Posed(
        packs(rows, n, 9), packs(rows, rows), packs(rows, rows), packs(rows), packs(rows), packs(rows), packs(1)
    )


@formula
def _overlap(ours: Array, theirs: Array) -> Pack:
    """The product of two bodies' rows, which have only the block between those two in common."""
    return inner(load_all(ours, 0, 9), transpose(load_all(theirs, 0, 9)))


@formula
def _larger(a: Pack, b: Pack) -> Pack:
    return pick(a - b, a, b)


@formula
def _inverse_size(square: Pack, size: Array) -> Pack:
    store(size, 0, np.sqrt(square))
    return pick(square, 1.0 / np.sqrt(square), 0.0)


@routine
def _put_rows(case: int, given: JointProblems, posed: Posed, slot: int) -> None:
    scales = given.scales
    for r in range(len(given.rows)):
        body = given.rows[r, 0]
        component = given.rows[r, 1]
        per_lever = 1.0 if component < 3 else 1.0 / given.levers[case]
        posed.command[r, slot] = given.command[case, body, component] * per_lever
        for pair in range(len(given.ends)):
            j, k = given.ends[pair, 0], given.ends[pair, 1]
            if body not in (j, k):
                continue
            source = given.maps[case, pair, component + 3 if body == k and component >= 3 else component]
            signed = -per_lever if body == k and component < 3 else per_lever
            block = posed.forms[r, j + k - body]
            for w in range(3):
                for v in range(3):
                    entry = source[w, v] * signed * scales[k, w] * scales[j, v]
                    block[3 * v + w if body == j else 3 * w + v, slot] = entry


@routine
def _put_metric(rows: Array, posed: Posed) -> Pack:
    """Write S, and return its largest entry."""
    forms = posed.forms
    largest = spread(0.0)
    for r in range(len(rows)):
        for c in range(r + 1):
            if rows[r, 0] == rows[c, 0]:
                entry = spread(0.0)
                for other in range(forms.shape[1]):
                    if other != rows[r, 0]:
                        entry = multiply_add(entry, 1.0, inner_product(forms[r, other], forms[c, other]))
                store(posed.metric[r], c, entry)
            else:
                store(posed.metric[r], c, _overlap(forms[r, rows[c, 0]], forms[c, rows[r, 0]]))
        largest = _larger(largest, load(posed.metric[r], r))
    return largest


@routine
def pose_pack(first: int, count: int, given: JointProblems, posed: Posed) -> None:
    """Pose `count` problems from `first` on. The other places command nothing."""
    clear(posed.command)
    for slot in range(count):
        _put_rows(first + slot, given, posed, slot)
    floor = multiply(_put_metric(given.rows, posed), _RANK_TOLERANCE)
    for r in range(len(posed.metric)):
        store(posed.floors, r, floor)
        store(posed.multipliers, r, load(posed.command, r))
        for c in range(r + 1):
            store(posed.factored[r], c, load(posed.metric[r], c))
    factor(posed.factored, posed.floors)
    for r in range(len(posed.metric)):
        store(posed.floors, r, pick(load(posed.factored[r], r), 0.0, math.inf))
    inverse = _inverse_size(solve(posed.factored, posed.multipliers), posed.size)
    put_scaled(posed.command, posed.command, inverse)
    put_scaled(posed.multipliers, posed.multipliers, inverse)


@kernel
def least_multipliers(given: JointProblems, posed: Posed, out: Array) -> None:
    """Write `out` (N, n, 6): the mixture of the components' forms that is the least X to give the unit command."""
    for first in range(0, len(out), WIDTH):
        count = min(WIDTH, len(out) - first)
        pose_pack(first, count, given, posed)
        for slot in range(count):
            for r in range(len(given.rows)):
                component = given.rows[r, 1]
                lever = 1.0 if component < 3 else given.levers[first + slot]
                out[first + slot, given.rows[r, 0], component] = posed.multipliers[r, slot] / lever
