"""Stored records are plain JSON, so reading one runs no code."""

import json
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from magswarm_env import Task
from magswarm_env._checks import Frozen, InputError, one_line
from magswarm_env._files import replace_file

PUBLISHED = Path(__file__).parents[1] / "published"
_MOST_BYTES = 256 * 2**20
_Record = TypeVar("_Record", bound=Frozen)


def slug(name: str) -> str:
    """A name that is safe in a path."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[-80:].strip("_-") or "unnamed"


def new_name(task: Task, label: str, created: str) -> Path:
    """A relative path that no file has had."""
    stamp = re.sub(r"\D", "", created)[:14]
    return Path(f"{slug(task.name)}-{task.fingerprint[:8]}", f"{slug(label)}-{stamp}-{uuid.uuid4().hex[:12]}.json")


def write_record(path: Path, record: Frozen) -> Path:
    """Whole or not at all, with a line for each field, and for each entry of a list of records."""

    def lines(value: Any, depth: int) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(" " * (depth + 1) + json.dumps(each) for each in value) + f"\n{' ' * depth}]"
        if isinstance(value, dict) and value and depth < 2:
            fields = (f"{' ' * (depth + 1)}{json.dumps(key)}: {lines(each, depth + 1)}" for key, each in value.items())
            return "{\n" + ",\n".join(fields) + f"\n{' ' * depth}}}"
        return json.dumps(value)

    # One that was read from an earlier version keeps to that version's keys.
    older = dict(record)["version"] != type(record).model_fields["version"].default
    return replace_file(path, (lines(record.model_dump(mode="json", exclude_unset=older), 0) + "\n").encode())


def _read_json(path: str | os.PathLike[str]) -> Any:
    try:
        with Path(path).open("rb") as file:
            if os.fstat(file.fileno()).st_size > _MOST_BYTES:
                raise InputError(f"{path}: larger than the {_MOST_BYTES // 2**20} MiB that a result may be")
            return json.loads(file.read(_MOST_BYTES))  # json tells UTF-8, -16 and -32 apart by itself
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
        return kind.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{path}: {one_line(error)}") from None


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
