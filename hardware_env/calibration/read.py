"""A step log, ours or a lab's own, in SI units."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hardware_env.calibration.cells import DAY
from hardware_env.calibration.columns import Found, Naming
from hardware_env.calibration.sheets import File, read_sheets
from hardware_env.calibration.table import Progress, Table, part_of
from hardware_env.calibration.timing import Grid, clock_times, regular_grid
from hardware_env.layout import NO_TARGET, Layout
from hardware_env.log import FORMAT, VERSION
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError, brief, positive_number

_LEAST_ROWS = 20


@dataclass(frozen=True)
class Log:
    """One row for each hold. NaN is no reading.

    Attributes:
        hold: Time between rows [s].
        time: (rows,) at the end of each hold [s].
        follows: (rows,) whether the row's currents are all that acted since the row before.
        amplitudes: (rows, n, carriers, 2, 3) [A·m²].
        ranges, ages: (rows, sensors) as read [m], and how long before `time` [s].
        angles: (rows, turners) [rad].
        backend: What wrote it, or "unknown".
        notes: What was assumed or left out.
    """

    hold: float
    time: Array
    follows: Array
    amplitudes: Array
    ranges: Array
    ages: Array
    angles: Array
    backend: str
    notes: tuple[str, ...]

    def excerpt(self, most: int, stretch: int) -> "Log":
        """At most `most` rows, in stretches of that length from all through the log. Idle ones are taken last."""
        if len(self.time) <= most:
            return self
        blocks = np.arange(len(self.time) // stretch * stretch).reshape(-1, stretch)
        worth = (self.follows & self.amplitudes.any(axis=(1, 2, 3, 4)))[blocks].sum(axis=1)
        wanted = most // stretch
        good = blocks[worth >= min(np.sort(worth)[-wanted], stretch // 2)]
        rows = good[np.linspace(0, len(good) - 1, wanted).round().astype(int)].ravel()
        arrays = {name: getattr(self, name)[rows] for name in ("time", "amplitudes", "ranges", "ages", "angles")}
        note = (
            f"{len(rows):,} of the {len(self.time):,} rows were fitted, in {wanted} stretches from all through the log"
        )
        follows = self.follows[rows] & (np.diff(rows, prepend=-2) == 1)
        return replace(self, **arrays, follows=follows, notes=(*self.notes, note))


class _Part(NamedTuple):
    """What one table gives: `values` in SI by our names, each (rows,)."""

    table: Table
    grid: Grid
    time_of_day: bool
    values: dict[str, Array]


def as_files(files: File | Sequence[File]) -> list[File]:
    """One file or several, as a list."""
    listed = [files] if isinstance(files, str | os.PathLike) or not isinstance(files, Sequence) else list(files)
    if not listed or not all(isinstance(each, str | os.PathLike) for each in listed):
        raise InputError(f"expected the name of a file, or a list of them, got {brief(files)}")
    return listed


def _resistances(task: Task, resistance: float | Sequence[float] | None) -> list[float]:
    """For each body [Ω], or none."""
    given = (
        [] if resistance is None else [positive_number("resistance", each) for each in np.ravel(resistance).tolist()]
    )
    if len(given) not in (0, 1, len(task.bodies)):
        raise InputError(f"give one resistance, or one for each of the {len(task.bodies)} bodies; got {len(given)}")
    return given * len(task.bodies) if len(given) == 1 else given


def _backend(table: Table) -> str:
    title = re.search(rf"{FORMAT} (\d+)(?: backend=([a-z-]+))?", "\n".join(table.titles).lower())
    if title and title[1] not in map(str, range(1, VERSION + 1)):
        raise InputError(f"{table.name}: format version {title[1]}, but this magswarm reads up to {VERSION}")
    return title[2] if title and title[2] else "unknown"


def _in_amperes(table: Table, name: str, found: Found, values: Array, ohms: list[float], task: Task) -> Array:
    """One of the amplitudes, checked against its coil's peak."""
    body = int(re.findall(r"\d+", name)[0])
    axis = "xyz".index(name[-1])
    if found.in_volts and not ohms:
        title = table.columns[found.column].title
        raise InputError(f"{table.name}: {title!r} is in volts: give the windings' resistance in ohms, --resistance")
    amperes = values / ohms[body] if found.in_volts else values
    coil = task.bodies[body].coil
    for row in np.flatnonzero(np.abs(amperes) * coil.dipole_per_amp[axis] > 1.5 * coil.peak_dipole[axis]):
        raise InputError(
            f"{table.name}, line {table.lines[row]}: a current is far past the coil's peak: check its unit"
        )
    return amperes


def _read_part(table: Table, found: dict[str, Found], ohms: list[float], task: Task, progress: Progress) -> _Part:
    if (rows := len(table.lines)) < _LEAST_ROWS:
        raise InputError(f"{table.name}: {rows} rows are too few; a fit needs at least {_LEAST_ROWS}")
    counted = {name: each for name, each in found.items() if name != "run" and not math.isnan(each.unit)}
    numbers = table.numbers([each.column for each in counted.values()], progress)
    values = {name: column * each.unit for (name, each), column in zip(counted.items(), numbers, strict=True)}
    for name in [name for name in values if name.startswith("body")]:
        values[name] = _in_amperes(table, name, found[name], values[name], ohms, task)
    if time_of_day := "time" not in values:
        values["time"] = clock_times(table, table.text(found["time"].column) if "time" in found else table.stamps)
    runs = np.array(table.text(found["run"].column) if "run" in found else [""] * rows, object)
    same_run = runs[1:] == runs[:-1]
    same_run[[row - 1 for row in table.restarts if 0 < row < rows]] = False
    grid = regular_grid(table.name, values.pop("time"), same_run, task.hold)
    follows = grid.follows & ~(values.pop("missed", np.zeros(rows)) > 0)
    return _Part(table, grid._replace(follows=follows), time_of_day, values)


