"""The cells of a table as numbers: any decimal mark and grouping, with or without their unit, and times of day."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from magswarm_env.base.checks import Array

DAY = 86_400  # [s]
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf", "\\n", "nat"}
MISSING |= {"#div/0!", "#value!", "#num!", "#ref!"}  # a spreadsheet's errors
_TRUTH = {"true": 1.0, "false": 0.0}
_LARGEST = 1e18
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"  # as a pattern
_NUMBER = re.compile(NUMBER)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
_PLAIN = {mark: re.compile(rf"[-+0-9eE {mark}]*") for mark in ".,"}
_CLOCK = re.compile(
    r"(?:^|[ t_'])(?:(?P<hours>\d{1,2}):)?(?P<minutes>\d\d?):(?P<seconds>\d\d)(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|(?P<sign>[+-])(?P<east>\d\d):?(?P<east_minutes>\d\d)?)?$"
)


def clean(cell: str) -> str:
    """In lower case, without padding or typographic forms."""
    if not cell.isascii():
        cell = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", cell).replace("\u2212", "-"))
    return cell.strip().lower()


def is_words(cell: str) -> bool:
    """Whether a clean cell is text, and no number, time or blank."""
    if cell in MISSING or cell in _TRUTH:
        return False
    return not re.match(r"[-+.,']*\d", cell) or bool(re.search(r"(?!seconds|degrees)\b[a-z]{4}", cell))


def bare(cell: str, unit: str) -> str:
    """A clean cell without its column's `unit` after the number."""
    number = cell.removesuffix(unit).rstrip()
    return number if number[-1:].isdigit() else cell


def mark_of(cell: str) -> str:
    """The last point or comma of a bare cell, or ""."""
    return "," if cell.rfind(",") > cell.rfind(".") else "." * ("." in cell)


def could_be_grouped(cell: str, mark: str) -> bool:
    """As "1,234" could, but "0,234" and "1,23" cannot."""
    return bool(_GROUPED[mark].fullmatch(cell))


def number(cell: str, mark: str) -> float | None:
    """A bare cell with that decimal `mark`: NaN if it is blank, and None if it is no number."""
    other = ".,".replace(mark, "")
    whole, point, rest = re.sub(r"(?<=\d)[ '’](?=\d{3})", other, cell.lstrip("'")).partition(mark)
    if other in whole and could_be_grouped(whole, other):
        whole = whole.replace(other, "")
    if other not in whole and _NUMBER.fullmatch(plain := whole + "." * len(point) + rest):
        return float(plain) if abs(float(plain)) < _LARGEST else None
    if cell in MISSING or cell in _TRUTH:
        return _TRUTH.get(cell, math.nan)
    return math.nan if re.fullmatch(r"\d* ?timeout", cell) else None  # as a VL53L0X's example programs print it


def plain_numbers(cells: Sequence[str], mark: str) -> Array | None:
    """The quick way to `number`, for cells as they are written. None unless each is a plain number or empty."""
    if not _PLAIN[mark].fullmatch("".join(cells)):
        return None
    try:
        values = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    except ValueError:
        return None
    return None if (np.abs(values) >= _LARGEST).any() else values


def time_of_day(cell: str) -> float | None:
    """Of a clean cell that ends in a clock time [s]: NaN if it is blank, and None if it has none.

    A date before it is passed over, so the order of its day and month does not matter.
    """
    if not (match := _CLOCK.search(cell[-60:])):
        return math.nan if cell in MISSING else None
    hours = int(match["hours"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] == "pm")
    minutes = 60 * hours + int(match["minutes"])
    if match["sign"]:
        minutes -= int(f"{match['sign']}1") * (60 * int(match["east"]) + int(match["east_minutes"] or 0))
    return 60 * minutes + float(f"{match['seconds']}.{match['fraction'] or 0}")
