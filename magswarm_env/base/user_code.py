"""Tell a user's code from libraries, and put its names and its faults into words."""

import functools
import os
import sysconfig
import traceback
from pathlib import Path

PACKAGES = ("leaderboards", "hardware_env", "baselines", "magswarm_env")


@functools.cache
def _library_folders() -> tuple[str, ...]:
    installed = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    ours = [str(Path(__file__).parents[2] / name) for name in PACKAGES]
    folders = [*installed, *ours]
    return tuple({spelling + os.sep for folder in folders for spelling in (folder, os.path.realpath(folder))})


def is_library(path: str) -> bool:
    """Whether the file or folder at `path` belongs to Python, to an installed package or to magswarm."""
    parts = path.split(os.sep)  # noqa: PTH206 (a `Path` is too slow for every file that a process opens)
    return (path + os.sep).startswith(_library_folders()) or "site-packages" in parts or "dist-packages" in parts


def path_bytes(text: str) -> bytes:
    """The bytes that a path stands for. What the locale cannot spell is taken to be UTF-8."""
    try:
        return os.fsencode(text)
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogateescape")


def readable(text: str) -> str:
    """Text that can be stored and printed. In a locale that is not UTF-8, Python leaves a path's accents undecoded."""
    try:
        return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    except UnicodeEncodeError:
        return text.encode("utf-8", "backslashreplace").decode()


def describe(error: BaseException) -> str:
    """An exception as one line, with the innermost place that is not in a library."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not (frame.filename.startswith("<") or is_library(frame.filename))]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return readable(" ".join(f"{type(error).__name__}: {error}".split())[:300] + place)


def source_text(path: Path) -> str | bytes:
    """For `compile`, which reads every encoding that a file marks but the one that Windows PowerShell writes."""
    source = path.read_bytes()
    return source.decode("utf-16") if source[:2] in (b"\xff\xfe", b"\xfe\xff") else source
