"""Load a user's policy or marker, and describe what goes wrong in it."""

import hashlib
import importlib
import inspect
import os
import sys
import sysconfig
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from magswarm_env._checks import InputError, choose

PACKAGES = ("leaderboards", "hardware_env", "baselines", "magswarm_env")


def describe(error: BaseException) -> str:
    """An exception as one line, with the innermost place that is not in an installed library."""
    ours = [Path(__file__).parents[1] / name for name in PACKAGES]
    libraries = ("<", sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), *(f"{p}{os.sep}" for p in ours))
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(libraries)]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return " ".join(f"{type(error).__name__}: {error}".split())[:300] + place


def load_attribute(kind: str, name: str) -> Any:
    """What "FILE.py:ATTR" or "MODULE:ATTR" names. This runs that file or module."""
    source, colon, attribute = name.rpartition(":")
    if name.endswith(".py") or not colon:
        raise InputError(f"name the {kind} inside the file too, as in {name}:{kind}")
    module = _load(source)
    if not hasattr(module, attribute):
        own = [name for name, value in vars(module).items() if name[0] != "_" and not inspect.ismodule(value)]
        choose(f"name in {source}:", attribute, own)
    return getattr(module, attribute)


def _load(source: str) -> ModuleType:
    is_file = source.endswith(".py")
    if is_file and not Path(source).is_file():
        raise InputError(f"there is no file {source}")
    # Last on the path, so that a user's own `baselines` folder cannot shadow the installed one.
    folder = str(Path(source).resolve().parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        return _run_file(Path(source).resolve()) if is_file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {source}: {describe(error)}") from error


def _run_file(path: Path) -> ModuleType:
    name = f"_magswarm_policy_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)  # dataclasses look their module up
    module.__file__ = str(path)
    exec(compile(source_text(path), str(path), "exec"), vars(module))
    return module


def source_text(path: Path) -> str | bytes:
    """For `compile`, which reads every encoding that a file marks but the one that Windows PowerShell writes."""
    source = path.read_bytes()
    return source.decode("utf-16") if source[:2] in (b"\xff\xfe", b"\xfe\xff") else source
