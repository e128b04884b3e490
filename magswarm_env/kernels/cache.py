"""Compiled kernels on disk. Whatever is wrong with the cache costs a compilation, which also mends it if it can.

numba's own cache unpickles what it finds, and raises if it cannot write. This one keeps numba's files, an index and a
data file for each signature, and adds what makes them safe to trust.
"""

import contextlib
import functools
import hashlib
import inspect
import io
import os
import sys
import uuid
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, Self

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature

from magswarm_env.base.checks import InputError
from magswarm_env.base.files import replace_file

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def enable_cache(dispatcher: Dispatcher) -> None:
    """Make a numba function keep its compiled code on disk, if any cache folder can be written."""
    if _folder_of(dispatcher.py_func) is not None:
        dispatcher._cache = _Cache(dispatcher.py_func)


def _is_whole(path: Path) -> bool:
    """Whether `path` is a file that ends in the checksum of the rest of it."""
    if not path.is_file():
        return False
    content = path.read_bytes()
    return hashlib.sha256(content[:-_CHECKSUM_BYTES]).digest() == content[-_CHECKSUM_BYTES:]


class _Files(IndexDataCacheFile):
    """One function's files. Each ends in a checksum, which pickle ignores. One that fails it counts as missing."""

    def save(self, key: Hashable, data: Any) -> None:
        # Two processes can give one file's number to different signatures, so the file says what it holds.
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Hashable) -> Any:
        stored = super().load(key)
        if stored is None:
            return None
        stamp, stored_key, data = stored
        return data if (stamp, stored_key) == (self._source_stamp, key) else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index() if _is_whole(Path(self._index_path)) else {}
        except OSError:
            return {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(Path(self._data_path(name))) else None

    @contextlib.contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        buffer = io.BytesIO()
        yield buffer
        path = Path(filepath)
        if path.is_dir():  # it is not ours to delete
            path.rename(f"{path}.{uuid.uuid4().hex[:8]}.moved")
        content = buffer.getvalue()
        replace_file(path, content + hashlib.sha256(content).digest())


class _Locator:
    """Where a function's files are. numba's own locators fall back on folders that a changed callee leaves stale."""

    def __init__(self, function: Callable[..., Any], py_file: str) -> None:
        self._function = function
        self._py_file = py_file

    @classmethod
    def from_function(cls, function: Callable[..., Any], py_file: str) -> Self:
        return cls(function, py_file)

    def get_cache_path(self) -> str:
        return str(_folder_of(self._function))

    def ensure_cache_path(self) -> None:
        """Nothing to do: writing a file makes its folder."""

    def get_source_stamp(self) -> bytes:
        return hashlib.sha256(Path(self._py_file).read_bytes()).digest()

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


class _Results(CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(FunctionCache):
    _impl_class = _Results

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        locator = _Locator(function, inspect.getfile(function))
        name = f"{function.__module__.rpartition('.')[0]}.{self._impl.filename_base}"
        self._cache_file = _Files(locator.get_cache_path(), name, locator.get_source_stamp())

    def save_overload(self, signature: Signature, compiled: CompileResult) -> None:
        with contextlib.suppress(OSError, InputError):  # the folder is full, or can no longer be written
            super().save_overload(signature, compiled)


def _folder_of(function: Callable[..., Any]) -> Path | None:
    return cache_folder(function.__module__.partition(".")[0])


@functools.cache
def cache_folder(package: str) -> Path | None:
    """The first writable cache folder, or None if there is none.

    numba notices a change to a kernel's own file, but not to the files of its callees. So the folder
    is named after every file that holds compiled code, and after numba's version. Any change starts an empty cache.
    """
    own = Path(__file__).parents[1]
    theirs = Path(str(sys.modules[package].__file__)).parent
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted({*own.rglob("*.py"), *theirs.rglob("*.py")}):
        source = path.read_bytes()
        if any(mark in source for mark in (b"numba", b"kernels.jit import", b"kernels.formula import")):
            digest.update(source)
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for base in (numba.config.CACHE_DIR, theirs / "__pycache__", Path(user) / "magswarm"):
        if not base or str(base).startswith("~"):
            continue
        folder = Path(base) / f"kernels-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None
