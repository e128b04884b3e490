"""Modules of an earlier release that pickles still name."""

import importlib
import sys
from types import ModuleType


def keep_old_path(old: str, new: str) -> None:
    """Let the module `old` be imported, and look its names up in `new`, which is imported only then."""

    def find(name: str) -> object:
        if name.startswith("__"):  # tools ask every loaded module for `__file__` and the like
            raise AttributeError(f"module {old!r} has no attribute {name!r}")
        return getattr(importlib.import_module(new), name)

    module = ModuleType(old, f"Now `{new}`.")
    vars(module)["__getattr__"] = find
    sys.modules[old] = module
