"""A file's tables as text: a text file is one, and an xlsx workbook has one for each sheet."""

import csv
import datetime
import io
import os
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from magswarm_env.base.checks import InputError, brief
from magswarm_env.tasks.file import read_text

MOST_BYTES = 32 * 2**20
MOST_LINES = 500_000
_ZIP = "PK\x03\x04"
# How they begin once decoded as text.
_UNREAD = {"\ufffd\ufffd\x11\u0871\x1a": "an old Excel workbook, or one with a password", "MATLAB ": "a MAT-file"}
_REMEDY = "save it as CSV or xlsx"

File = str | os.PathLike[str]


class Sheet(NamedTuple):
    """`name` is for messages."""

    name: str
    text: str


def _too_long(name: str) -> InputError:
    return InputError(f"{name}: more than the {MOST_LINES:,} lines that such a file may have")


def _cell(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else " ".join(str(value).split())


def _as_text(name: str, rows: Iterable[tuple[object, ...]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    width = written = 0
    for number, row in enumerate(rows):
        if row.count(None) == len(row):  # a format alone makes a row, up to the sheet's last
            continue
        if number >= MOST_LINES or text.tell() > MOST_BYTES:
            raise _too_long(name)
        text.write("\n" * (number - written))
        written = number + 1
        width = max(width, len(row))  # a workbook leaves out a row's last cells if they are empty
        writer.writerow([*map(_cell, row), *[""] * (width - len(row))])
    return text.getvalue()


def _workbook(path: File) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MOST_BYTES:
            raise InputError(f"{path}: unpacked, it is larger than the {MOST_BYTES // 2**20} MiB that it may be")
        with warnings.catch_warnings(action="ignore"), Path(path).open("rb") as file:  # about styles and extensions
            sheets = []
            for each in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                each.reset_dimensions()  # some programs state them wrongly
                name = f"{path}, sheet {each.title!r}"
                sheets.append(Sheet(name, _as_text(name, each.iter_rows(values_only=True))))
            return sheets or [Sheet(str(path), "")]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{path}: an archive, but no xlsx workbook that opens ({brief(error)}): {_REMEDY}") from None


def read_sheets(path: File) -> list[Sheet]:
    """At least one."""
    text = read_text(path, MOST_BYTES)
    with Path(path).open("rb") as file:
        if file.read(len(_ZIP)) == _ZIP.encode():
            return _workbook(path)
    for start, what in _UNREAD.items():
        if text.startswith(start):
            raise InputError(f"{path}: this is {what}: {_REMEDY}")
    if text.count("\n") > MOST_LINES:
        raise _too_long(str(path))
    return [Sheet(str(path), text)]
