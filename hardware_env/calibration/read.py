"""A step log, ours or a lab's own, in SI units."""

import math
import os
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hardware_env.calibration.table import Column, Table, as_key
from hardware_env.layout import NO_TARGET, Layout
from hardware_env.log import FORMAT, VERSION, current_names
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.tasks.file import read_text

_MOST_BYTES = 32 * 2**20
_LEAST_ROWS = 20
_TIME = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
_DEGREE = math.radians(1)
_UNITS = {
    "time": _TIME,
    "age": _TIME,
    "range": {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    # The degree sign is the only character of a code page that a header is likely to hold.
    "angle": {"rad": 1.0, "deg": _DEGREE, "degrees": _DEGREE, "°": _DEGREE, "\ufffd": _DEGREE},
    "body": {"a": 1.0, "ma": 1e-3},
}
_ALIASES = {"t": "time", "timestamp": "time", "distance": "range", "episode": "run"}


@dataclass(frozen=True)
class Log:
    """One row for each hold. NaN is no reading.

    Attributes:
        hold: Time between rows [s].
        time: (rows,) at the end of each hold, on the carriers' clock [s].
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


class _Found(NamedTuple):
    """A `column`'s index, and the size of its `unit` in SI."""

    column: int
    unit: float


def _key(column: Column) -> str:
    word, rest = re.findall(r"([a-z]*)(.*)", column.key)[0]
    return _ALIASES.get(word, word) + rest


def _is_header(columns: list[Column]) -> bool:
    keys = [_key(column) for column in columns]
    return "time" in keys and any(key.startswith(("range", "angle", "body")) for key in keys)


def _find(path: str | os.PathLike[str], table: Table, names: list[str]) -> dict[str, _Found]:
    """Those of `names` that the table has."""
    keys = {as_key(name): name for name in names}
    found = dict[str, _Found]()
    for word in ("range", "age", "angle"):  # with one sensor, its label may be left out
        if len(own := [name for name in names if name.startswith(word)]) == 1:
            keys[word] = own[0]
    for index, column in enumerate(table.columns):
        key = _key(column)
        if (name := keys.get(key)) is None:
            if re.match(r"(range|age|angle|body)\d", key):
                raise InputError(f"{path}: the column {column.title!r} is not one of this task's: {', '.join(names)}")
            continue
        if name in found:
            raise InputError(f"{path}: two columns are {name!r}")
        units = _UNITS.get(re.findall("[a-z]+", name)[0], {column.unit: 1.0})
        if column.unit not in units:
            choices = ", ".join(unit for unit in units if unit.isascii())
            raise InputError(f"{path}: the column {column.title!r} needs a unit in brackets, one of {choices}")
        found[name] = _Found(index, units[column.unit])
    return found


def read_log(path: str | os.PathLike[str], task: Task, layout: Layout) -> Log:
    """Read a CSV file of up to 32 MiB. docs/calibration.md describes its columns."""
    table = Table(path, read_text(path, _MOST_BYTES), _is_header)
    title = re.search(rf"{FORMAT} (\d+)(?: backend=([a-z-]+))?", "\n".join(table.titles).lower())
    if title and title[1] != str(VERSION):
        raise InputError(f"{path}: format version {title[1]}, but this magswarm reads {VERSION}")
    ranges = [f"range {label}" for label in layout.labels]
    ages = [f"age {label}" for label in layout.labels]
    angles = [f"angle {body}" for body in layout.turners]
    currents = current_names(task)
    found = _find(path, table, ["time", "run", "missed", *ranges, *ages, *angles, *currents])
    for name in (*ranges, *angles):
        if name not in found:
            raise InputError(f"{path}: {task.name} needs a column {name!r}")
    for body in range(len(task.bodies)):
        if not any(name in found for name in currents if name.startswith(f"body{body} ")):
            raise InputError(f"{path}: no column of body {body}'s currents, such as 'body{body} carrier0 sin x [A]'")
    if (rows := len(table.lines)) < _LEAST_ROWS:
        raise InputError(f"{path}: {rows} rows are too few; a fit needs at least {_LEAST_ROWS}")
    runs = np.array(table.text(found.pop("run").column) if "run" in found else [""] * rows)
    numbers = table.numbers([each.column for each in found.values()]) * [each.unit for each in found.values()]
    values = dict(zip(found, numbers.T, strict=True))

    def block(names: list[str]) -> Array:
        return np.array([values.get(name, np.zeros(rows)) for name in names]).reshape(-1, rows).T

    time = values["time"]
    lengths = block(ranges)
    amperes = block(currents)
    notes = table.notes
    if absent := [name for name in currents if name not in found]:
        notes.append(f"no column for {', '.join(absent)}: taken as zero")
    # In a column of metres or centimetres, a code that was converted and one that was not are both this large.
    coded = (lengths >= (NO_TARGET - 0.5) / 1000) | (lengths <= 0)
    if coded.any():
        notes.append(f"{coded.sum()} ranges are out-of-range codes, and were left out")
    lengths[coded] = np.nan
    amplitudes = np.zeros((rows, *task.action_shape[:3], 3))
    amplitudes[..., : layout.axes] = amperes.reshape(rows, *task.action_shape) * layout.per_amp[:, None, None]
    peaks = np.array([body.coil.peak_dipole for body in task.bodies])[:, None, None]
    for row in np.flatnonzero((np.abs(amplitudes) > 1.5 * peaks).any(axis=(1, 2, 3, 4))):
        raise InputError(f"{path}, line {table.lines[row]}: a current is far past the coil's peak: check its unit")
    spacing = np.diff(time)
    hold = float(np.median(spacing[spacing > 0])) if (spacing > 0).any() else 0.0
    regular = (np.abs(spacing - hold) < 0.2 * hold) & (runs[1:] == runs[:-1])
    if not 0.02 <= hold <= 2 or regular.mean() < 0.5:
        raise InputError(f"{path}: rows must follow each other at one interval of 0.02 to 2 s: check the time column")
    hold = float(spacing[regular].mean())
    follows = np.append(False, regular) & ~(block(["missed"])[:, 0] > 0) & ~np.isnan(amperes).any(axis=1)
    if blank := np.count_nonzero(np.isnan(time) | np.isnan(amperes).any(axis=1)):
        notes.append(f"{blank} rows lack a time or a current, and were left out")
    follows[[row for row in table.restarts if row < rows]] = False
    backend = title[2] if title and title[2] else "unknown"
    age = np.nan_to_num(block(ages))
    return Log(hold, time, follows, np.nan_to_num(amplitudes), lengths, age, block(angles), backend, tuple(notes))
