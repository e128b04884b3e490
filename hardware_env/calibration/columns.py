"""What the columns of a log mean, by their names or by a lab's own map of them."""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from hardware_env.calibration.cells import NUMBER, clean
from hardware_env.calibration.table import Column, Table, as_column, as_key
from hardware_env.layout import Layout
from hardware_env.log import current_names
from magswarm_env import Task
from magswarm_env.base.checks import InputError, brief

LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "in": 0.0254}
_TIME = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0}
_DEGREE = math.radians(1)
_VOLTS = {"v": 1.0, "mv": 1e-3}
_UNITS = {
    "time": _TIME,
    "age": _TIME,
    "range": LENGTHS,
    "position": LENGTHS,
    # The degree sign is the only character of a code page that a header is likely to hold.
    "angle": {"rad": 1.0, "deg": _DEGREE, "degrees": _DEGREE, "°": _DEGREE, "\ufffd": _DEGREE},
    "body": {"a": 1.0, "ma": 1e-3} | _VOLTS,
}
_MULTIPLE = re.compile(rf"({NUMBER})?\*?(.*)", re.DOTALL)
_PLACE = re.compile(r"x(\d+)|body(\d+)x|position(\d+)x")
_ALIASES = {"t": "time", "timestamp": "time", "datetime": "time", "distance": "range", "episode": "run"}
_OF_SOME_TASK = re.compile(r"(range|age|angle|body|carrier|position)\d")


class Found(NamedTuple):
    """A `column`'s index, and the size of its `unit` in SI, which is NaN for times of day."""

    column: int
    unit: float
    in_volts: bool = False


def is_current(name: str) -> bool:
    """Whether the column that has been given this name of ours holds a winding's current."""
    return name.startswith("body")


def _key(column: Column) -> str:
    if place := _PLACE.fullmatch(column.key):
        return "position" + "".join(place.groups(""))
    word, rest = re.findall(r"([a-z]*)(.*)", column.key)[0]
    return _ALIASES.get(word, word) + rest


def _multiple(unit: str) -> tuple[float, str]:
    """The two parts of a unit such as "0.1mm"."""
    factor, name = _MULTIPLE.findall(unit)[0]
    return float(factor or 1), name


def unit_size(table: Table, column: Column, units: Mapping[str, float]) -> float:
    """That of `column`, which is one of `units` or a multiple of one."""
    factor, name = _multiple(column.unit)
    if name not in units or not 0 < abs(factor) < 1e18:
        choices = ", ".join(unit for unit in units if unit.isascii())
        raise InputError(
            f"{table.name}: the column {column.title!r} needs a unit in brackets, one of {choices}, "
            f"or a multiple such as [0.5 {next(iter(units))}]"
        )
    return factor * units[name]


