"""Reading TOML in bounded time and memory.

The standard reader's cost grows with the square of a key's depth, and it keeps a kilobyte for each table. So the shape
of the text is measured first.
"""

import re
import tomllib
from typing import Any

import numpy as np

from magswarm_env.base.checks import InputError

_MOST_DEPTH = 10  # of a dotted key, and of nested lists and tables
_LONGEST_WORD = 200
_MOST_KEYS = 200_000
_MOST_TABLES = 150_000  # and lists
_MOST_DOTS = 60_000
_LONGEST_LIST = 125_000
_MOST_VALUES = 500_000  # and lines

# A string that is never closed runs as far as it can, so that no text is scanned twice.
_COMMENT_OR_STRING = re.compile(
    r"""(\#[^\n]*+
      | \"{3}(?:[^"\\]++|\\.?|"(?!""))*+"{0,5}
      | '{3}(?:[^']++|'(?!''))*+'{0,5}
      | "(?:[^"\\\n]++|\\.?)*+"?
      | '[^'\n]*+'?)""",
    re.VERBOSE | re.DOTALL,
)
_NO_BREAK_SPACE = "\xa0"
_DEEP_KEY = re.compile(rf"\.(?:[^.=,\n]*+\.){{{_MOST_DEPTH - 1}}}")
_LONG_WORD = re.compile(rf"\b\w{{{_LONGEST_WORD + 1}}}")
_DOT_IN_KEY = re.compile(r"\.(?!\d[\w+-]*+[ \t\xa0]*+[,\]}\n])")


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of `text`. Raises `InputError` if it is not TOML, or is beyond the limits."""
    _check_shape(text)
    try:
        return tomllib.loads(_as_typed(text))
    except tomllib.TOMLDecodeError as error:
        hint = "; save the file as UTF-8" * ("\ufffd" in text)
        raise InputError(f"not TOML: {error}{hint}") from None


def _as_typed(text: str) -> str:
    """Without what copying from a page adds: a Markdown fence round it, and no-break spaces outside its strings."""
    if text.lstrip().startswith("```") and text.rstrip().endswith("```"):
        text = re.sub(r"```\w*", "", text.rstrip().removesuffix("```"), count=1)
    if _NO_BREAK_SPACE not in text:
        return text
    pieces = _COMMENT_OR_STRING.split(text)
    pieces[::2] = [piece.replace(_NO_BREAK_SPACE, " ") for piece in pieces[::2]]
    return "".join(pieces)


def _check_shape(text: str) -> None:
    _check_count("lines", text.count("\n"), _MOST_VALUES)
    _check_count("backslashes", text.count("\\"), _MOST_VALUES)
    bare, removed = _COMMENT_OR_STRING.subn("", text + "\n", count=_MOST_VALUES + 1)
    _check_count("strings and comments", removed, _MOST_VALUES)
    if _DEEP_KEY.search(bare):
        raise InputError(f"a dotted key may have at most {_MOST_DEPTH} parts")
    if word := _LONG_WORD.search(bare):
        raise InputError(f"a number or a key may have at most {_LONGEST_WORD} characters, got {word[0][:20]}...")
    _check_count("keys", bare.count("="), _MOST_KEYS)
    _check_count("values", bare.count("=") + bare.count(","), _MOST_VALUES)
    _check_count("tables and lists", bare.count("[") + bare.count("{"), _MOST_TABLES)
    _check_count("dots in keys", len(_DOT_IN_KEY.findall(bare)), _MOST_DOTS)
    _check_count("values in one list", max(run.count(",") for run in re.split(r"[\[{]", bare)), _LONGEST_LIST)
    codes = np.frombuffer(bare.encode(), np.uint8)
    deeper = np.isin(codes, list(b"[{")).astype(np.int8) - np.isin(codes, list(b"]}"))
    if np.cumsum(deeper[deeper != 0], dtype=int).max(initial=0) > _MOST_DEPTH:
        raise InputError(f"lists and tables may nest at most {_MOST_DEPTH} deep; is a bracket left open?")


def _check_count(what: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(f"a task file may have at most {most:,} {what}")
