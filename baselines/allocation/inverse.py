"""Dipole inversion: fix one body's amplitudes by a rule, and solve a linear system for the other's."""

import math
from typing import NamedTuple

import numpy as np

from baselines.allocation.cholesky import factor, solve
from baselines.allocation.pair import Pairs, balance, coil_costs, fullest, misses
from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import float_stack, inline, kernel, stack
from magswarm_env.kernels.threads import share
from magswarm_env.kernels.vectors import (
    Vector,
    add,
    add_scaled,
    apply_transposed,
    cross,
    dot,
    norm,
    put_row,
    row,
    scale,
    vector,
)

_DAMPING = 1e-11  # of the normal equations, relative: a component that the pair cannot drive is left out
_MOST_ROWS = 9


class _PairArrays(NamedTuple):
    """Those of `Pairs`."""

    r: Array
    rotations: Array
    maps: Array
    levers: Array


@inline
def _rotating(sight: Vector, roll: float) -> tuple[Vector, Vector]:
    """The sine and cosine of a dipole that turns in a plane at 45° to the line of `sight`.

    A plane that held that line, or stood square to it, would lose a component of the wrench. It is rolled about the
    line by `roll` [rad].
    """
    x, y, z = abs(sight[0]), abs(sight[1]), abs(sight[2])
    across = cross(sight, (1.0, 0.0, 0.0) if x <= min(y, z) else (0.0, 1.0, 0.0) if y <= z else (0.0, 0.0, 1.0))
    across = scale(across, 1.0 / norm(across))
    if roll > 0.0:
        across = add_scaled(scale(across, math.cos(roll)), cross(sight, across), math.sin(roll))
    return scale(add(sight, across), math.sqrt(0.5)), cross(sight, across)


@inline
def _solve(maps: Array, levers: Array, command: Array, floor: float, amplitudes: Array) -> None:
    """Write j's `amplitudes`, the least that give `command` beside k's, by damped least squares."""
    # Each row is the system's six entries, then what is wanted of it.
    system = stack(_MOST_ROWS)
    rows = len(maps)
    size = floor
    for r in range(rows):
        sin = scale(apply_transposed(maps[r], row(amplitudes[1], 0)), 1.0 / levers[r])
        cos = scale(apply_transposed(maps[r], row(amplitudes[1], 1)), 1.0 / levers[r])
        put_row(system, r, sin + cos + (command[r] / levers[r],))
        size += dot(sin, sin) + dot(cos, cos)
    _least_norm(system, rows, _DAMPING * size, amplitudes[0])


@inline
def _least_norm(system: Array, rows: int, damping: float, out: Array) -> None:
    """Write `Sᵀ (S Sᵀ + damping)⁻¹ wanted` into `out` (2, 3)."""
    normal = float_stack((_MOST_ROWS, _MOST_ROWS))[:rows]
    solved = float_stack(_MOST_ROWS)[:rows]
    for r in range(rows):
        solved[r] = -math.inf  # as the floors, of which there are none
        for c in range(r + 1):
            entry = damping if c == r else 0.0
            for i in range(6):
                entry += system[r, i] * system[c, i]
            normal[r, c] = entry
    factor(normal, solved)
    sin = cos = (0.0, 0.0, 0.0)
    for _ in range(2):  # the second round takes the damping's bias out of what can be driven
        for r in range(rows):
            solved[r] = system[r, 6] - dot(row(system, r), sin) - dot(vector(system[r, 3:]), cos)
        solve(normal, solved)
        for r in range(rows):
            sin = add_scaled(sin, row(system, r), solved[r])
            cos = add_scaled(cos, vector(system[r, 3:]), solved[r])
    put_row(out, 0, sin)
    put_row(out, 1, cos)


@kernel
def _invert(start: int, stop: int, pairs: _PairArrays, command: Array, per_peak: Array, out: Array) -> None:
    for i in range(start, stop):
        apart = vector(pairs.r[i])
        own = out[i]
        sight = scale(apply_transposed(pairs.rotations[i, 1], apart), 1.0 / norm(apart))
        # The floor follows the dipole law, so that a geometry in which no component can be driven gives no drive.
        floor = (1e-7 / dot(apart, apart) ** 2) ** 2
        # Near by, a few poses make the system singular for one plane of k's dipole, though not for another.
        for roll in range(3):
            spatial = per_peak[1, 2] > 0.0  # else k's two windings take the sine and the cosine
            second = 1.0 if per_peak[1, 1] > 0.0 else 0.0  # a single winding has only the sine
            sin, cos = _rotating(sight, float(roll)) if spatial else ((1.0, 0.0, 0.0), (0.0, second, 0.0))
            put_row(own[1], 0, sin)
            put_row(own[1], 1, cos)
            _solve(pairs.maps[i], pairs.levers[i], command[i], floor, own)
            if not (spatial and misses(pairs.maps[i], pairs.levers[i], own, command[i], 1e-7)):
                break
        balance(own, fullest(own[0], per_peak[0]), fullest(own[1], per_peak[1]), 1.0)


def _exchanged(pairs: Pairs) -> Pairs:
    """The same components, with the parts of j and k exchanged."""
    coil_j, coil_k = pairs.coils
    return Pairs(-pairs.r, pairs.rotations[:, ::-1].copy(), (coil_k, coil_j), pairs.maps.mT.copy(), pairs.levers)


def invert(pairs: Pairs, command: Array) -> Array:
    """Amplitudes that give `command` (N, components), with both bodies equally near their peaks."""
    if pairs.coils[0].axes == 1 < pairs.coils[1].axes:
        # A single winding loses nothing by being the one that is fixed.
        return invert(_exchanged(pairs), command)[:, ::-1].copy()
    out = np.empty((len(command), 2, 2, 3))
    command = np.ascontiguousarray(command)
    arrays = _PairArrays(pairs.r, pairs.rotations, pairs.maps, pairs.levers)
    per_peak = coil_costs(pairs.coils).per_peak
    share(lambda part: _invert(part.start, part.stop, arrays, command, per_peak, out), len(out), 2048)
    return out
