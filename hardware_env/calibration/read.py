"""A step log, ours or a lab's own, in SI units."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hardware_env.calibration.columns import Found, Naming, is_current
from hardware_env.calibration.sheets import File, read_sheets
from hardware_env.calibration.streams import Stream, lead_by_rows, matched, stream
from hardware_env.calibration.table import Progress, Table, part_of
from hardware_env.calibration.timing import clock_times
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


def _read_stream(table: Table, found: dict[str, Found], ohms: list[float], task: Task, progress: Progress) -> Stream:
    if (rows := len(table.lines)) < _LEAST_ROWS:
        raise InputError(f"{table.name}: {rows} rows are too few; a fit needs at least {_LEAST_ROWS}")
    counted = {name: each for name, each in found.items() if name != "run" and not math.isnan(each.unit)}
    numbers = table.numbers([each.column for each in counted.values()], progress)
    values = {name: column * each.unit for (name, each), column in zip(counted.items(), numbers, strict=True)}
    notes = list(table.notes)
    for name, column in values.items():
        if is_current(name):
            values[name] = _in_amperes(table, name, found[name], column, ohms, task)
        # In a column of metres or centimetres, a code that was converted and one that was not are both this large.
        elif name.startswith("range") and (coded := (column >= (NO_TARGET - 0.5) / 1000) | (column <= 0)).any():
            notes.append(f"{coded.sum()} ranges are out-of-range codes, and were left out")
            column[coded] = np.nan
    if time_of_day := "time" not in values:
        values["time"] = clock_times(table, table.text(found["time"].column) if "time" in found else table.stamps)
    runs = np.array(table.text(found["run"].column) if "run" in found else [""] * rows, object)
    same_run = runs[1:] == runs[:-1]
    same_run[[row - 1 for row in table.restarts if 0 < row < rows]] = False
    read = stream(table.name, values.pop("time"), time_of_day, same_run, values, task.hold)
    return read._replace(notes=(*notes, *read.notes))


def _tables(paths: list[File], naming: Naming) -> list[Table]:
    """Of a workbook, each sheet that looks like a log's."""
    tables = []
    for path in paths:
        own = [Table(sheet, naming.count_known) for sheet in read_sheets(path)]
        tables += [table for table in own if naming.count_known(table.columns) > 1] or own[:1]
    return tables


