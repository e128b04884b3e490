"""Modules of an earlier release that pickles still name."""

import importlib
import sys
from collections.abc import Mapping
from types import ModuleType


def _old_module(old: str, new: str, renamed: Mapping[str, str]) -> ModuleType:
    def find(name: str) -> object:
        if name.startswith("__"):  # tools ask every loaded module for `__file__` and the like
            raise AttributeError(f"module {old!r} has no attribute {name!r}")
        return getattr(importlib.import_module(new), renamed.get(name, name))

    module = ModuleType(old, f"Now `{new}`.")
    vars(module)["__getattr__"] = find
    return module


def keep_old_paths(package: str, moves: Mapping[str, str], renamed: Mapping[str, str] | None = None) -> None:
    """Let each old module of `package` be imported, and look its names up in the new one, which is imported only then.

    `renamed` has the new names of any that have changed.
    """
    for old, new in moves.items():
        sys.modules[f"{package}.{old}"] = _old_module(f"{package}.{old}", f"{package}.{new}", renamed or {})
