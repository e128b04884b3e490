"""Find the policy that a user names."""

import functools
import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import baselines
from leaderboards._episodes import describe
from magswarm_env import Task
from magswarm_env._checks import InputError, choose


class Entrant(NamedTuple):
    """A named way to get a policy for any task."""

    name: str
    build: Callable[[Task], Any]


def as_entrant(policy: Any) -> Entrant:
    """From anything that `evaluate` takes as a policy. Naming a file or a module runs it."""
    if isinstance(policy, Entrant):
        return policy
    if not isinstance(policy, str):
        name = getattr(policy, "__name__", type(policy).__name__)
        return Entrant(name, _builder(name, policy))
    source, colon, attribute = policy.rpartition(":")
    if policy.endswith(".py"):
        raise InputError(f"name the policy inside the file too, as in {policy}:policy")
    if not colon:
        return Entrant(policy, functools.partial(baselines.make, choose("policy", policy, baselines.POLICIES)))
    module = _load(source)
    if not hasattr(module, attribute):
        own = [name for name, value in vars(module).items() if name[0] != "_" and not inspect.ismodule(value)]
        choose(f"name in {source}:", attribute, own)
    return Entrant(policy, _builder(policy, getattr(module, attribute)))


def _builder(name: str, policy: Any) -> Callable[[Task], Any]:
    """A class, or a function whose first parameter is called `task`, makes policies; the rest are one."""
    if hasattr(policy, "predict") and not inspect.isclass(policy):
        return lambda task: policy
    if not callable(policy):
        raise InputError(f"{name} is a {type(policy).__name__}: a policy has predict() or is a function")
    try:
        first = next(iter(inspect.signature(policy).parameters), None)
    except ValueError:  # a built-in has no signature
        first = None
    if first == "task":
        return policy
    return (lambda task: policy()) if inspect.isclass(policy) else lambda task: policy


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
    source = path.read_bytes()
    # Python itself reads every other encoding that a file marks; Windows PowerShell writes this one.
    text = source.decode("utf-16") if source[:2] in (b"\xff\xfe", b"\xfe\xff") else source
    exec(compile(text, str(path), "exec"), vars(module))
    return module
