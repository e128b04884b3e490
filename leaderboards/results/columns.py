"""How a file holds many episodes: as columns, each in the shortest of three forms that keeps its every digit.

A column is a list; or the one value that all its entries have; or `{"exponent": e, "digits": [...]}`, whole numbers
that stand for multiples of 10ᵉ. Seeds that count up are given by `first_seed`.
"""

import json
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from pydantic import SerializationInfo, SerializerFunctionWrapHandler

from magswarm_env.base.checks import whole_number
from magswarm_env.base.statistics import MOST_EPISODES

_MOST_BYTES = 256 * 2**20  # of the rows that one table unpacks to
_CELL_BYTES = 160  # that Python takes for a value in a row
_MOST_SAFE = 2**53  # beyond which other readers of JSON round whole numbers


def _shortest(column: list[Any]) -> Any:
    if len(set(column)) == 1:
        return column[0]
    if not all(isinstance(value, float | None) for value in column):
        return column
    decimals = [None if value is None else Decimal(repr(value)).normalize() for value in column]
    exponent = min(int(each.as_tuple().exponent) for each in decimals if each is not None)
    digits = [None if each is None else int(each.scaleb(-exponent)) for each in decimals]
    scaled = {"exponent": exponent, "digits": digits}
    safe = all(abs(each or 0) < _MOST_SAFE for each in digits)
    return scaled if safe and len(json.dumps(scaled)) < len(json.dumps(column)) else column


def to_columns(episodes: Sequence[Any], as_rows: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
    """For a dump whose context asks for a `compact` one. Any other has rows."""
    rows = as_rows(episodes)
    if not (rows and info.context and info.context.get("compact")):
        return rows
    columns = {name: [row.get(name) for row in rows] for name in rows[0]}
    seeds = columns.pop("seed")
    in_order = seeds == list(range(seeds[0], seeds[0] + len(rows)))
    head = {"count": len(rows)} | ({"first_seed": seeds[0]} if in_order else {"seed": seeds})
    return head | {name: _shortest(column) for name, column in columns.items()}


def _entries(name: str, column: Any, count: int) -> list[Any]:
    if isinstance(column, dict):
        exponent = whole_number(f"the exponent of {name}", column.get("exponent"), -400, 400)
        digits = column.get("digits")
        if not (isinstance(digits, list) and all(type(each) in (int, type(None)) for each in digits)):
            raise ValueError(f"the digits of {name} must be a list of whole numbers")
        column = [None if each is None else float(f"{each}e{exponent}") for each in digits]
    elif not isinstance(column, list):
        column = [column] * count
    if len(column) != count:
        raise ValueError(f"the column {name} has {len(column)} entries, for {count} episodes")
    return list(column)


def _cell_bytes(named_column: tuple[str, Any]) -> int:
    """A name stands in every row, and so does a column's one value."""
    name, column = named_column
    return _CELL_BYTES + len(name) + (len(column) if isinstance(column, str) else 0)


def to_rows(stored: Any, most: int = MOST_EPISODES) -> Any:
    """The reverse of `to_columns`, for at most so many episodes. Rows pass as they are."""
    if not isinstance(stored, dict):
        return stored
    given = dict(stored)
    count = whole_number("count", given.pop("count", None), 0, most)
    if "seed" not in given:
        first = whole_number("first_seed", given.pop("first_seed", None), 0)
        given["seed"] = list(range(first, first + count))
    if count * sum(map(_cell_bytes, given.items())) > _MOST_BYTES:
        raise ValueError(
            f"{count:,} episodes with these {len(given):,} columns would take over {_MOST_BYTES // 2**20} MiB to open"
        )
    columns = {name: _entries(name, column, count) for name, column in given.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
