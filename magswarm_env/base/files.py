"""Writing files so that nothing is lost."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterator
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


@contextlib.contextmanager
def sole_writer(path: Path, patience: float = 0.0) -> Iterator[None]:
    """Keep other runs from writing the file or folder `path`. If one does for over `patience` [s], raise.

    The system frees the lock when a process ends, so a run that was killed bars no other.
    """
    from filelock import FileLock, Timeout

    beside = path / ".lock" if path.is_dir() else writable_folder(path.parent) / f".{path.name}.lock"
    lock = FileLock(beside, timeout=patience)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another run is writing {path}: wait for it to end, or give another --out") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows keeps a file that is open
            beside.unlink()
        lock.release()
