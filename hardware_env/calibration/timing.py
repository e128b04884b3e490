"""The regular grid of holds behind a log's time stamps."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from hardware_env.calibration.cells import DAY, clean, time_of_day
from hardware_env.calibration.table import Table
from magswarm_env.base.checks import Array, InputError

_EXACT = 1e-4  # [s] stamps that are as regular as this stay as they are
_NOTED = 1e-3  # [s] of jitter; less is only rounding
_TICK = 0.016  # [s] of Windows's clock: rounding to it strays slowly, and is still only jitter
_CRYSTAL = 2e-4  # the most by which two clocks' rates differ


class Grid(NamedTuple):
    """Attributes:
    hold: The interval between rows [s].
    time: (rows,) without jitter [s].
    follows: (rows,) whether the row is one interval after the row before.
    jitter: The RMS of what was taken out of the stamps [s].
    notes: About that.
    """

    hold: float
    time: Array
    follows: Array
    jitter: float = 0.0
    notes: tuple[str, ...] = ()


def clock_times(table: Table, stamps: list[str]) -> Array:
    """(rows,) seconds from the first midnight, of a time of day for each row of `table`."""
    times = [time_of_day(clean(stamp)) for stamp in stamps]
    if None in times:
        row = times.index(None)
        raise InputError(f"{table.name}, line {table.lines[row]}: {stamps[row][:40]!r} is no time of day")
    seconds = np.array(times, float)
    known = ~np.isnan(seconds)
    period = DAY if any(stamp.count(":") > 1 for stamp in stamps[:10]) else 3600  # Excel shows minutes and seconds
    seconds[known] = np.unwrap(seconds[known], period=period)
    return seconds


def _stretches(time: Array, joined: Array, hold: float, tolerance: float) -> Array:
    """(rows,) where a stretch of rows with none lost begins.

    A late stamp is followed by an early one, but a lost row puts all the later ones off the grid. A running median
    keeps only the second kind.
    """
    begins = np.append(True, ~joined)
    behind = time - hold * np.arange(len(time))
    edges = np.append(np.flatnonzero(begins), len(time))
    for first, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        if end - first > 1:
            steady = median_filter(behind[first:end], 9, mode="nearest")
            begins[first + 1 : end] = np.abs(np.diff(steady)) > tolerance
    return begins


class _Lines(NamedTuple):
    """Parallel lines, one through each stretch: `middles + hold · steps` (rows,) [s]. `deviation` is that of `hold`."""

    middles: Array
    steps: Array
    hold: float
    deviation: float


def _fit_lines(time: Array, begins: Array, hold: float, scatter: float) -> _Lines:
    """From a first guess of `hold`. Far-off stamps count for little."""
    stretch = np.cumsum(begins) - 1
    rows = np.arange(len(time), dtype=float)
    since = np.nan_to_num(time - time[begins][stretch])
    weight = np.ones(len(time))

    def mean(values: Array) -> Array:
        return (np.bincount(stretch, weight * values) / np.bincount(stretch, weight))[stretch]

    for _ in range(4):
        steps = rows - mean(rows)
        spread = float(weight @ steps**2) + 1e-9
        hold += float((weight * steps) @ (since - mean(since) - hold * steps)) / spread
        weight = 1 / (1 + ((since - mean(since) - hold * steps) / max(4 * scatter, _TICK)) ** 4)
    return _Lines(time[begins][stretch] + mean(since), rows - mean(rows), hold, scatter / math.sqrt(spread))


def regular_grid(name: str, time: Array, same_run: Array, nominal: float) -> Grid:
    """From the stamps `time` (rows,) [s]. `same_run` is (rows − 1,), and `nominal` is the task's hold [s]."""
    uneven = InputError(f"{name}: rows must follow each other at one interval of 0.02 to 2 s: check the time column")
    spacing = np.diff(time)
    if not (spacing > 0).any():
        raise uneven
    typical = float(np.quantile(spacing[spacing > 0], 0.5, method="nearest"))
    near = same_run & (np.abs(spacing - typical) < 0.7 * typical)
    if not 0.0199 <= typical <= 2.001 or near.mean() < 0.5:
        raise uneven
    regular = same_run & (np.abs(spacing - typical) < 0.2 * typical)
    if np.abs(spacing[near] - typical).max() < _EXACT:
        return Grid(float(spacing[regular].mean()), time, np.append(False, regular))
    hold = float(spacing[near].mean())
    scatter = max(float(np.std(spacing[near])) / math.sqrt(2), _EXACT)
    joined = same_run & (spacing > -hold) & (spacing < 4 * hold)
    begins = _stretches(time, joined, hold, float(np.clip(6 * scatter, 0.2 * hold, 0.5 * hold)))
    if begins.mean() > 0.5:
        raise uneven
    lines = _fit_lines(time, begins, hold, scatter)
    astray = time - lines.middles - lines.hold * lines.steps
    jitter = math.sqrt(np.nanmean(astray**2))
    if np.nanmedian(np.abs(astray)) > max(2 * scatter, _TICK / 3):
        note = f"the time stamps wander: the holds differ by {scatter * 1.4e3:.1f} ms, and were taken as equal"
        return Grid(hold, time, np.append(False, regular), jitter, (note,))
    # The stamps' clock may run a little fast or slow, and the carriers go by the boards'.
    hold = nominal if abs(lines.hold - nominal) < _CRYSTAL * nominal + 3 * lines.deviation else lines.hold
    note = f"the time stamps jitter by {jitter * 1e3:.1f} ms; the rows were taken as {hold * 1e3:.5g} ms apart"
    return Grid(hold, lines.middles + hold * lines.steps, ~begins, jitter, (note,) if jitter > _NOTED else ())
