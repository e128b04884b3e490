"""The bulky fields of a published record, compressed into one text. What a reader looks for stays as it is."""

import base64
import json
import lzma
from collections.abc import Callable
from typing import Any

import numpy as np

KEY = "packed"
_BULKY = ("task", "episodes", "held_out", "contraction", "curves", "films", "film", "rungs", "runs")
_DECIMALS = {"position": 4, "attitude": 3, "body_errors": 1}
_FOR_DIGITS = [{"id": lzma.FILTER_LZMA2, "preset": 6, "lc": 4, "pb": 0, "mf": lzma.MF_BT4, "nice_len": 273}]
_MOST_MEMORY = 2**27  # [bytes] for the decoder's dictionary


def _in_steps(frames: Any, decimals: int) -> Any:
    """A film's `frames` as each entry's whole steps from frame to frame, if that loses nothing."""
    if not frames[0]:
        return frames
    steps = {"steps": np.diff(np.rint(np.multiply(frames, 10**decimals)).astype(int), axis=0, prepend=0).T.tolist()}
    return steps if _in_frames(steps, decimals) == frames else frames


def _in_frames(stored: Any, decimals: int) -> Any:
    """The reverse of `_in_steps`."""
    if not isinstance(stored, dict):
        return stored
    return (np.array(stored.get("steps"), np.int64).cumsum(axis=1).T / 10**decimals).tolist()


def _with_films(bulky: dict[str, Any], change: Callable[[Any, int], Any]) -> dict[str, Any]:
    """With each series of each film changed. What is no film is left for the record's own checks."""

    def changed(film: Any) -> Any:
        names = _DECIMALS.keys() & film.keys() if isinstance(film, dict) else ()
        return film | {name: change(film[name], _DECIMALS[name]) for name in names} if names else film

    if isinstance(bulky.get("films"), dict):
        return bulky | {"films": {role: changed(film) for role, film in bulky["films"].items()}}
    return bulky | {"film": changed(bulky["film"])} if "film" in bulky else bulky


def packed(fields: dict[str, Any], is_newest: bool) -> dict[str, Any]:
    """With the bulky ones under `KEY`, as JSON that is compressed by xz and written in Base64.

    In a record that `is_newest` of its format's versions, the films are in steps, which compress to two thirds.
    """
    bulky = {name: value for name, value in fields.items() if name in _BULKY and value}
    if not bulky:
        return fields
    text = json.dumps(_with_films(bulky, _in_steps) if is_newest else bulky, separators=(",", ":"))
    data = lzma.compress(text.encode(), filters=_FOR_DIGITS)
    return {name: value for name, value in fields.items() if name not in bulky} | {KEY: base64.b64encode(data).decode()}


def unpacked(fields: dict[str, Any], most_bytes: int) -> dict[str, Any]:
    """The reverse of `packed`. Raises `ValueError` if the text is damaged, or holds more than `most_bytes`."""
    if KEY not in fields:
        return fields
    decoder = lzma.LZMADecompressor(lzma.FORMAT_XZ, _MOST_MEMORY)
    try:
        data = decoder.decompress(base64.b64decode(fields[KEY]), most_bytes)
        bulky = json.loads(data) if decoder.eof else None
        bulky = _with_films(bulky, _in_frames) if isinstance(bulky, dict) else bulky
    except (TypeError, ValueError, OverflowError, RecursionError, lzma.LZMAError) as error:
        raise ValueError(f"the field {KEY} is damaged: {error}") from None
    if not decoder.eof:
        raise ValueError(f"the field {KEY} is cut short, or holds over {most_bytes // 2**20} MiB")
    if not (isinstance(bulky, dict) and bulky.keys() <= set(_BULKY) - fields.keys()):
        raise ValueError(f"the field {KEY} may hold only those of {', '.join(_BULKY)} that are not beside it")
    return {name: value for name, value in fields.items() if name != KEY} | bulky
