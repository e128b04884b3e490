"""The bulky fields of a published record, compressed into one text. What a reader looks for stays as it is."""

import base64
import json
import lzma
from typing import Any

KEY = "packed"
_BULKY = ("task", "episodes", "held_out", "contraction", "curves", "films", "rungs", "runs")
_MOST_MEMORY = 2**27  # [bytes] for the decoder's dictionary


def packed(fields: dict[str, Any]) -> dict[str, Any]:
    """With the bulky ones under `KEY`, as JSON that is compressed by xz and written in Base64."""
    bulky = {name: value for name, value in fields.items() if name in _BULKY and value}
    if not bulky:
        return fields
    data = lzma.compress(json.dumps(bulky, separators=(",", ":")).encode())
    return {name: value for name, value in fields.items() if name not in bulky} | {KEY: base64.b64encode(data).decode()}


def unpacked(fields: dict[str, Any], most_bytes: int) -> dict[str, Any]:
    """The reverse of `packed`. Raises `ValueError` if the text is damaged, or holds more than `most_bytes`."""
    if KEY not in fields:
        return fields
    decoder = lzma.LZMADecompressor(lzma.FORMAT_XZ, _MOST_MEMORY)
    try:
        data = decoder.decompress(base64.b64decode(fields[KEY]), most_bytes)
        bulky = json.loads(data) if decoder.eof else None
    except (TypeError, ValueError, RecursionError, lzma.LZMAError) as error:
        raise ValueError(f"the field {KEY} is damaged: {error}") from None
    if not decoder.eof:
        raise ValueError(f"the field {KEY} is cut short, or holds over {most_bytes // 2**20} MiB")
    if not (isinstance(bulky, dict) and bulky.keys() <= set(_BULKY) - fields.keys()):
        raise ValueError(f"the field {KEY} may hold only those of {', '.join(_BULKY)} that are not beside it")
    return {name: value for name, value in fields.items() if name != KEY} | bulky