class Naming:
    """The columns that a log of `task` can have.

    Args:
        own: From a lab's title to our name, with a unit if the title has none: `{"ToF": "range [mm]"}`.

    Attributes:
        ranges, ages, angles, places, currents: Our names for each kind, in the order of the arrays that they fill.
    """

    def __init__(self, task: Task, layout: Layout, own: Mapping[str, str]) -> None:
        self._task = task
        self._layout = layout
        self.ranges = [f"range {label}" for label in layout.labels]
        self.ages = [f"age {label}" for label in layout.labels]
        self.angles = [f"angle {body}" for body in layout.turners]
        self.places = [f"position {body}" for body in range(len(task.bodies))]
        self.currents = current_names(task)
        self._names = ["time", "run", "missed", *self.ranges, *self.ages, *self.angles, *self.places, *self.currents]
        self._any_keys = {key for body in range(len(task.bodies)) for key in self._keys(body)}
        if not isinstance(own, Mapping) or not all(isinstance(text, str) for pair in own.items() for text in pair):
            raise InputError(f"columns must map a log's titles to our names, got {brief(own)}")
        self._own = {clean(title): as_column(name) for title, name in own.items()}
        for title, column in self._own.items():
            if _key(column) not in self._any_keys:
                raise InputError(f"the column {title!r} cannot be {column.title!r}: choose from {self._choices()}")

    def _choices(self) -> str:
        return ", ".join(self._names)

    def _keys(self, body: int | None, sensor: int | None = None) -> dict[str, str]:
        """Our names by their keys. In the file of one `body` or `sensor`, or with one sensor, none needs a label."""
        keys = {as_key(name): name for name in self._names}
        sensors = self._layout.sensor_bodies
        turners = self._layout.turners.tolist()
        for word, names, bodies in (
            ("range", self.ranges, sensors),
            ("age", self.ages, sensors),
            ("angle", self.angles, turners),
        ):
            if len(names) == 1 or body in bodies:
                keys[word] = names[0 if len(names) == 1 else bodies.index(body or 0)]
        if sensor is not None:
            keys |= {"range": self.ranges[sensor], "age": self.ages[sensor]}
        prefix = f"body{body} "
        return keys | {as_key(name.removeprefix(prefix)): name for name in self.currents if name.startswith(prefix)}

    def _own_title(self, column: Column) -> str | None:
        """Under which the lab's map has `column`. That may leave out the unit."""
        if (title := clean(column.title)) in self._own:
            return title
        return next((title for title in self._own if column.key and as_key(title) == column.key), None)

    def _renamed(self, column: Column) -> Column:
        if (title := self._own_title(column)) is None:
            return column
        ours = self._own[title]
        return Column(column.title, ours.key, ours.unit or column.unit)

    def count_known(self, columns: list[Column]) -> int:
        """How many different ones of `columns` look like a log's."""
        keys = {_key(self._renamed(column)) for column in columns}
        return sum(key in self._any_keys or bool(_OF_SOME_TASK.match(key)) for key in keys)

    def find(self, table: Table, body: int | None, sensor: int | None = None) -> dict[str, Found]:
        """The columns of `table` by our names. It may be the file of one `body`, or of one `sensor`."""
        keys = self._keys(body, sensor)
        claims = dict[str, list[int]]()
        for index, column in enumerate(table.columns):
            key = _key(self._renamed(column))
            if key in keys:
                claims.setdefault(keys[key], []).append(index)
            elif _OF_SOME_TASK.match(key):
                raise InputError(
                    f"{table.name}: the column {column.title!r} is not one of this task's: {self._choices()}"
                )
        return {name: self._choose(table, name, indices) for name, indices in claims.items()}

    def _choose(self, table: Table, name: str, indices: list[int]) -> Found:
        """A column that the lab has named wins, and then a board's count of time over the computer's time of day."""
        indices = [i for i in indices if self._own_title(table.columns[i])] or indices
        if name == "time":
            counts = [i for i in indices if not table.has_clock_times(i)]
            indices = [i for i in counts if self._renamed(table.columns[i]).unit] or indices
        if len(indices) > 1:
            titles = " and ".join(repr(table.columns[i].title) for i in indices[:2])
            raise InputError(f"{table.name}: two columns are {name!r}, {titles}: choose one with --column")
        (index,) = indices
        if name == "time" and table.has_clock_times(index):
            return Found(index, math.nan)
        column = self._renamed(table.columns[index])
        if not (units := _UNITS.get(re.findall("[a-z]+", name)[0])):
            return Found(index, 1.0)
        in_volts = name in self.currents and _multiple(column.unit)[1] in _VOLTS
        return Found(index, unit_size(table, column, units), in_volts)

    def has_bare_range(self, table: Table) -> bool:
        """Whether it has a range that does not say of which edge."""
        return any(_key(self._renamed(column)) == "range" for column in table.columns)

    def from_places(self, found: Collection[str]) -> dict[str, list[str]]:
        """Each range that is not `found` itself, but follows from the places of these two bodies."""
        ends = ([self.places[body] for body in self._task.ends[:, edge]] for edge in self._layout.edges)
        pairs = zip(self.ranges, ends, strict=True)
        return {name: both for name, both in pairs if name not in found and set(both) <= set(found)}

    def require(self, source: str, tables: list[Table], found: Collection[str]) -> None:
        """Raise, naming all that is missing, unless `found` is enough for a fit and the lab's map is of `tables`."""
        found = {*found, *self.from_places(found)}
        examples = {"time": "time [s]"} | {name: f"{name} [mm]" for name in self.ranges}
        examples |= {name: f"{name} [deg]" for name in self.angles}
        missing = [repr(example) for name, example in examples.items() if name not in found]
        for body in range(len(self._task.bodies)):
            if not any(name.startswith(f"body{body} ") for name in found):
                missing.append(f"body {body}'s currents, such as 'body{body} carrier0 sin x [A]'")
        columns = [column for table in tables for column in table.columns if column.title]
        has = f"the header has {brief([column.title for column in columns])}" if columns else "no header was found"
        if absent := sorted(self._own.keys() - set(map(self._own_title, columns))):
            raise InputError(f"{source}: there is no column {', '.join(map(repr, absent))} to rename; {has}")
        if missing:
            raise InputError(
                f"{source}: {has}, and {self._task.name} lacks a column for {', '.join(missing)}. "
                "Name your own with --column, as in --column 'ToF=range [mm]'"
            )
