"""Forks, worker processes and the kernel cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import magswarm_env


def python(code, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_workers_and_forks_run_after_a_threaded_batch():
    code = """
import os, gymnasium as gym, numpy as np
name = "magswarm_env:MagSwarm/TrackNear-v0"
batch = gym.make_vec(name, 2000)
expected = batch.reset(seed=0)[0]
if os.fork() == 0:
    os._exit(int(not np.array_equal(batch.reset(seed=0)[0], expected)))
print(os.wait()[1])
for context in ("fork", "spawn"):
    make = __import__("functools").partial(gym.make, name)
    workers = gym.vector.AsyncVectorEnv([make, make], context=context)
    print(np.array_equal(workers.reset(seed=0)[0], expected[:2]))
    workers.close()
"""
    assert python(code, MAGSWARM_THREADS="2").split() == ["0", "True", "True"]


@pytest.fixture
def package(tmp_path):
    """A copy of the package alone, with a small kernel whose callee is in another file."""
    folder = shutil.copytree(
        Path(magswarm_env.__file__).parent, tmp_path / "magswarm_env", ignore=shutil.ignore_patterns("__pycache__")
    )
    head = "from magswarm_env.kernels.jit import inline, kernel\n"
    (folder / "callee.py").write_text(head + "@inline\ndef value():\n    return 1\n")
    (folder / "caller.py").write_text(head + "from .callee import value\n@kernel\ndef get():\n    return value()\n")
    return folder


CALL = "from magswarm_env.caller import get; print(get(), sum(get.stats.cache_hits.values()))"


@pytest.mark.slow
def test_the_cache_notices_a_change_to_a_callee_in_another_file(package):
    assert [python(CALL, package.parent, NUMBA_CACHE_DIR="") for _ in range(2)] == ["1 0", "1 1"]
    callee = package / "callee.py"
    callee.write_text(callee.read_text().replace("return 1", "return 22"))
    assert python(CALL, package.parent, NUMBA_CACHE_DIR="") == "22 0"


def test_kernels_run_where_no_cache_can_be_written(package):
    (package / "__pycache__").write_text("a file, so not even root can make the folder")
    nowhere = str(package / "__pycache__" / "home")
    assert python(CALL, package.parent, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=nowhere, HOME=nowhere) == "1 0"


def test_importing_loads_no_compiler_no_plotting_and_no_other_package():
    code = "import sys, magswarm_env; print({'numba', 'matplotlib', 'baselines', 'leaderboards'} & set(sys.modules))"
    assert python(code) == "set()"
