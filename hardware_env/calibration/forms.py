"""Lines that are a table in all but their punctuation, rewritten with tabs. No line is added or dropped."""

import re
from collections import Counter

from hardware_env.calibration.cells import NUMBER

_SAMPLE = 200  # lines
_LABELLED = re.compile(rf"[\s,;>]*([A-Za-z_][^:=,;\t]{{0,80}}?)\s*[:=]\s*({NUMBER}|nan)(?=[\s,;]|$)")
_SPACED = re.compile(r"\s*[-+.\d][-+.,:\deE]*(?: +(?:[-+.,\deE]+|nan|NaN))+\s*;?\s*")


def _pairs(line: str) -> dict[str, str]:
    """Of a line such as "t:0.25, range:280". It is empty unless that is all that the line has."""
    found, at = {}, 0
    while match := _LABELLED.match(line, at):
        found[match[1]], at = match[2], match.end()
    return {} if line[at:].strip(" ,;\t\r") else found


def unlabel(lines: list[str]) -> str | None:
    """If most lines are of names with values, leave only the values in those, and return the names as a header."""
    sample = [line[:2000] for line in lines[:_SAMPLE] if line.strip()]
    counts = Counter(tuple(pairs) for line in sample if len(pairs := _pairs(line)) > 1)
    if counts.total() <= len(sample) / 2:
        return None
    names = dict.fromkeys(name for own, _ in counts.most_common() for name in own)
    for i, line in enumerate(lines):
        if (pairs := _pairs(line[:2000])) and pairs.keys() <= names.keys():
            lines[i] = "\t".join(pairs.get(name, "") for name in names)
    return "\t".join(names)


def with_tabs(line: str) -> str:
    """In place of its runs of spaces. A comment's mark goes, and a unit in brackets stays with its name."""
    return re.sub(r"\s+(?![\s\[(])", "\t", line.strip().lstrip("#%/ ").rstrip("; "))


def unspace(lines: list[str], first: int, columns: int) -> bool:
    """If most rows from `first` on are so many numbers with only spaces between, give them tabs, and say so."""
    sample = [line[:2000] for line in lines[first : first + _SAMPLE] if line.strip()]
    spaced = [line for line in sample if _SPACED.fullmatch(line) and not re.search(r", | ,", line)]
    if sum(len(line.split()) == columns for line in spaced) <= len(sample) / 2:
        return False
    lines[first:] = [with_tabs(line) if re.match(r"\s*[-+.\d]", line) else line for line in lines[first:]]
    return True
