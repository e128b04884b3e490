"""Writing files so that nothing is lost."""

import os
import tempfile
import uuid
from pathlib import Path

from magswarm_env.base.checks import InputError


def writable_folder(folder: Path) -> Path:
    """Make `folder` if need be, and check that files can be written in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write in the folder {folder}: {reason}") from None
    return folder


def replace_file(path: Path, content: bytes) -> Path:
    """Write `path` whole or not at all."""
    part = writable_folder(path.parent) / f".{uuid.uuid4().hex}.part"
    try:
        with part.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        return part.replace(path)
    finally:
        part.unlink(missing_ok=True)
