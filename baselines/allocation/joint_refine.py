"""Lower the power of a group's waves while Gauss–Newton steps hold the wrench, for a pack of problems."""

import math
from typing import NamedTuple

import numpy as np

from baselines.allocation.cholesky import factor, solve
from baselines.allocation.joint_problem import JointProblems, Posed, packs, padded, pose_pack
from baselines.allocation.matrices import Matrix, sorting_turn, times, transpose
from baselines.allocation.packed import (
    accumulate,
    clear,
    gram,
    inner_product,
    load_three,
    multiply,
    multiply_add,
    put_scaled,
    store_three,
    zeros,
)
from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import WIDTH, Pack, formula, load, load_all, pick, spread, store, total
from magswarm_env.kernels.jit import kernel, routine, stack
from magswarm_env.kernels.threads import per_thread
from magswarm_env.kernels.vectors import add, add_scaled, scale, sub

_TOLERANCE = 1e-9  # of the wrench, relative
_MOST_CORRECTIONS = 60
_SWEEPS = 3  # of Jacobi's rotations, which sort the waves

# A descent shrinks the waves by a fraction that adapts. A half makes it a power iteration, as it is for a pair.
_FIRST_SHRINK = 0.5
_MOST_SHRINK = 0.8
_MOMENTUM = 0.5
_DESCENT_DAMPING = 1e-3  # of the normal equations, even where nothing is missing
_MISS_DAMPING = 0.1  # and more in step with what is
_CAUTION = 8.0  # a step is cut to at most the waves' length over the root of this


class Room(NamedTuple):
    """Each is a pack. The unknowns run over waves, then bodies, then axes.

    Attributes:
        waves: (unknowns,).
        step: (unknowns,) the one being made.
        last: (unknowns,) the one before.
        jacobian: (rows, unknowns).
        normal: (rows, rows) the normal equations.
        missing: (rows,) the command less the wrench.
        right: (rows,) a right-hand side, and then its solution.
    """

    waves: Array
    step: Array
    last: Array
    jacobian: Array
    normal: Array
    missing: Array
    right: Array


@per_thread
def refining_room(rows: int, unknowns: int) -> Room:
    """This thread's own."""
    rows = padded(rows)
    vectors = packs(unknowns), packs(unknowns), packs(unknowns)
    return Room(*vectors, packs(rows, unknowns), packs(rows, rows), packs(rows), packs(rows))


@formula
def _block(form: Array) -> Matrix:
    return load_all(form, 0, 9)


@routine
def _linearise(rows: Array, posed: Posed, room: Room) -> Pack:
    """Write the Jacobian and what is missing. Returns the square of that, in the rows' metric."""
    n = posed.forms.shape[1]
    waves = room.waves
    for r in range(len(rows)):
        body = rows[r, 0]
        gradient = room.jacobian[r]
        for wave in range(0, len(waves), 3 * n):
            own = load_three(waves, wave + 3 * body)
            by_own = zeros()
            for other in range(n):
                if other != body:
                    block = _block(posed.forms[r, other])
                    by_own = add(by_own, times(block, load_three(waves, wave + 3 * other)))
                    store_three(gradient, wave + 3 * other, times(transpose(block), own))
            store_three(gradient, wave + 3 * body, by_own)
        # The wrench is quadratic in the waves, so the Jacobian times them is twice it.
        store(room.missing, r, multiply_add(load(posed.command, r), -0.5, inner_product(gradient, waves)))
    for r in range(len(room.right)):
        store(room.right, r, load(room.missing, r) if r < len(rows) else spread(0.0))
    return solve(posed.factored, room.right)


@routine
def _project(posed: Posed, room: Room, damping: Pack) -> None:
    """Add to the step the least that takes it to the linearised constraint."""
    gram(room.jacobian, posed.metric, damping, room.normal)
    factor(room.normal, posed.floors)
    for r in range(len(room.right)):
        store(room.right, r, multiply_add(load(room.missing, r), -1.0, inner_product(room.jacobian[r], room.step)))
    solve(room.normal, room.right)
    for r in range(len(room.right)):
        accumulate(room.step, room.jacobian[r], load(room.right, r))


@formula
def _trust(step_square: Pack, waves_square: Pack) -> Pack:
    """The part of a step that is taken. Near a singular Jacobian, all of it would overshoot."""
    return 1.0 / np.sqrt(1.0 + _CAUTION * step_square / (waves_square + 1e-30))


@formula
def _damping(square_miss: Pack, least: float) -> Pack:
    return least + _MISS_DAMPING * np.sqrt(square_miss)


