"""A ruler table: what a range sensor reads at a few distances that were measured with a ruler."""

from collections.abc import Sequence

import numpy as np

from hardware_env.calibration.columns import LENGTHS, unit_size
from hardware_env.calibration.read import as_files
from hardware_env.calibration.sheets import File, read_sheets
from hardware_env.calibration.table import Column, Table
from hardware_env.layout import NO_TARGET, Layout
from magswarm_env import Task
from magswarm_env.base.checks import InputError
from magswarm_env.tasks.parts import BiasCurve

_KEYS = {
    "ruler": ("ruler", "distance", "true", "truedistance", "actual", "nominal"),
    "reading": ("reading", "range", "sensor", "measured"),
}
_MOST_DISTANCES = 100
_WORST_BIAS = 0.1  # [m]


def _indices(columns: list[Column]) -> dict[str, list[int]]:
    return {name: [i for i, column in enumerate(columns) if column.key in keys] for name, keys in _KEYS.items()}


def _count_known(columns: list[Column]) -> int:
    return sum(map(bool, _indices(columns).values()))


def read_ruler(path: File) -> BiasCurve:
    """Of a file with the columns `ruler` and `reading`. Several readings at one distance count by their middle half."""
    table = max((Table(sheet, _count_known) for sheet in read_sheets(path)), key=lambda t: _count_known(t.columns))
    indices = _indices(table.columns)
    if wrong := [f"'{name} [mm]'" for name, found in indices.items() if len(found) != 1]:
        raise InputError(f"{table.name}: a ruler table needs exactly one column for {' and one for '.join(wrong)}")
    chosen = [index for (index,) in indices.values()]
    units = [[unit_size(table, table.columns[index], LENGTHS)] for index in chosen]
    distances, readings = table.numbers(chosen) * units
    for row in np.flatnonzero(~(distances > 0) & ~np.isnan(readings)):
        raise InputError(f"{table.name}, line {table.lines[row]}: a reading needs a distance above zero beside it")
    usable = (readings > 0) & (readings < (NO_TARGET - 0.5) / 1000)
    places = np.unique(distances[usable])
    if not 2 <= len(places) <= _MOST_DISTANCES:
        raise InputError(f"{table.name}: give readings at 2 to {_MOST_DISTANCES} distances; it has {len(places)}")
    curve: list[tuple[float, float]] = []
    for place in places.tolist():
        own = np.sort(readings[usable & (distances == place)])
        cut = (len(own) + 1) // 4
        reading = float(own[cut : len(own) - cut].mean())
        where = f"{table.name}: at {place * 1e3:g} mm the sensor reads {reading * 1e3:g} mm"
        if abs(reading - place) > _WORST_BIAS:
            raise InputError(f"{where}: check the units, and measure from centre to centre")
        if curve and reading <= curve[-1][0]:
            raise InputError(f"{where}, which is no more than at the distance before it")
        curve.append((round(reading, 7), round(reading - place, 7)))
    return tuple(curve)


def read_rulers(files: File | Sequence[File], task: Task, layout: Layout) -> list[BiasCurve]:
    """One for each range sensor, in the order of the edges, or none."""
    paths = as_files(files) if files else []
    if len(paths) not in (0, len(layout.edges)):
        raise InputError(
            f"{task.name} has {len(layout.edges)} range sensors, and each needs a ruler table; got {len(paths)}"
        )
    return [read_ruler(path) for path in paths]
