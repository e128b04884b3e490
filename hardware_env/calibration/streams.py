"""Bring tables of any rate, and by any clock, to one row for each hold."""

from typing import NamedTuple

import numpy as np

from hardware_env.calibration.cells import DAY
from hardware_env.calibration.columns import is_current
from hardware_env.calibration.timing import Grid, regular_grid
from magswarm_env.base.checks import Array, InputError

Values = dict[str, Array]  # in SI by our names, each (rows,)
_FASTER = 0.7  # of a hold. Rows that are nearer each other are samples, and no holds


class Stream(NamedTuple):
    """What one table gives. A table of readings alone has no `grid` if it is sampled faster than the holds.

    Attributes:
        name: For messages.
        time: (rows,) [s].
        time_of_day: Whether that counts from a midnight.
        notes: What was assumed or left out.
    """

    name: str
    time: Array
    time_of_day: bool
    grid: Grid | None
    values: Values
    notes: tuple[str, ...]

    @property
    def has_currents(self) -> bool:
        return any(map(is_current, self.values))


def _gathered(values: Values, time: Array, hold_of: Array, ends: Array) -> Values:
    """For holds that end at `ends` [s], from the rows that `hold_of` puts in each. A range is their mean, with its age.

    Anything else is the last one. A row whose hold is −1 is in none.
    """
    gathered = {}
    for name, column in values.items():
        rows = np.flatnonzero((hold_of >= 0) & ~np.isnan(column))
        if name.startswith("range"):
            age = name.replace("range", "age")
            rows = rows[~np.isnan(time[rows])]
            ages = ends[hold_of[rows]] - time[rows] + np.nan_to_num(values.get(age, 0 * time)[rows])
            counts = np.bincount(hold_of[rows], minlength=len(ends))
            for key, each in ((name, column[rows]), (age, ages)):
                gathered[key] = np.bincount(hold_of[rows], each, len(ends)) / np.where(counts, counts, np.nan)
        elif not name.startswith("age"):
            gathered[name] = np.full(len(ends), np.nan)
            gathered[name][hold_of[rows]] = column[rows]
    return gathered


def _last_rows(time: Array, currents: Array, same_run: Array, hold: float) -> Array | None:
    """Of each hold in a log of samples: where a current changes, and evenly between. None if they change too often."""
    changes = np.flatnonzero((np.diff(np.nan_to_num(currents), axis=0) != 0).any(axis=1) | ~same_run)
    lasts = np.diff(time[changes])
    if len(changes) < 2 or not np.nanquantile(lasts, 0.1) > _FASTER * hold:
        return None
    edges = np.array([-1, *changes, len(time) - 1])
    holds = np.rint(np.diff(edges) * np.nanmedian(np.diff(time)) / hold).astype(int).clip(1)
    rows = [
        np.linspace(first, last, count + 1)[1:] for first, last, count in zip(edges, edges[1:], holds, strict=False)
    ]
    return np.unique(np.concatenate(rows).round().astype(int))


def stream(name: str, time: Array, time_of_day: bool, same_run: Array, values: Values, hold: float) -> Stream:
    """From a table's stamps `time` (rows,) [s]. `same_run` is (rows − 1,), and `hold` is the task's [s]."""
    currents = [column for key, column in values.items() if is_current(key)]
    spacing = np.diff(time)[np.diff(time) > 0]
    notes: tuple[str, ...] = ()
    if len(spacing) and np.median(spacing) < _FASTER * hold:
        if not currents:
            return Stream(name, time, time_of_day, None, values, notes)
        if (last := _last_rows(time, np.transpose(currents), same_run, hold)) is not None:
            notes = (f"{len(time):,} rows were gathered into {len(last):,} holds, by where the currents change",)
            values = _gathered(values, time, last.searchsorted(np.arange(len(time))), time[last])
            time, same_run = time[last], same_run[last[:-1]]
    grid = regular_grid(name, time, same_run, hold)
    follows = grid.follows & ~(values.pop("missed", np.zeros(len(time))) > 0)
    return Stream(name, grid.time, time_of_day, grid._replace(follows=follows), values, notes + grid.notes)


def _ascending(time: Array, hold: float) -> Array:
    """`time` with each run put far after the one before it, so that two files of the same runs can be matched."""
    known = np.flatnonzero(~np.isnan(time))
    runs = np.zeros(len(time))
    runs[known[1:]] = np.cumsum(np.diff(time[known]) < -hold / 2)
    return time + 10 * DAY * runs


def lead_by_rows(first: Stream, other: Stream) -> float:
    """How far the `other`'s clock is ahead, if the two began together [s]."""
    ours, theirs = (float(each.time[~np.isnan(each.time)][0]) for each in (first, other))
    assert first.grid is not None
    lead = theirs - ours + (first.grid.hold if other.grid is None else 0.0)
    return (lead + DAY / 2) % DAY - DAY / 2 if first.time_of_day and other.time_of_day else lead


def matched(first: Stream, other: Stream, lead: float) -> tuple[Values, Array]:
    """The values of `other`, whose clock has that `lead` [s], in the rows of `first`; and which rows follow on."""
    assert first.grid is not None
    hold = first.grid.hold
    ours = _ascending(first.time, hold)
    theirs = _ascending(other.time, hold) - lead
    if first.time_of_day and other.time_of_day:  # one may have begun before midnight, and the other after it
        theirs += DAY * round((np.nanmin(ours) - np.nanmin(theirs)) / DAY)
    if other.grid is None:
        order = np.argsort(ours)
        holds = order[np.searchsorted(ours[order], theirs).clip(max=len(order) - 1)]
        holds[~(np.abs(ours[holds] - hold / 2 - theirs) <= 0.51 * hold)] = -1
        values, follows = _gathered(other.values, theirs, holds, ours), np.ones(len(ours), bool)
        is_enough = len(set(holds.tolist())) > min(len(ours), np.ptp(theirs[~np.isnan(theirs)]) / hold) / 2
    else:
        order = np.argsort(theirs)
        rows = order[np.searchsorted(theirs[order], ours - hold / 2).clip(max=len(order) - 1)]
        same = np.abs(theirs[rows] - ours) < hold / 4
        values = {name: np.where(same, column[rows], np.nan) for name, column in other.values.items()}
        follows = same & other.grid.follows[rows]
        is_enough = same.sum() >= min(len(ours), len(theirs)) / 2 and abs(other.grid.hold / hold - 1) <= 0.01
    if not is_enough:
        raise InputError(
            f"{first.name} and {other.name} have few times in common: they need one clock or one start, and a file "
            "with currents needs a row for each hold"
        )
    return values, follows
