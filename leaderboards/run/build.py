"""All that can change the last digit of an episode. A result with the same stamp must be reproduced."""

import functools
import hashlib
import platform
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from leaderboards.entries.identity_check import IdentityCheck
from leaderboards.entries.sources import Source
from leaderboards.results.files import library_versions
from leaderboards.results.identity import PluginUse
from magswarm_env.base.user_code import PACKAGES
from magswarm_env.kernels.jit import compiled_for
from magswarm_env.kernels.threads import thread_count


def _short_hash(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


@functools.cache
def code_digest() -> str:
    """Of our code and weights. Chunks from two versions of them never meet in one result."""
    digest = hashlib.sha256()
    for package in (Path(__file__).parents[2] / name for name in PACKAGES):
        for path in sorted([*package.rglob("*.py"), *package.glob("weights/[!.]*")], key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@functools.cache
def _this_machine() -> str:
    """Our code, its libraries, and the routines that each has picked for the processor."""
    from threadpoolctl import threadpool_info

    blas = {str(each.get("architecture")) for each in threadpool_info() if each["user_api"] == "blas"}
    vectors = np.show_config(mode="dicts")["SIMD Extensions"].get("found")
    return _short_hash(code_digest(), library_versions(), compiled_for(), sorted(blas), vectors, platform.libc_ver())


def build_stamp(source: Source, check: IdentityCheck, plugins: Sequence[PluginUse]) -> str | None:
    """For episodes of that policy in this process. None if they need not come out the same twice."""
    if not all(each.digest for each in plugins):
        return None
    machine = _short_hash(_this_machine(), *(each.digest for each in plugins)) if plugins else _this_machine()
    if source.form == "baseline":
        return machine
    if not check.signature:
        return None
    return _short_hash(machine, source.digest, check.data_digest, check.libraries, thread_count())
