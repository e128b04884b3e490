"""A table of numbers as labs save it: any Unicode encoding, separator and decimal mark, with units in its header."""

import csv
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array, InputError

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 200
_CELL_LINES = 10
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf", "\\n"}
_MISSING |= {"#div/0!", "#value!", "#num!", "#ref!"}  # a spreadsheet's errors
_TRUTH = {"true": 1.0, "false": 0.0}
_UNIT = re.compile(r"(.*?)\s*(?:[\[({](.*)[\])}]|(?:[/,_ ]|\bin )\s*([mµμu]?s|sec|[cm]?m|m?a|deg|rad|°))", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}


class Column(NamedTuple):
    """`key` is the name in lower-case letters and digits alone."""

    title: str
    key: str
    unit: str


def as_key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", cell).replace("\u2212", "-"))
    return cell.strip().lower()


def _column(title: str) -> Column:
    text = _clean(title)
    match = _UNIT.fullmatch(text)
    name, unit = (match[1].removesuffix(" in"), match[2] or match[3] or "") if match else (text, "")
    return Column(title.strip(), as_key(name), unit.replace(" ", ""))


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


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


class Table:
    """The header is the first line that `is_header` accepts; lines above it are titles.

    Attributes:
        titles: Those lines.
        columns: Of the header.
        lines: The number in the file of each row.
        restarts: Rows that follow a repeat of the header, as where two files have been joined.
        notes: What was left out.
    """

    def __init__(self, path: str | os.PathLike[str], text: str, is_header: Callable[[list[Column]], bool]) -> None:
        self._path = path
        lines = text.rstrip("\0").split("\n")
        for top, separator in ((i, s) for i in range(min(len(lines), _TITLE_ROWS)) for s in _SEPARATORS):
            header = _split(lines[top], separator) if separator in lines[top][:100_000] else []
            if is_header(columns := [_column(title[:200]) for title in header[:1000]]):
                break
        else:
            raise InputError(f"{path}: no header with a time column and others, split by commas, semicolons or tabs")
        self.titles = lines[:top]
        self.columns = columns
        self._separator = separator
        self.lines: list[int] = []
        self.restarts: list[int] = []
        self.notes: list[str] = []
        self._rows: list[list[str]] = []
        named = max(i for i, column in enumerate(columns) if column.key) + 1
        for number, line in _records(lines, top + 1, separator):
            cells = _split(line, separator)
            if cells == header:
                self.restarts.append(len(self._rows))
                continue
            cells = [_clean(cell) for cell in cells]
            if not any(cells) or (cells[0].startswith("#") and cells[0] not in _MISSING):
                continue
            if not self._rows and not any(character.isdigit() for character in line):  # a row of units
                units = [cell.strip("[]()") for cell in cells] + [""] * len(columns)
                self.columns = [c._replace(unit=c.unit or u) for c, u in zip(self.columns, units, strict=False)]
            elif number == len(lines) and self._is_cut(cells, named):
                self.notes.append(f"line {number} is cut short, and was left out")
            else:
                self.lines.append(number)
                self._rows.append(cells)
        self._drop_footer()
        for number, cells in zip(self.lines, self._rows, strict=True):
            if len(cells) < named or any(cells[len(columns) :]):
                raise InputError(f"{path}, line {number}: {len(cells)} cells under a header of {len(columns)}")

    def _is_cut(self, cells: list[str], named: int) -> bool:
        """Whether a last line with no line end has too few cells, or a last cell unlike all those above it."""
        if len(cells) < named:
            return True
        above = [row[named - 1] for row in self._rows[-50:] if len(row) >= named]
        decimals = [len(re.split("[.,]", f"{cell}.")[1]) for cell in (cells[named - 1], *above)]
        no_number = not cells[named - 1][-1:].isdigit() and all(cell[-1:].isdigit() for cell in above)
        return no_number or (len(set(decimals[1:])) == 1 and decimals[0] < decimals[1])

    def _drop_footer(self) -> None:
        """Last rows that begin with a word where the others have a number, such as totals."""

        def numeric(row: list[str]) -> bool:
            return bool(re.fullmatch(r"[-+\d.,e' ]+", row[first] if first < len(row) else ""))

        first = next((i for i, cell in enumerate(self._rows[0]) if cell), 0) if self._rows else 0
        while len(self._rows) > 1 and numeric(self._rows[0]) and not numeric(self._rows[-1]):
            self._rows.pop()
            self.notes.append(f"line {self.lines.pop()} is no row of data, and was left out")

    def text(self, index: int) -> list[str]:
        """A column as it is written."""
        return [row[index] for row in self._rows]

    def _bare(self, row: list[str], index: int) -> str:
        """A cell without the column's own unit after its number."""
        bare = row[index].removesuffix(self.columns[index].unit).rstrip()
        return bare if bare[-1:].isdigit() else row[index]

    def _decimal_mark(self, indices: list[int]) -> str:
        """From the cells that leave no doubt: "1,234" could be either, but "0,234" and "1,23" cannot."""
        seen: dict[str, tuple[int, str]] = {}
        doubt = None
        for number, row in zip(self.lines, self._rows, strict=True):
            for cell in (self._bare(row, i) for i in indices):
                mark = "," if cell.rfind(",") > cell.rfind(".") else "."
                if mark in cell and mark not in seen:
                    if not _GROUPED[mark].fullmatch(cell):
                        seen[mark] = number, cell
                    elif cell.count(mark) == 1 and not (mark == "." and self._separator == ","):
                        doubt = doubt or (number, cell)
        if len(seen) > 1:
            (a, first), (b, second) = seen.values()
            raise InputError(f"{self._path}: line {a} has {first!r} and line {b} has {second!r}: use one decimal mark")
        if doubt and not seen:
            raise InputError(
                f"{self._path}, line {doubt[0]}: {doubt[1]!r} could hold a decimal mark or a thousands separator; "
                "save it with commas between cells and points in numbers"
            )
        return next(iter(seen), ".")

    def numbers(self, indices: list[int]) -> Array:
        """(rows, len(indices)), with NaN for an empty cell."""
        mark = self._decimal_mark(indices)
        other = ".,".replace(mark, "")

        def parse(number: int, index: int, cell: str) -> float:
            whole, point, rest = re.sub(r"(?<=\d)[ '’](?=\d{3})", other, cell.lstrip("'")).partition(mark)
            if other in whole and _GROUPED[other].fullmatch(whole):
                whole = whole.replace(other, "")
            if other not in whole and _NUMBER.fullmatch(plain := whole + "." * len(point) + rest):
                if abs(value := float(plain)) < 1e18:
                    return value
            elif cell in _MISSING or cell in _TRUTH:
                return _TRUTH.get(cell, math.nan)
            title = self.columns[index].title
            raise InputError(f"{self._path}, line {number}: {cell[:40]!r} under {title!r} is not a usable number")

        rows = zip(self.lines, self._rows, strict=True)
        return np.array([[parse(number, i, self._bare(row, i)) for i in indices] for number, row in rows]).reshape(
            -1, len(indices)
        )
