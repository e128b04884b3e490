"""Import a user's policy or marker so that it has its own modules, as they are on disk now.

Python keeps one module for each name and trusts its cached bytecode. Two policies that each have a `settings.py` would
share the first, and a file that was edited since its import would run as it was.
"""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from magswarm_env.base.checks import InputError, choose
from magswarm_env.base.plugins import loaded_plugins, plugin_module
from magswarm_env.base.user_code import PACKAGES, describe, is_library, path_bytes, readable, source_text

# Python's and ours, whatever lies beside a user's file.
_RESERVED = frozenset({*sys.stdlib_module_names, *PACKAGES, "__main__"})


class _CurrentSource(SourceFileLoader):
    """Skips the cached bytecode, which misses an edit that keeps a file's size and falls in the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(source_text(Path(self.path)), self.path, "exec", dont_inherit=True)


def _top(name: str) -> str:
    return name.partition(".")[0]


def _location(module: object) -> str | None:
    """The file of a module, or the first folder of a namespace package."""
    fields = vars(module) if isinstance(module, ModuleType) else {}
    return fields.get("__file__") or next(iter(fields.get("__path__", ())), None)


def _imported_names(path: Path) -> set[str]:
    """The top-level names that a file imports, anywhere in it."""
    try:
        nodes = list(ast.walk(ast.parse(source_text(path))))
    except (SyntaxError, ValueError, OSError):  # running it will say so, if it is needed
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
        if not (node.level and path.with_name("__init__.py").is_file()):  # a package's files are all followed anyway
            names += [node.module] if node.module else [alias.name for alias in node.names]
    return set(map(_top, names))


class UserModules:
    """The code behind "FILE.py:ATTR" or "MODULE:ATTR". Making one reads the files, and runs none.

    Args:
        what: "policy" or "marker", for messages.
        name: As the user wrote it.

    Attributes:
        file: The file that `name` gives, if it gives one.
        folders: Where the code's own modules are looked for, in order. The working folder is the last.
        files: That file, and the modules in those folders which it imports, directly or not.
        imports: The top-level names that those files import, but for Python's and ours.
    """

    def __init__(self, what: str, name: str) -> None:
        self._place, colon, self._attribute = name.rpartition(":")
        if name.lower().endswith(".py") or not colon:
            raise InputError(f"name the {what} inside the file too, as in {readable(name)}:{what}")
        self.file = Path(os.fsdecode(path_bytes(self._place))).resolve() if self._place.endswith(".py") else None
        if self.file and not self.file.is_file():
            raise InputError(f"there is no file {readable(self._place)}")
        self._package_root = self._find_package_root()
        self._beside = [folder for folder in (self.file and self.file.parent, self._package_root) if folder]
        self.folders = list(dict.fromkeys([*self._beside, Path.cwd()]))
        self.imports = set[str]()
        self.files = self._follow_imports()
        self._modules: dict[str, ModuleType] = {}
        self._own_path: list[str] | None = None
        self._modules_before = set[str]()

    def _find_package_root(self) -> Path | None:
        """The folder from which the file can be imported as part of a package, if there is one."""
        if self.file is None or not self.file.stem.isidentifier():
            return None
        outermost = None
        for folder in self.file.parents:
            if not (folder.name.isidentifier() and (folder / "__init__.py").is_file()):
                break
            outermost = folder
        return outermost.parent if outermost and outermost.name not in _RESERVED else None

    def _follow_imports(self) -> list[Path]:
        found = {self.file} if self.file else set()
        wanted = _imported_names(self.file) if self.file else {_top(self._place)}
        if self.file and self._package_root:
            wanted.add(self.file.relative_to(self._package_root).parts[0])
        while wanted := wanted - self.imports - _RESERVED:
            self.imports.add(name := wanted.pop())
            for path in self._files_of(name):
                found.add(path)
                wanted |= _imported_names(path)
        return sorted(found)

    def _files_of(self, name: str) -> list[Path]:
        """Of the top-level module or package `name`, if it is in one of `folders` and no library comes first."""
        installed = PathFinder.find_spec(name) if name.isidentifier() else None
        in_library = bool(installed and installed.origin and is_library(installed.origin))
        for folder in self.folders if name.isidentifier() else ():
            module, package = folder / f"{name}.py", folder / name
            regular = module.is_file() or (package / "__init__.py").is_file()
            if in_library and not (regular and folder in self._beside):
                continue
            if found := list(filter(Path.is_file, [module, *package.rglob("*.py")])):
                return found
        return []

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """Python's import hook. A module beside the file comes first, as for a script, if the code names it."""
        spec = PathFinder.find_spec(name, list(map(str, self._beside))) if name in self.imports else None
        if spec is None or spec.origin is None:
            spec = None if _top(name) in _RESERVED else PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None or is_library(spec.origin):
            return None
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _CurrentSource(name, spec.origin)
        return spec

    def _take(self, tops: set[str]) -> dict[str, ModuleType]:
        """Remove from `sys.modules` the packages among `tops` that are a user's, and return their modules."""
        taken: dict[str, ModuleType] = {}
        for top in tops - _RESERVED - {_top(plugin.name) for plugin in loaded_plugins()}:  # each runs once
            if (location := _location(sys.modules.get(top))) is None or is_library(location):
                continue
            family = {name: module for name, module in list(sys.modules.items()) if _top(name) == top}
            compiled = any(
                isinstance(getattr(each, "__loader__", None), ExtensionFileLoader) for each in family.values()
            )
            # A library that was built in place is not safe to import twice.
            if not compiled or any(Path(location).is_relative_to(folder) for folder in self._beside):
                taken |= family
        for name in taken:
            del sys.modules[name]
        return taken

    def _take_own(self) -> dict[str, ModuleType]:
        new = sys.modules.keys() - self._modules_before
        return self._take({name for name in new if "." not in name})

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """While this lasts, imports find this code's modules. Others of the same names are set aside."""
        others = self._take(self.imports | set(map(_top, self._modules)))
        their_path = list(sys.path)
        self._modules_before = set(sys.modules)
        sys.modules.update(self._modules)
        # Last on the path, so that a user's own `baselines` folder cannot shadow the installed one.
        sys.path[:] = self._own_path or [*sys.path, *map(str, self.folders)]
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            self._modules = self._take_own()
            sys.modules.update(others)
            self._own_path = list(sys.path)  # with whatever the code has added
            # A library may have added a folder as it was imported, and would not do so again.
            sys.path[:] = their_path + [each for each in sys.path if each not in their_path and is_library(str(each))]

    def owns(self, module_name: str) -> bool:
        """Whether a module was imported for this code. Ask while `active`."""
        location = _location(sys.modules.get(_top(module_name)))
        return _top(module_name) not in self._modules_before and location is not None and not is_library(location)

    def load(self) -> Any:
        """Run the code from the start, while `active`, and return the attribute."""
        self._take_own()
        importlib.invalidate_caches()
        try:
            module = self._import()
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load {readable(self._place)}: {describe(error)}") from error
        if not hasattr(module, self._attribute):
            own = [name for name, value in vars(module).items() if name[0] != "_" and not inspect.ismodule(value)]
            choose(f"name in {readable(self._place)}:", self._attribute, own)
        return getattr(module, self._attribute)

    def _import(self) -> ModuleType:
        if self.file is None:
            return importlib.import_module(self._place)
        if module := plugin_module(self.file):
            return module
        if self._package_root:
            parts = self.file.relative_to(self._package_root).with_suffix("").parts
            return importlib.import_module(".".join(parts).removesuffix(".__init__"))
        # A package of its own gives the file a name that nothing else has, and lets it import its neighbours by a dot.
        package = ModuleType(f"_magswarm_policy_{hashlib.sha256(bytes(self.file)).hexdigest()[:12]}")
        package.__path__ = [str(self.file.parent)]
        package.__file__ = str(self.file)
        loader = _CurrentSource(f"{package.__name__}._main", str(self.file))
        spec = importlib.util.spec_from_file_location(loader.name, self.file, loader=loader)
        assert spec is not None
        module = importlib.util.module_from_spec(spec)
        sys.modules.update({package.__name__: package, loader.name: module})  # dataclasses look their module up
        loader.exec_module(module)
        return module