def _ascending(time: Array, hold: float) -> Array:
    """`time` with each run put far after the one before it, so that two files of the same runs can be matched."""
    known = np.flatnonzero(~np.isnan(time))
    runs = np.zeros(len(time))
    runs[known[1:]] = np.cumsum(np.diff(time[known]) < -hold / 2)
    return time + 10 * DAY * runs


def _matched(first: _Part, other: _Part) -> _Part:
    """`other` with the rows of `first`, matched by time; NaN where it has none."""
    hold = first.grid.hold
    ours = _ascending(first.grid.time, hold)
    theirs = _ascending(other.grid.time, hold)
    if first.time_of_day and other.time_of_day:  # one may have begun before midnight, and the other after it
        theirs += DAY * round((np.nanmin(ours) - np.nanmin(theirs)) / DAY)
    order = np.argsort(theirs)
    after = np.searchsorted(theirs[order], ours - hold / 2).clip(max=len(order) - 1)
    rows = order[after]
    same = np.abs(theirs[rows] - ours) < hold / 4
    if same.sum() < min(len(ours), len(theirs)) / 2 or abs(other.grid.hold / hold - 1) > 0.01:
        raise InputError(
            f"{first.table.name} and {other.table.name} have few times in common: each body's file needs a row for "
            "each hold, stamped by one clock"
        )
    values = {name: np.where(same, column[rows], np.nan) for name, column in other.values.items()}
    return other._replace(grid=other.grid._replace(follows=same & other.grid.follows[rows]), values=values)


def _tables(paths: list[File], naming: Naming) -> list[Table]:
    """Of a workbook, each sheet that looks like a log's."""
    tables = []
    for path in paths:
        own = [Table(sheet, naming.count_known) for sheet in read_sheets(path)]
        tables += [table for table in own if naming.count_known(table.columns) > 1] or own[:1]
    return tables


def _read_parts(
    tables: list[Table], naming: Naming, source: str, ohms: list[float], task: Task, progress: Progress
) -> list[_Part]:
    """Each with the rows of the first."""
    by_body = len(tables) == len(task.bodies)
    found = [naming.find(table, i if by_body else None) for i, table in enumerate(tables)]
    owners = dict[str, str]()
    for table, own in zip(tables, found, strict=True):
        for name in sorted(own.keys() - {"time", "run", "missed"}):
            if name in owners:
                raise InputError(
                    f"{owners[name]} and {table.name} both have {name!r}: several tables must be those of "
                    "the bodies in one run. Join runs into one file"
                )
            owners[name] = table.name
    untimed = [table.name for table, own in zip(tables, found, strict=True) if "time" not in own and not table.stamps]
    naming.require(untimed[0] if untimed else source, tables, [*owners, *["time"] * (not untimed)])
    each = part_of(progress, 1 / len(tables))
    first, *others = (_read_part(table, own, ohms, task, each) for table, own in zip(tables, found, strict=True))
    return [first, *(_matched(first, other) for other in others)]


def read_log(
    files: File | Sequence[File],
    task: Task,
    layout: Layout,
    columns: Mapping[str, str] | None = None,
    resistance: float | Sequence[float] | None = None,
    progress: Progress = lambda done: None,
) -> Log:
    """Read one file, or one for each body. `calibrate` describes the arguments, and docs/calibration.md the files."""
    paths = as_files(files)
    ohms = _resistances(task, resistance)
    naming = Naming(task, layout, {} if columns is None else columns)
    tables = _tables(paths, naming)
    backends = {_backend(table) for table in tables}
    parts = _read_parts(tables, naming, " and ".join(map(str, paths)), ohms, task, progress)
    grid = parts[0].grid
    rows = len(grid.time)
    values = {name: column for part in parts for name, column in part.values.items()}

    def block(names: list[str]) -> Array:
        return np.array([values.get(name, np.zeros(rows)) for name in names]).reshape(-1, rows).T

    notes = []
    for part in parts:
        whose = f"{Path(part.table.name).name}: " * (len(parts) > 1)
        notes += [whose + note for note in (*part.table.notes, *part.grid.notes)]
    if len(parts) > 1:
        notes.append("the tables' rows were matched by their times, which must be from one clock")
    if absent := [name for name in naming.currents if name not in values]:
        notes.append(f"no column for {', '.join(absent)}: taken as zero")
    lengths = block(naming.ranges)
    # In a column of metres or centimetres, a code that was converted and one that was not are both this large.
    coded = (lengths >= (NO_TARGET - 0.5) / 1000) | (lengths <= 0)
    if coded.any():
        notes.append(f"{coded.sum()} ranges are out-of-range codes, and were left out")
    lengths[coded] = np.nan
    amperes = block(naming.currents)
    blank = np.isnan(grid.time) | np.isnan(amperes).any(axis=1)
    if blank.any():
        notes.append(f"{blank.sum()} rows lack a time or a current, and were left out")
    amplitudes = np.zeros((rows, *task.action_shape[:3], 3))
    amperes = np.nan_to_num(amperes, copy=False).reshape(rows, *task.action_shape)
    amplitudes[..., : layout.axes] = amperes * layout.per_amp[:, None, None]
    return Log(
        hold=grid.hold,
        time=grid.time,
        follows=np.all([part.grid.follows for part in parts], axis=0) & ~blank,
        amplitudes=amplitudes,
        ranges=lengths,
        ages=np.nan_to_num(block(naming.ages)),
        angles=block(naming.angles),
        backend=backends.pop() if len(backends) == 1 else "unknown",
        notes=tuple(notes),
    )
