"""Plug-ins: modules of a user's that add kinds, baselines or metrics, and the record of which has added what."""

import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from types import ModuleType

from magswarm_env.base.checks import Frozen, InputError
from magswarm_env.base.user_code import PACKAGES, describe, readable, source_text

ENTRY_POINTS = "magswarm.plugins"
_MOST_BYTES = 2**20


class Plugin(Frozen):
    """As it travels to a worker.

    Attributes:
        name: Of its module.
        digest: A hash of its code. None for a script or a notebook, which no worker can run again.
        path, source: Of one that was given as a file. A worker imports any other by its name.
    """

    name: str
    digest: str | None = None
    path: str | None = None
    source: str | None = None


_loaded: dict[str, Plugin] = {}
_loading: list[Plugin] = []
_origins: dict[str, Plugin] = {}  # by addition, such as "disturbance gust"
_asked_entry_points = False


def _text(path: Path) -> str:
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{readable(str(path))}: larger than the {_MOST_BYTES // 2**20} MiB that a plug-in may be")
    source = source_text(path)
    try:
        return importlib.util.decode_source(source) if isinstance(source, bytes) else source.replace("\r\n", "\n")
    except (SyntaxError, UnicodeDecodeError):
        raise InputError(f"{readable(str(path))} is in an unknown encoding; save it as UTF-8") from None


def _digest(contents: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(contents).replace(b"\r\n", b"\n")).hexdigest()[:16]


def _of_file(path: Path) -> Plugin:
    if not path.is_file():
        raise InputError(f"there is no file {readable(str(path))}")
    source = _text(path)
    place = readable(str(path.resolve()))
    return Plugin(name=readable(path.stem), digest=_digest([source.encode()]), path=place, source=source)


def _of_module(name: str) -> Plugin:
    try:
        spec = None if name.partition(".")[0] in ("__main__", *PACKAGES) else importlib.util.find_spec(name)
    except (ImportError, ValueError):
        spec = None
    if spec is None or not spec.has_location:
        return Plugin(name="__main__")
    inner = [path for folder in spec.submodule_search_locations or () for path in sorted(Path(folder).rglob("*.py"))]
    return Plugin(name=name, digest=_digest(path.read_bytes() for path in inner or [Path(str(spec.origin))]))


def _execute(plugin: Plugin) -> None:
    if plugin.source is None:
        importlib.import_module(plugin.name)
        return
    module = ModuleType(plugin.name)
    module.__file__ = plugin.path
    sys.modules[plugin.name] = module  # dataclasses and pickles look their module up
    try:
        exec(compile(plugin.source, str(plugin.path), "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[plugin.name]
        raise


def _names_another_module(plugin: Plugin) -> bool:
    if plugin.name in sys.modules:
        return getattr(sys.modules[plugin.name], "__file__", None) != plugin.path
    spec = importlib.util.find_spec(plugin.name) if plugin.name.isidentifier() else None
    return spec is not None and spec.origin is not None and Path(spec.origin).resolve() != Path(str(plugin.path))


def run_plugin(plugin: Plugin) -> None:
    """Run its code, unless this process has done so."""
    name = plugin.name
    known = _loaded.get(name) or (plugin if plugin.source is not None else _of_module(name))
    if known.digest != plugin.digest:
        raise InputError(f"the plug-in {name} is {'another version' if known.digest else 'not installed'} here")
    if name in _loaded:
        return
    if plugin.source is not None and _names_another_module(plugin):
        raise InputError(f"the plug-in {name}.py has the name of another module: rename it")
    _loading.append(plugin)
    try:
        _execute(plugin)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the plug-in {name}: {describe(error)}") from error
    finally:
        _loading.pop()
    _loaded[name] = plugin


def load_plugin(name: str | os.PathLike[str]) -> None:
    """Run "FILE.py" or import "MODULE", once, so that what it registers is known here and to every worker.

    A file travels to workers as it is, so it may import installed packages but no file beside it.
    """
    text = os.fspath(name)
    if text.lower().endswith(".py"):
        run_plugin(_of_file(Path(text)))
    elif Path(f"{text}.py").is_file():
        run_plugin(_of_file(Path(f"{text}.py")))
    elif (plugin := _of_module(text)).digest:
        run_plugin(plugin)
    else:
        raise InputError(f"there is no plug-in {readable(text)}: give FILE.py, or an installed module")


def load_installed() -> None:
    """Import the modules that installed packages list in the entry point group "magswarm.plugins", once."""
    global _asked_entry_points
    if _asked_entry_points:
        return
    _asked_entry_points = True
    for entry in sorted(metadata.entry_points(group=ENTRY_POINTS), key=lambda entry: entry.module):
        run_plugin(_of_module(entry.module).replace(name=entry.module))


def note_addition(addition: str, code: Callable[..., object], taken: bool) -> None:
    """Record who adds, say, "metric jerk". Raise if that name is `taken` by another: each may replace only its own."""
    origin = _loading[-1] if _loading else _of_module(getattr(code, "__module__", None) or "__main__")
    holder = _origins.get(addition)
    if taken and (holder is None or holder.name != origin.name):
        whose = f"the plug-in {holder.name}" if holder else "magswarm"
        raise InputError(f"{whose} has a {addition} already: choose another name")
    _origins[addition] = origin


def origin_of(addition: str) -> Plugin | None:
    """None for what magswarm ships."""
    return _origins.get(addition)


def loaded_plugins() -> tuple[Plugin, ...]:
    """In the order in which they were run."""
    return tuple(_loaded.values())


def plugin_module(path: Path) -> ModuleType | None:
    """The module of the plug-in whose code is that of the file at `path`, if there is one."""
    plugin = _loaded.get(readable(path.stem))
    same = plugin is not None and plugin.source is not None and plugin.source == _text(path)
    return sys.modules[path.stem] if same else None