@formula
def _adapted(shrink: Pack, agreement: Pack) -> Pack:
    """Shrink faster while two steps agree, and slower once one turns back on the other."""
    return pick(-agreement, 0.6 * shrink, pick(1.1 * shrink - _MOST_SHRINK, _MOST_SHRINK, 1.1 * shrink))


@formula
def _beyond_tolerance(lost: Pack, asked: Pack) -> Pack:
    return pick(asked, pick(_TOLERANCE**2 * asked - lost, 0.0, 1.0), 0.0)


@routine
def _unmet(posed: Posed, room: Room) -> Pack:
    """1 where a problem still misses its command in the rows that were kept, else 0.

    The rows' metric would not do here: beside a far body's wrench, it makes light of a large error on the near ones.
    """
    lost = spread(0.0)
    for r in range(len(room.missing)):
        missing = pick(load(posed.floors, r), 0.0, load(room.missing, r))
        lost = multiply_add(lost, missing, missing)
    return _beyond_tolerance(lost, inner_product(posed.command, posed.command))


@routine
def _descend(rows: Array, posed: Posed, room: Room, steps: int) -> None:
    """The heavy-ball method on the power, with each step projected on the constraint."""
    shrink = spread(_FIRST_SHRINK)
    clear(room.last)
    for _ in range(steps):
        square_miss = _linearise(rows, posed, room)
        put_scaled(room.step, room.last, _MOMENTUM)
        accumulate(room.step, room.waves, multiply(shrink, -1.0))
        _project(posed, room, _damping(square_miss, _DESCENT_DAMPING))
        shrink = _adapted(shrink, inner_product(room.step, room.last))
        trust = _trust(inner_product(room.step, room.step), inner_product(room.waves, room.waves))
        put_scaled(room.last, room.step, trust)
        accumulate(room.waves, room.last, 1.0)


@routine
def _correct(rows: Array, posed: Posed, room: Room) -> Pack:
    """Levenberg–Marquardt steps. A problem that is met stays as it is. Returns 1 for each that is not."""
    square_miss = _linearise(rows, posed, room)
    unmet = _unmet(posed, room)
    for _ in range(_MOST_CORRECTIONS):
        if total(unmet) == 0.0:
            break
        clear(room.step)
        _project(posed, room, _damping(square_miss, 0.0))
        trust = _trust(inner_product(room.step, room.step), inner_product(room.waves, room.waves))
        for i in range(len(room.waves)):
            before = load(room.waves, i)
            store(room.waves, i, pick(unmet, multiply_add(before, trust, load(room.step, i)), before))
        square_miss = _linearise(rows, posed, room)
        unmet = _unmet(posed, room)
    return unmet


@routine
def _sort(waves: Array, length: int) -> None:
    """Mix the waves until they are orthogonal, the strongest first. That keeps the wrench and the power.

    A winding's load is a sum over the carriers, so it is least when the drive is gathered on the first few.
    """
    for _ in range(_SWEEPS):
        for first in range(0, len(waves), length):
            for second in range(first + length, len(waves), length):
                a = waves[first : first + length]
                b = waves[second : second + length]
                cos, sin = sorting_turn(inner_product(a, a), inner_product(b, b), inner_product(a, b))
                for i in range(0, length, 3):
                    x, y = load_three(a, i), load_three(b, i)
                    store_three(a, i, add_scaled(scale(x, cos), y, sin))
                    store_three(b, i, sub(scale(y, cos), scale(x, sin)))


@kernel
def refine_waves(given: JointProblems, posed: Posed, room: Room, descents: int, waves: Array, met: Array) -> None:
    """Take `waves` (N, unknowns) from a start for the unit command to an answer [√W], and write which are `met`."""
    unmet = stack(1)
    for first in range(0, len(waves), WIDTH):
        count = min(WIDTH, len(waves) - first)
        pose_pack(first, count, given, posed)
        clear(room.waves)
        for slot in range(count):
            for i in range(len(room.waves)):
                room.waves[i, slot] = waves[first + slot, i]
        _descend(given.rows, posed, room, descents)
        store(unmet, 0, _correct(given.rows, posed, room))
        _sort(room.waves, given.scales.size)
        for slot in range(count):
            met[first + slot] = unmet[0, slot] == 0.0
            root = math.sqrt(posed.size[0, slot])
            for i in range(len(room.waves)):
                value = room.waves[i, slot] * root
                waves[first + slot, i] = value if math.isfinite(value) else 0.0
