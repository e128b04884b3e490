"""Stored records are plain JSON, so reading one runs no code."""

import functools
import json
import os
import platform
import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import SerializationInfo, SerializerFunctionWrapHandler, ValidationError, WrapSerializer

from leaderboards.results.packing import packed, unpacked
from magswarm_env import Task, __version__
from magswarm_env.base.checks import Frozen, InputError, one_line
from magswarm_env.base.files import replace_file
from magswarm_env.tasks.kinds import STORED

PUBLISHED = Path(__file__).parents[1] / "published"
_MOST_BYTES = 256 * 2**20
_MOST_UNPACKED_BYTES = 4 * 2**20
_Record = TypeVar("_Record", bound=Frozen)
_LIBRARIES = ("gymnasium", "numpy", "scipy", "numba", "llvmlite", "cvxpy", "clarabel", "daqp")
_TIGHT = (",", ":")


def _without_defaults(task: Task, whole: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
    """No default of a task ever changes, so a file need not repeat them."""
    compact = info.context and info.context.get("compact")
    return task.model_dump(mode="json", exclude_defaults=True) if compact else whole(task)


StoredTask = Annotated[Task, WrapSerializer(_without_defaults)]


def slug(name: str) -> str:
    """A name that is safe in a path."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[-80:].strip("_-") or "unnamed"


def new_name(task: Task, label: str, created: str) -> Path:
    """A relative path that no file has had."""
    stamp = re.sub(r"\D", "", created)[:14]
    return Path(f"{slug(task.name)}-{task.fingerprint[:8]}", f"{slug(label)}-{stamp}-{uuid.uuid4().hex[:12]}.json")


@functools.cache
def library_versions() -> dict[str, str]:
    """Of Python, and of every package that computes an episode or a baseline's action."""
    return {"python": platform.python_version(), "magswarm": __version__} | {
        each: metadata.version(each) for each in _LIBRARIES
    }


def stamp(policy_libraries: Mapping[str, str] | None = None) -> dict[str, Any]:
    """A new record's `created` and `libraries`."""
    versions = {**library_versions(), **(policy_libraries or {})}
    return {"created": datetime.now(UTC).isoformat(timespec="milliseconds"), "libraries": versions}


def _is_flat(fields: dict[str, Any]) -> bool:
    return not any(isinstance(each, dict | list) and each for each in fields.values())


def _lines(value: Any, depth: int) -> str:
    """JSON with a line for each entry of a list of records, and for each field of the two outer levels."""
    indent = " " * (depth + 1)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        entries, brackets = [json.dumps(each, separators=_TIGHT) for each in value], "[]"
    elif isinstance(value, dict) and depth < 2 and not _is_flat(value):
        entries, brackets = [f"{json.dumps(key)}: {_lines(each, depth + 1)}" for key, each in value.items()], "{}"
    else:
        return json.dumps(value, separators=_TIGHT)
    return f"{brackets[0]}\n{indent}" + f",\n{indent}".join(entries) + f"\n{' ' * depth}{brackets[1]}"


def write_record(path: Path, record: Frozen, pack: bool = False) -> Path:
    """Whole or not at all. A record that was read from an earlier version keeps that version's keys and layout.

    `pack` halves its size, at the cost of a reader's eye.
    """
    version = dict(record)["version"]
    newest = version == type(record).model_fields["version"].default
    compact = version >= getattr(record, "compact_from", 1)
    later = {key for added, keys in getattr(record, "keys_added", {}).items() if added > version for key in keys}
    fields = record.model_dump(mode="json", exclude=later, exclude_unset=not newest, context={"compact": compact})
    return replace_file(path, (_lines(packed(fields, newest) if pack and compact else fields, 0) + "\n").encode())


def _read_json(path: str | os.PathLike[str]) -> Any:
    try:
        with Path(path).open("rb") as file:
            if (size := os.fstat(file.fileno()).st_size) > _MOST_BYTES:
                raise InputError(f"{path}: larger than the {_MOST_BYTES // 2**20} MiB that a result may be")
            return json.loads(file.read(size or _MOST_BYTES))  # a pipe has no size; json tells the encodings apart
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not {error.encoding}; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None


def read_record(path: str | os.PathLike[str], *kinds: type[_Record]) -> _Record:
    """The one of `kinds` that the file's `format` names. Each has literal fields `format` and `version`."""
    fields, formats = _read_json(path), {kind.model_fields["format"].default: kind for kind in kinds}
    if not isinstance(fields, dict) or not isinstance(fields.get("format"), str) or fields["format"] not in formats:
        raise InputError(f'{path}: not a result file: it lacks "format": "{next(iter(formats))}"')
    kind = formats[fields["format"]]
    if fields.get("version") not in (versions := get_args(kind.model_fields["version"].annotation)):
        found = fields.get("version")
        raise InputError(f"{path}: format version {found!r}, but this magswarm reads up to {max(versions)}")
    try:
        return kind.model_validate(unpacked(fields, _MOST_UNPACKED_BYTES), context=STORED)
    except ValidationError as error:
        raise InputError(f"{path}: {one_line(error)}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def record_paths(places: Sequence[Path]) -> Iterator[Path]:
    """The files among `places`, and the JSON files under the folders, but for hidden ones. Each comes once."""
    seen = set()
    for place in places:
        if not place.exists():
            raise InputError(f"there is no file or folder {place}")
        inside = (path for path in sorted(place.rglob("*.[jJ][sS][oO][nN]")) if path.is_file())
        shown = (path for path in inside if not any(part.startswith(".") for part in path.relative_to(place).parts))
        for path in shown if place.is_dir() else [place]:
            if path.resolve() not in seen:
                seen.add(path.resolve())
                yield path


def in_gap_report(path: Path) -> bool:
    """Whether a result is one of the four beside a `gap.json`."""
    return (path.resolve().parent.parent / "gap.json").is_file()
