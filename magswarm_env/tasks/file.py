"""Task files: TOML that names a shipped task and says what differs from it.

    format = "magswarm-task"
    version = 1
    base = "MagSwarm/TrackNear-v0"

    [task]
    horizon = 90.0

    [task.bodies.1]
    mass = 1.3

A table changes only the keys that it names, and a table with numbers for keys changes those items of a list. Any
other value replaces the base's, and so does a table of another `kind`. `{ min = …, max = … }` for a number is a range.
Without `base`, `[task]` is a whole task. `[calibration]` is for people to read.
"""

import codecs
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from magswarm_env.base.checks import InputError, brief, choose, one_line
from magswarm_env.base.files import replace_file
from magswarm_env.tasks.catalogue import TASKS, shipped_task
from magswarm_env.tasks.task import Task
from magswarm_env.tasks.toml import parse_toml

FORMAT = "magswarm-task"
VERSION = 1
_MOST_BYTES = 4 * 2**20
_LONGEST_KEY = 200
_LARGEST_TABLE = 1000
_KEYS = ("format", "version", "base", "task", "calibration")
_TEXTS = (".id", ".summary")
_NEWER_FIELDS = {"disturbances", "coupling", "starts", "extra_sensors", "controller", "message_loss"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: str | os.PathLike[str], most_bytes: int) -> str:
    """A file in any Unicode encoding, with "\\n" for line ends. A byte of some code page becomes U+FFFD."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{brief(path)} cannot be the name of a file") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: larger than the {most_bytes // 2**20} MiB that such a file may be")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 3:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    return data.decode(encoding, "replace").lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _middles(value: Any, key: str, ranges: list[dict[str, Any]]) -> Any:
    """`value` with each `{min, max}` replaced by its middle and added to `ranges`."""
    if len(key) > _LONGEST_KEY:
        raise InputError(f"no field has so long a key as {brief(f'task{key}')}")
    if isinstance(value, dict) and len(value) > _LARGEST_TABLE:
        raise InputError(f"task{key}: no table has as many as {len(value):,} keys")
    if isinstance(value, list):
        return [_middles(item, f"{key}.{i}", ranges) for i, item in enumerate(value)]
    if not isinstance(value, dict) or key.startswith(".randomised"):
        return value
    if (ends := {name.lower(): end for name, end in value.items()}).keys() & {"min", "max"}:
        if ends.keys() != {"min", "max"} or any(type(end) not in (int, float) for end in ends.values()):
            raise InputError(f"task{key}: a range is two numbers, as in {{ min = 1.0, max = 1.4 }}; got {brief(value)}")
        ranges.append({"key": key[1:], **ends})
        return (ends["min"] + ends["max"]) / 2
    return {name: _middles(item, f"{key}.{name.lower()}", ranges) for name, item in value.items()}


def _refuse_booleans(value: Any, key: str) -> None:
    """No field is true or false, and one that is a number would take them for 1 and 0."""
    if isinstance(value, bool):
        raise InputError(f"{key}: no field of a task is true or false, got {str(value).lower()}")
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(item, bool | dict | list):
                _refuse_booleans(item, f"{key}.{name}")


def _other_kind(base: object, change: object) -> bool:
    """Whether both are parts that come in kinds, and differ in that. They then have no keys in common."""
    return (
        isinstance(base, dict)
        and isinstance(change, dict)
        and "kind" in base
        and change.get("kind", base["kind"]) != base["kind"]
    )


def _merged(base: Any, change: Any, key: str) -> Any:
    if isinstance(change, str) and "\ufffd" in change:
        raise InputError(f"{key} holds text in an unknown encoding; save the file as UTF-8")
    if isinstance(change, bool) and not isinstance(base, bool | None):
        raise InputError(f"{key}: expected a value like {brief(base)}, got {str(change).lower()}")
    if isinstance(change, str) and change.lower() == "none" and not isinstance(base, str) and not key.endswith(_TEXTS):
        return None  # which TOML cannot write
    if not isinstance(change, dict) or not isinstance(base, dict | list) or _other_kind(base, change):
        _refuse_booleans(change, key)
        return change
    items = dict(base) if isinstance(base, dict) else {str(i): item for i, item in enumerate(base)}
    for name, value in change.items():
        known = choose(f"key in {key}:", name.lower(), items)
        items[known] = _merged(items[known], value, f"{key}.{known}")
    return items if isinstance(base, dict) else list(items.values())


def _changes(base: Any, value: Any) -> Any:
    """The reverse of `_merged`, for values that differ."""
    if isinstance(base, list) and isinstance(value, list) and len(base) == len(value) and isinstance(value[0], dict):
        base, value = ({str(i): item for i, item in enumerate(each)} for each in (base, value))
    if isinstance(base, dict) and isinstance(value, dict) and not _other_kind(base, value):
        return {name: _changes(base[name], item) for name, item in value.items() if item != base[name]}
    return _without_none(value)


def _without_none(value: Any) -> Any:
    """TOML has no null; a key that is left out takes its default."""
    if isinstance(value, dict):
        return {name: _without_none(item) for name, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list) else value


def _parse(text: str) -> Task:
    given = parse_toml(text)
    fields = {name.lower(): value for name, value in given.items()}
    if fields.get("format") != FORMAT:
        raise InputError(f'not a task file: it lacks format = "{FORMAT}"')
    if str(fields.get("version")) != str(VERSION):
        raise InputError(f"format version {brief(fields.get('version'))}, but this magswarm reads {VERSION}")
    for name in given:
        choose("key", name.lower(), _KEYS)
    changes = fields.get("task", {})
    if not isinstance(changes, dict):
        raise InputError(f"task must be a table, [task]; got {brief(changes)}")
    ranges: list[dict[str, Any]] = []
    changes = _middles(changes, "", ranges)
    if ranges:
        listed = changes.get("randomised", [])
        if not isinstance(listed, list):
            raise InputError(f"task.randomised must be a list of ranges, got {brief(listed)}")
        changes["randomised"] = listed + ranges
    if "base" not in fields:
        return Task.model_validate({name: _merged(None, value, f"task.{name}") for name, value in changes.items()})
    if str(fields["base"]).lower().endswith(".toml"):
        raise InputError(f"base must be a shipped task, got {brief(fields['base'])}")
    return Task.model_validate(_merged(shipped_task(fields["base"]).model_dump(mode="json"), changes, "task"))


def load_task(path: str | os.PathLike[str]) -> Task:
    """Read a task file of up to 4 MiB. A mistake is reported with the file, the key and what was expected."""
    text = read_text(path, _MOST_BYTES)
    try:
        return _parse(text)
    except ValidationError as error:
        in_field = error.error_count() > 1 or error.errors()[0]["loc"]
        raise InputError(f"{path}: task{'.' if in_field else ': '}{one_line(error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_task(
    task: Task, path: str | os.PathLike[str], calibration: Mapping[str, Any] | None = None, *, replace: bool = False
) -> Path:
    """Write what differs from the shipped task of the same id, or else the whole task. `load_task` gives it back."""
    import tomli_w

    if Path(path).exists() and not replace:
        raise InputError(f"{path} exists")
    whole = task.model_dump(mode="json")
    head = {"format": FORMAT, "version": VERSION}
    tail = {"calibration": dict(calibration)} if calibration else {}
    written = _without_none(whole)
    for newer in _NEWER_FIELDS - task.model_dump(exclude_defaults=True).keys():
        del written[newer]  # so that a release without that field reads the file too
    if task.sensors.leeway == 1:
        del written["sensors"]["leeway"]
    fields = head | {"task": written} | tail
    if task.id in TASKS:
        base = TASKS[task.id].model_dump(mode="json")
        if _merged(base, changes := _without_none(_changes(base, whole)), "task") == whole:
            fields = head | {"base": task.id, "task": changes} | tail
    return replace_file(Path(path), tomli_w.dumps(fields).encode())
