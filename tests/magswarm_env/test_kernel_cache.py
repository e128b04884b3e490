"""A damaged or unwritable kernel cache costs a compilation, and mends itself."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from magswarm_env.kernels import cache as _kernel_cache
from magswarm_env.kernels.jit import kernel

CONSTANT = 1234.5678


def shifted(x):
    return x + CONSTANT


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(_kernel_cache, "cache_folder", lambda package: tmp_path / "kernels")
    return tmp_path / "kernels"


def was_cached(x=1.0):
    """Call the kernel as a new process would, and check its answer."""
    compiled = kernel(shifted)
    assert compiled(x) == x + CONSTANT
    return bool(compiled.stats.cache_hits)


def rot(path):
    """Change the constant in the machine code, or else a bit in the middle. The first still unpickles and runs."""
    content = bytearray(path.read_bytes())
    changed = content.replace(np.float64(CONSTANT).tobytes(), np.float64(8765.4321).tobytes())
    if changed == content:
        changed[len(changed) // 2] ^= 1
    path.write_bytes(changed)


def put_folder(path):
    path.unlink()
    path.mkdir()
    (path / "notes.txt").write_text("kept")


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-40]),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "garbage": lambda path: path.write_bytes(np.random.default_rng(0).bytes(500)),
    "rot": rot,
    "missing": Path.unlink,
    "folder": put_folder,
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_costs_one_compilation(folder, suffix, damage):
    assert not was_cached()
    (path,) = folder.glob(f"*.{suffix}")
    DAMAGE[damage](path)
    assert [was_cached(), was_cached()] == [False, True]
    assert [each.read_text() for each in folder.rglob("notes.txt")] == ["kept"] * (damage == "folder")


def test_code_for_another_signature_is_not_run(folder):
    """As when two processes give their signatures the same file."""
    was_cached(1.0)
    was_cached(1)
    for_float, for_int = sorted(folder.glob("*.nbc"))
    shutil.copy(for_int, for_float)
    assert [was_cached(0.5), was_cached(0.5), was_cached(1)] == [False, True, True]


def test_a_folder_that_is_lost_after_import_is_done_without_or_made_again(folder):
    compiled = kernel(shifted)
    folder.write_text("a file, so not even root can write in it")
    assert compiled(1.0) == 1 + CONSTANT
    folder.unlink()
    assert [was_cached(), was_cached()] == [False, True]


def test_a_full_disk_leaves_no_part_of_a_file(folder, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert [was_cached(), was_cached()] == [False, False]
    assert not list(folder.iterdir())


@pytest.mark.slow
def test_processes_can_fill_one_cache_at_once(tmp_path):
    (tmp_path / "halving.py").write_text(
        "from magswarm_env.kernels.jit import kernel\nhalf = kernel(lambda x: x / 2)\n"
    )
    code = """
import sys, numpy as np
from halving import half
print({float(half(np.dtype(kind).type(3))) for kind in sys.argv[1]}, len(half.stats.cache_hits))
"""
    paths = os.pathsep.join([str(tmp_path), str(Path(_kernel_cache.__file__).parents[1])])
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": paths}

    def run(*orders):
        commands = [[sys.executable, "-c", code, order] for order in orders]
        started = [subprocess.Popen(each, env=environment, stdout=subprocess.PIPE, text=True) for each in commands]
        return [each.communicate(timeout=300)[0].split() for each in started]

    assert [answer for answer, _ in run("bhifd", "dfihb") + run("bhifd")] == ["{1.5}"] * 3
    assert run("bhifd") == [["{1.5}", "5"]]
