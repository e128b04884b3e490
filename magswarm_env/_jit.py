"""How kernels are compiled and cached."""

import functools
import hashlib
import os
import sys
from pathlib import Path
from typing import cast

import numba
from numba.extending import register_jitable

from magswarm_env._formula import Function

# Fused multiply-add only: the other fast-math flags would hide NaN and reorder sums.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}
_INNER = {**_OPTIONS, "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """A function with loops or branches for kernels to call. It may not allocate."""
    return cast(Function, register_jitable(forceinline=True, **_INNER)(function))


def routine(function: Function) -> Function:
    """As `inline`, for a function too large to copy into each caller."""
    return cast(Function, register_jitable(**_INNER)(function))


def kernel(function: Function) -> Function:
    """A function for Python to call: compiled on first use, cached on disk, run without the GIL.

    Indexing is unchecked, so the caller validates every shape.
    """
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    folder = _cache_folder(function.__module__.partition(".")[0])
    if folder is not None:
        # numba reads this setting once, here; other users of numba keep their own.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = theirs
    return cast(Function, compiled)


@functools.cache
def _cache_folder(package: str) -> Path | None:
    """The first writable cache folder, or None if there is none.

    numba notices a change to a kernel's own file, but not to the files of its callees. So the folder
    is named after every file that holds compiled code, and any change starts an empty cache.
    """
    own, theirs = Path(__file__).parent, Path(str(sys.modules[package].__file__)).parent
    digest = hashlib.sha256()
    for path in sorted({*own.rglob("*.py"), *theirs.rglob("*.py")}):
        source = path.read_bytes()
        if any(mark in source for mark in (b"numba", b"_jit import", b"_formula import")):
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
