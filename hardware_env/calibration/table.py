"""A table as labs save it: any separator, with titles, units, messages and a serial monitor's time stamps."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hardware_env.calibration import cells, forms
from hardware_env.calibration.sheets import Sheet
from magswarm_env.base.checks import Array, InputError

# Is told how much more of a job is done, as a share of the whole.
Progress = Callable[[float], object]

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 200
_CELL_LINES = 10
_MOST_CUT = 0.02  # of the rows, beyond which short ones are no accident
_BLOCK = 4096  # rows that are split into cells at one time
_UNIT_NAMES = r"[mµμu]?s|sec|[cm]?m|m?[av]|deg|rad|°"
# MATLAB makes "range_mm_" of "range [mm]", and R "range..mm.".
_UNIT = re.compile(rf"(.*?)\s*(?:[\[({{](.*)[\])}}]|(?:[/,_. ]|\bin )\s*({_UNIT_NAMES})[_.]?)", re.DOTALL)
_STAMP = r"(?:[\d/.-]{8,10}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_PREFIX = re.compile(rf"({_STAMP}) ?-?> ?|\[({_STAMP})\] ?")


class Column(NamedTuple):
    """`key` is the name in lower-case letters and digits alone."""

    title: str
    key: str
    unit: str


class _Header(NamedTuple):
    """The `line` at index `top`, of whose columns the reader knows `known`."""

    known: int
    top: int
    separator: str
    line: str


def part_of(progress: Progress, share: float) -> Progress:
    """For a step that is `share` of the job."""
    return lambda done: progress(done * share)


def as_key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def as_column(title: str) -> Column:
    text = cells.clean(title[:200])
    match = _UNIT.fullmatch(text)
    name, unit = (match[1].removesuffix(" in"), match[2] or match[3] or "") if match else (text, "")
    return Column(title[:200].strip(), as_key(name), unit.replace(" ", ""))


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _columns(line: str, separator: str) -> list[Column]:
    return [as_column(title) for title in _split(line[:100_000], separator)[:1000]]


def _records(lines: list[str], first: int, separator: str) -> Iterator[tuple[int, str]]:
    """Each row from index `first`, with its line number. A quoted cell may span a few lines, but only if it opens at
    a cell's start and closes at a cell's end, so that a stray quote swallows no rows."""
    mark = re.escape(separator)
    opens = re.compile(rf'(^|{mark})"([^"]|"")*$')
    closes = re.compile(rf'([^"]|"")*(?<!{mark})"({mark}|$)')
    while first < len(lines):
        last = first
        if lines[first].count('"') % 2 and opens.search(lines[first][-1000:]):
            ahead = range(first + 1, min(first + _CELL_LINES, len(lines)))
            last = next((i for i in ahead if closes.match(lines[i][:1000])), first)
        yield last + 1, " ".join(lines[first : last + 1])
        first = last + 1


def _take_prefixes(lines: list[str]) -> list[str]:
    """Cut a serial monitor's time stamp off each line, and return those; none if the file has none."""
    if not any(map(_PREFIX.match, lines[:_TITLE_ROWS])):
        return []
    stamps = [""] * len(lines)
    for i, line in enumerate(lines):
        if match := _PREFIX.match(line):
            stamps[i] = match[1] or match[2]
            lines[i] = line[match.end() :]
    return stamps


def _find_header(lines: list[str], known: Callable[[list[Column]], int]) -> _Header:
    """It also rewrites `lines` that lack an ordinary separator."""
    if names := forms.unlabel(lines):
        return _Header(known(_columns(names, "\t")), -1, "\t", names)
    tops = list(enumerate(line[:100_000] for line in lines[:_TITLE_ROWS]))
    marked = [(top, mark, line) for top, line in tops for mark in _SEPARATORS if mark in line or mark == ","]
    spaced = [(top, "\t", forms.with_tabs(line)) for top, line in tops if set(line).isdisjoint(_SEPARATORS)]
    candidates = (_Header(known(_columns(line, mark)), top, mark, line) for top, mark, line in marked + spaced)
    header = max(candidates, key=lambda each: each.known)
    written, titles = lines[header.top], _split(header.line, header.separator)
    if forms.unspace(lines, header.top + 1, len(titles)):
        header = header._replace(separator="\t", line="\t".join(titles))
    ending = "\r" if header.separator == ";" else ";\r"  # as MATLAB ends a row
    lines[:] = [header.line if line == written else line.rstrip(ending) for line in lines]
    return header


