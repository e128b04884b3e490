"""Which data files a policy reads. Python reports each file that it opens; compiled code does not."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from magswarm_env.base.user_code import is_library

_listening: list["Reads"] = []


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _listening and not isinstance(arguments[0], int):
        path, _, flags = arguments
        _listening[-1].opened(os.path.abspath(os.fsdecode(path)), flags)  # noqa: PTH100 (it must not raise)


@functools.cache
def _install_hook() -> None:
    """Once, and only when it is needed, since a hook cannot be taken out again."""
    sys.addaudithook(_audit)


class Reads:
    """The files under `folders` that are opened while it is `listening`."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders
        self._read = set[str]()
        self._written = set[str]()

    def opened(self, path: str, flags: int) -> None:
        (self._written if flags & (os.O_WRONLY | os.O_RDWR) else self._read).add(path)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        _install_hook()
        _listening.append(self)
        try:
            yield
        finally:
            _listening.pop()

    def files(self) -> set[Path]:
        paths = (Path(path) for path in self._read if not is_library(path))
        return {path for path in paths if self._is_data(path) and path.is_file()}

    def unwritten(self, paths: set[Path]) -> set[Path]:
        """Those that it has not opened for writing."""
        return paths - set(map(Path, self._written))

    def _is_data(self, path: Path) -> bool:
        """Caches and settings lie in hidden folders. The disk's root holds the system's files too."""
        inside = (path.relative_to(each) for each in self._folders if each != each.parent and path.is_relative_to(each))
        return any(not any(part.startswith((".", "__pycache__")) for part in each.parts[:-1]) for each in inside)