class Sources:
    """One file, or one for each body or sensor. `calibrate` describes the arguments.

    Attributes:
        streams: One for each table. The first has currents, and the others are matched to its rows.
    """

    def __init__(
        self,
        files: File | Sequence[File],
        task: Task,
        layout: Layout,
        columns: Mapping[str, str] | None = None,
        resistance: float | Sequence[float] | None = None,
        progress: Progress = lambda done: None,
    ) -> None:
        paths = as_files(files)
        ohms = _resistances(task, resistance)
        self._task = task
        self._layout = layout
        self._naming = Naming(task, layout, {} if columns is None else columns)
        self._notes: list[str] = []
        tables = _tables(paths, self._naming)
        backends = {_backend(table) for table in tables}
        self._backend = backends.pop() if len(backends) == 1 else "unknown"
        found = self._find(tables, " and ".join(map(str, paths)))
        each = part_of(progress, 1 / len(tables))
        streams = [_read_stream(table, own, ohms, task, each) for table, own in zip(tables, found, strict=True)]
        self.streams = sorted(streams, key=lambda each: not each.has_currents)

    def _find(self, tables: list[Table], source: str) -> list[dict[str, Found]]:
        """Each table's columns. A range with no label is that of the table's body, or else the sensors' in order."""
        naming, sensors = self._naming, self._layout.sensor_bodies
        by_body = len(tables) == len(self._task.bodies)
        bare = [table for table in tables if naming.has_bare_range(table)]
        if by_sensor := len(bare) == len(sensors) > 1:
            self._notes.append(f"the tables' ranges were taken in order as {', '.join(naming.ranges)}")
        found = [
            naming.find(table, i if by_body else None, bare.index(table) if by_sensor and table in bare else None)
            for i, table in enumerate(tables)
        ]
        for body, name, age in zip(sensors, naming.ranges, naming.ages, strict=True) if by_body else ():
            for table, own in zip(tables, found, strict=True):
                if name in own and name in found[body] and own is not found[body]:
                    self._notes.append(f"{name} is from the sensor of body {body}: that of {table.name} was left out")
                    del own[name]
                    own.pop(age, None)
        owners = dict[str, str]()
        for table, own in zip(tables, found, strict=True):
            for name in sorted(own.keys() - {"time", "run", "missed"}):
                if name in owners:
                    raise InputError(
                        f"{owners[name]} and {table.name} both have {name!r}: several tables must be those of "
                        "the bodies or the sensors in one run. Join runs into one file"
                    )
                owners[name] = table.name
        untimed = [each.name for each, own in zip(tables, found, strict=True) if "time" not in own and not each.stamps]
        naming.require(untimed[0] if untimed else source, tables, [*owners, *["time"] * (not untimed)])
        return found

    def alignments(self) -> list[tuple[float, ...]]:
        """How far each stream's clock may be ahead of the first's [s]: not at all, or so that they begin together."""
        first, *others = self.streams
        assert first.grid is not None
        leads = [lead_by_rows(first, other) for other in others]
        by_rows = tuple(lead * (abs(lead) > first.grid.hold / 4) for lead in leads)
        return list(dict.fromkeys([(0.0,) * len(others), by_rows]))

    def moved(self, leads: Sequence[float], later: float) -> tuple[float, ...]:
        """The alignment in which readings that are so much `later` [s] come at the nearest hold."""
        assert self.streams[0].grid is not None
        hold = self.streams[0].grid.hold
        return tuple(lead + hold * round(later / hold) for lead in leads)

    def _notes_for(self, leads: Sequence[float]) -> list[str]:
        several = len(self.streams) > 1
        notes = [f"{Path(each.name).name}: " * several + note for each in self.streams for note in each.notes]
        for other, lead in zip(self.streams[1:], leads, strict=True):
            clock = f"with its clock taken as {lead:.3g} s ahead" if lead else "which were taken to be from one clock"
            notes.append(f"the rows of {Path(other.name).name} were matched by their times, {clock}")
        return notes + self._notes

    def log(self, leads: Sequence[float]) -> Log:
        """For one of the `alignments`, or any like them."""
        task, layout, naming = self._task, self._layout, self._naming
        first, *others = self.streams
        assert first.grid is not None
        rows = len(first.time)
        values, follows = dict(first.values), first.grid.follows
        for other, lead in zip(others, leads, strict=True):
            more, also = matched(first, other, lead)
            values, follows = values | more, follows & also
        notes = self._notes_for(leads)
        for name, (one, another) in naming.from_places(values).items():
            values[name] = np.abs(values[another] - values[one])
            notes.append(f"{name} is from the bodies' positions, so its bias and latency are not a range sensor's")

        def block(names: list[str]) -> Array:
            return np.array([values.get(name, np.zeros(rows)) for name in names]).reshape(-1, rows).T

        if absent := [name for name in naming.currents if name not in values]:
            notes.append(f"no column for {', '.join(absent)}: taken as zero")
        amperes = block(naming.currents)
        blank = np.isnan(first.time) | np.isnan(amperes).any(axis=1)
        if np.isnan(amperes).any() and (whole := rows - blank.sum()) < _LEAST_ROWS:
            emptiest = naming.currents[np.isnan(amperes).sum(axis=0).argmax()]
            raise InputError(
                f"{first.name}: only {whole} of {rows} rows have every current, and {emptiest!r} is most often empty. "
                "Fill it in, or delete its column if it was zero"
            )
        if blank.any():
            notes.append(f"{blank.sum()} rows lack a time or a current, and were left out")
        amplitudes = np.zeros((rows, *task.action_shape[:3], 3))
        amperes = np.nan_to_num(amperes, copy=False).reshape(rows, *task.action_shape)
        amplitudes[..., : layout.axes] = amperes * layout.per_amp[:, None, None]
        return Log(
            hold=first.grid.hold,
            time=first.time,
            follows=follows & ~blank,
            amplitudes=amplitudes,
            ranges=block(naming.ranges),
            ages=np.nan_to_num(block(naming.ages)),
            angles=block(naming.angles),
            backend=self._backend,
            notes=tuple(notes),
        )