class Table:
    """The header is the first line with the most columns that `known` counts; lines above it are titles.

    Attributes:
        name: For messages.
        titles: Those lines.
        columns: Of the header; none if no line has a known one.
        lines: The number in the file of each row.
        stamps: What a serial monitor put before each row; none if it put nothing.
        restarts: Rows that follow a repeat of the header, as where two files have been joined.
        notes: What was left out.
    """

    def __init__(self, sheet: Sheet, known: Callable[[list[Column]], int]) -> None:
        self.name = sheet.name
        lines = sheet.text.rstrip("\0").split("\n")
        stamps = _take_prefixes(lines)
        header = _find_header(lines, known)
        self._separator = header.separator
        self.titles = lines[: max(header.top, 0)]
        self.columns = _columns(header.line, header.separator) if header.known else []
        self.lines: list[int] = []
        self.restarts: list[int] = []
        self.notes: list[str] = []
        self._rows: list[str] = []
        if self.columns:
            self._named = max(i for i, column in enumerate(self.columns) if column.title) + 1
            self._take_rows(lines, header.top, self._cells(header.line))
            self._drop_footer()
            self._take_units_from_cells()
        self.stamps = [stamps[number - 1] for number in self.lines] if stamps else []

    def _cells(self, row: str) -> list[str]:
        return [cells.clean(cell) for cell in _split(row, self._separator)]

    def _take_rows(self, lines: list[str], top: int, header: list[str]) -> None:
        messages = []
        short = []
        for number, line in _records(lines, top + 1, self._separator):
            ordinary = line[:1].isdigit() and line[-1].isdigit() and line.count(self._separator) == len(header) - 1
            if not ordinary:
                row = self._cells(line)
                if row == header:
                    self._drop_if_cut()
                    self.restarts.append(len(self._rows))
                    continue
                if not any(row) or (row[0].startswith("#") and row[0] not in cells.MISSING):
                    continue
                if not self._rows and self._is_units(row):
                    units = [cell.strip("[]()") for cell in row] + [""] * len(self.columns)
                    self.columns = [c._replace(unit=c.unit or u) for c, u in zip(self.columns, units, strict=False)]
                    continue
                if self._is_message(row):
                    messages.append(number)
                    continue
                if len(row) < self._named:
                    short.append((number, len(row)))
                    continue
            self.lines.append(number)
            self._rows.append(line)
        if self.lines and self.lines[-1] == len(lines):
            self._drop_if_cut()
        if len(short) > max(_MOST_CUT * len(self._rows), 2):
            raise InputError(f"{self.name}, line {short[0][0]}: {short[0][1]} cells under a header of {len(header)}")
        self.notes += [f"line {number} is cut short, and was left out" for number, _ in short[:5]]
        self.notes += [f"so were {len(short) - 5} more"] * (len(short) > 5)
        if messages:
            first = f"line {messages[0]}: {lines[messages[0] - 1].strip()[:40]!r}"
            self.notes.append(f"{len(messages)} lines are messages, not data, and were left out; the first is {first}")

    def _fits(self, row: list[str]) -> bool:
        return len(row) >= self._named and not any(cell.strip() for cell in row[len(self.columns) :])

    def _is_units(self, row: list[str]) -> bool:
        return len(row) >= self._named and sum(map(bool, row)) > 1 and not re.search(r"\d", "".join(row))

    def _is_message(self, row: list[str]) -> bool:
        """Whether it is all words, or has half words and not the table's shape."""
        words = sum(map(cells.is_words, row))
        filled = sum(map(bool, row))
        return words == filled or (2 * words >= filled and not self._fits(row))

    def _drop_if_cut(self) -> None:
        """Of the last row so far, after which the writer stopped."""
        if self._rows and self._is_cut(self._cells(self._rows[-1])):
            self._rows.pop()
            self.notes.append(f"line {self.lines.pop()} is cut short, and was left out")

    def _is_cut(self, row: list[str]) -> bool:
        """Whether its last cell is unlike all those above it."""
        named = self._named
        above = [each[named - 1] for each in map(self._cells, self._rows[-51:-1])]
        decimals = [len(re.split("[.,]", f"{cell}.")[1]) for cell in (row[named - 1], *above)]
        no_number = bool(above) and not row[named - 1][-1:].isdigit() and all(cell[-1:].isdigit() for cell in above)
        return no_number or (len(set(decimals[1:])) == 1 and decimals[0] < decimals[1])

    def _drop_footer(self) -> None:
        """Last rows that begin with a word where the others have a number, such as totals."""
        if not self._rows:
            return
        first = next((i for i, cell in enumerate(self._cells(self._rows[0])) if cell), 0)

        def numeric(row: str) -> bool:
            return any(cell and not cells.is_words(cell) for cell in self._cells(row)[first : first + 1])

        while len(self._rows) > 1 and numeric(self._rows[0]) and not numeric(self._rows[-1]):
            self._rows.pop()
            self.notes.append(f"line {self.lines.pop()} is no row of data, and was left out")

    def _take_units_from_cells(self) -> None:
        """As in the "0.1875 sec" of a MATLAB timetable."""
        for row in map(self._cells, self._rows[:10]):
            for i, cell in enumerate(row[: len(self.columns)]):
                if not self.columns[i].unit and (match := re.fullmatch(rf"[-+\d.,e]+ ?({_UNIT_NAMES})", cell)):
                    self.columns[i] = self.columns[i]._replace(unit=match[1])

    def _blocks(self, indices: Sequence[int]) -> Iterator[tuple[list[int], list[list[str]]]]:
        """The line numbers of a block of rows, and its cells in each of those columns, as they are written."""
        for first in range(0, len(self._rows), _BLOCK):
            numbers = self.lines[first : first + _BLOCK]
            rows = [_split(row, self._separator) for row in self._rows[first : first + _BLOCK]]
            for number, row in zip(numbers, rows, strict=True):
                if len(row) != len(self.columns) and not self._fits(row):
                    header = len(self.columns)
                    raise InputError(f"{self.name}, line {number}: {len(row)} cells under a header of {header}")
            yield numbers, [[row[i] for row in rows] for i in indices]

    def text(self, index: int) -> list[str]:
        """A column's clean cells."""
        return [cells.clean(cell) for _, (column,) in self._blocks([index]) for cell in column]

    def has_clock_times(self, index: int) -> bool:
        """Whether a column begins with times of day."""
        return any(":" in cell for row in self._rows[:10] for cell in self._cells(row)[index : index + 1])

    def _decimal_mark(self, indices: list[int], progress: Progress) -> str:
        """From the cells that leave no doubt."""
        seen: dict[str, tuple[int, str]] = {}
        doubt = None
        for numbers, block in self._blocks(indices):
            for index, column in zip(indices, block, strict=True):
                if not any(mark in "".join(column) for mark in ".," if mark not in seen):
                    continue
                for written, number in dict(zip(column[::-1], numbers[::-1], strict=True)).items():
                    cell = cells.bare(cells.clean(written), self.columns[index].unit)
                    if not (mark := cells.mark_of(cell)):
                        continue
                    if not cells.could_be_grouped(cell, mark):
                        seen[mark] = min(seen.get(mark, (number, cell)), (number, cell))
                    elif cell.count(mark) == 1 and not (mark == "." and self._separator == ","):
                        doubt = min(doubt or (number, cell), (number, cell))
            progress(len(numbers) / len(self.lines))
        if len(seen) > 1:
            (a, first), (b, second) = sorted(seen.values())
            raise InputError(f"{self.name}: line {a} has {first!r} and line {b} has {second!r}: use one decimal mark")
        if doubt and not seen:
            raise InputError(
                f"{self.name}, line {doubt[0]}: {doubt[1]!r} could hold a decimal mark or a thousands separator; "
                "save it with commas between cells and points in numbers"
            )
        return next(iter(seen), ".")

    def _parse(self, index: int, numbers: list[int], column: list[str], mark: str) -> Array:
        if (values := cells.plain_numbers(column, mark)) is not None:
            return values
        title, _, unit = self.columns[index]
        parsed = {cell: cells.number(cells.bare(cells.clean(cell), unit), mark) for cell in set(column)}
        for number, cell in zip(numbers, column, strict=True):
            if parsed[cell] is None:
                quoted = cells.clean(cell)[:40]
                raise InputError(f"{self.name}, line {number}: {quoted!r} under {title!r} is not a usable number")
        return np.array([parsed[cell] for cell in column])

    def numbers(self, indices: list[int], progress: Progress = lambda done: None) -> Array:
        """(len(indices), rows), with NaN for an empty cell."""
        mark = self._decimal_mark(indices, part_of(progress, 0.4))
        parts = [np.zeros((len(indices), 0))]
        for numbers, block in self._blocks(indices):
            parsed = [self._parse(i, numbers, column, mark) for i, column in zip(indices, block, strict=True)]
            parts.append(np.reshape(parsed, (len(indices), len(numbers))))
            progress(0.6 * len(numbers) / len(self.lines))
        return np.hstack(parts)
