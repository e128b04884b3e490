"""The public surface is what its page lists, and it imports without what macOS or Windows lack."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

from leaderboards.cli import _COMMANDS

PAGE = (Path(__file__).parents[1] / "docs/interface.md").read_text("utf-8")
LISTED = {
    module: re.findall(r"`(\w+)`", names) for module, names in re.findall(r"^\| `([\w.]+)` \| (`.*) \|$", PAGE, re.M)
}
WITHOUT_POSIX = """
import importlib, os, pkgutil, signal, sys
from unittest import mock
import magswarm_env, cvxpy, gymnasium, numba, serial, typer  # these choose by platform for themselves
sys.modules.update(dict.fromkeys(["termios", "tty", "pty", "fcntl", "resource", "pwd", "torch", "distributed"]))
for name in ("sched_getaffinity", "fork", "openpty", "geteuid", "register_at_fork"):
    delattr(os, name)
del signal.SIGALRM, signal.setitimer
with mock.patch("sys.platform", "win32"):
    import hardware_env.drivers.link
needs_torch = ("training", "sb3", "sb3_model", "sb3_wrappers", "fitting")
for_boards = ("firmware.main", "firmware.vl53l0x")
for package in ("magswarm_env", "baselines", "hardware_env", "leaderboards"):
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, package + "."):
        if not (module.name.endswith(needs_torch + for_boards) or module.name.startswith("baselines.training")):
            importlib.import_module(module.name)
import leaderboards
task = magswarm_env.get_task("TrackNear").replace(horizon=1.0)
with hardware_env.VirtualRig(task, lockstep=True) as rig:
    print(rig.ports[0].partition(":")[0], leaderboards.evaluate(task, lambda seen: [0] * 8, 1, rig=rig).failures)
"""


def test_the_page_lists_every_public_name_and_command():
    root = Path(__file__).parents[1]
    files = (path for name in LISTED if "." not in name for path in (root / name).rglob("*.py"))
    public = [path.relative_to(root).with_suffix("") for path in files if "\n__all__" in path.read_text("utf-8")]
    assert {".".join(path.parts).removesuffix(".__init__") for path in public} == set(LISTED)
    for name, listed in LISTED.items():
        module = importlib.import_module(name)
        assert sorted(listed) == sorted(module.__all__)
        assert all(hasattr(module, each) for each in listed)
    assert all(f"| `magswarm {command}` |" in PAGE for command in _COMMANDS)


def test_all_imports_and_a_virtual_rig_runs_without_posix_or_extras():
    done = subprocess.run([sys.executable, "-c", WITHOUT_POSIX], capture_output=True, text=True, check=False)
    assert done.stdout == "socket 0\n", done.stderr
