"""A policy by name, as it travels to another process or machine. Nothing here runs it."""

import ast
import hashlib
from pathlib import Path

from baselines import POLICIES
from hardware_env._user_code import PACKAGES, source_text
from magswarm_env._checks import Frozen, InputError, choose

_MOST_BYTES = 256 * 2**20
_WEIGHTS = (".safetensors", ".zip")


class Source(Frozen):
    """Attributes:
    name: As given to `--policy`.
    timeout: For each call [s]. None for a baseline, and for a policy that is to stay in this process.
    digest: Of its `files`, if it has any.
    singly: Whether it takes one episode at a time.
    """

    name: str
    trust_pickle: bool = False
    timeout: float | None = None
    digest: str | None = None
    singly: bool = False


def is_shipped(name: str) -> bool:
    """Whether `name` is a baseline's. Raises if it is neither that nor in the form of a user's."""
    return ":" not in name and not name.lower().endswith((".py", *_WEIGHTS)) and bool(choose("policy", name, POLICIES))


def name_beside_files(name: str) -> str:
    """What names the policy in a folder that holds its `files`."""
    place, colon, attribute = (name, "", "") if name.lower().endswith(_WEIGHTS) else name.rpartition(":")
    return Path(place).name + colon + attribute if place else name


def _imports(path: Path) -> set[str]:
    """The top-level names that a file imports, anywhere in it."""
    try:
        nodes = list(ast.walk(ast.parse(source_text(path))))
    except (SyntaxError, ValueError, OSError):  # running it will say so, if it is needed
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return {name.partition(".")[0] for name in names}


def _paths(name: str) -> tuple[Path, set[Path]]:
    """The policy's folder, and its files in it."""
    if name.lower().endswith(_WEIGHTS):
        return Path(name).parent, {Path(name)}
    place = Path(name.rpartition(":")[0] or name)
    folder, found = (place.parent, {place}) if place.suffix == ".py" else (Path(), set())
    wanted, done = _imports(place) if found else {str(place).partition(".")[0]}, set(PACKAGES)
    while wanted := wanted - done:
        done.add(module := wanted.pop())
        candidates = [folder / f"{module}.py", *(folder / module).rglob("*.py")] if module.isidentifier() else []
        for path in filter(Path.is_file, candidates):
            found.add(path)
            wanted |= _imports(path)
    return folder, found


def files(name: str) -> dict[str, bytes]:
    """By relative path: a weights file, or a policy's code with the modules beside it that it imports."""
    if is_shipped(name):
        return {}
    folder, named = _paths(name)
    paths = list(filter(Path.is_file, named))  # loading it says what is missing
    if sum(path.stat().st_size for path in paths) > _MOST_BYTES:
        raise InputError(f"{name}: its files are larger than the {_MOST_BYTES // 2**20} MiB that a policy may be")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(paths)}


def digest(contents: dict[str, bytes]) -> str | None:
    """SHA-256 of the files' own, so that renaming one changes nothing."""
    own = sorted(hashlib.sha256(content).digest() for content in contents.values())
    return hashlib.sha256(b"".join(own)).hexdigest() if own else None
