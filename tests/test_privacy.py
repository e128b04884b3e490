"""A leading underscore makes a name private to its package, and only the kernels know numba."""

import ast
import functools
import importlib
import inspect
import re
from pathlib import Path
from typing import NamedTuple

import pytest

from magswarm_env.base.user_code import PACKAGES

ROOT = Path(__file__).parents[1]


def private_uses(source, package):
    """The lines of `source` that import another package's private name, or use one that `package` does not define."""
    theirs = set().union(*(private_members(each) for each in PACKAGES if each != package)) - private_members(package)
    found = []
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.ImportFrom) and node.module:
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        foreign = [name for name in names if name.partition(".")[0] in set(PACKAGES) - {package}]
        found += [(node.lineno, name) for name in foreign if any(map(is_private, name.split(".")))]
        # What a class inherits is looked at below, since a library's class may have members of the same names.
        if (name := member_name(node)) in theirs and not is_on_self(node):
            found.append((node.lineno, name))
        if isinstance(node, ast.ClassDef):
            found += [(node.lineno, name) for name in inherited_uses(node, source, package)]
    return sorted(found)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and not hasattr(NamedTuple("Any", []), name)


def is_on_self(node):
    return isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "self"


def member_name(node):
    """Of `thing.name`, and of `getattr(thing, "name")` and its kin."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "setattr", "hasattr"):
        return getattr(node.args[1], "value", None)
    return node.attr if isinstance(node, ast.Attribute) else None


def own_members(tree):
    """The private methods, fields and attributes of `self` that a piece of code defines."""
    names = set()
    for node in ast.walk(tree):
        if is_on_self(node) and isinstance(node.ctx, ast.Store):
            names.add(node.attr)
        for line in node.body if isinstance(node, ast.ClassDef | ast.Module) else ():
            targets = [getattr(line, "target", None), *getattr(line, "targets", ())]
            names |= {getattr(line, "name", ""), *(getattr(target, "id", "") for target in targets)}
    return set(filter(is_private, names))


@functools.cache
def private_members(package):
    return set().union(*(own_members(ast.parse(path.read_text("utf-8"))) for path in (ROOT / package).rglob("*.py")))


def inherited_uses(node, source, package):
    """The private members that a class shares with a base from another package."""
    imports = [each for each in ast.walk(ast.parse(source)) if isinstance(each, ast.ImportFrom)]
    homes = {alias.asname or alias.name: (each.module, alias.name) for each in imports for alias in each.names}
    bases = [homes[base.id] for base in node.bases if getattr(base, "id", None) in homes]
    classes = [getattr(importlib.import_module(module), name) for module, name in bases if module.startswith(PACKAGES)]
    others = tuple(set(PACKAGES) - {package})
    ancestors = [each for base in classes for each in base.__mro__ if each.__module__.startswith(others)]
    theirs = set().union(*(own_members(ast.parse(inspect.getsource(each))) for each in ancestors))
    return sorted(theirs & (own_members(node) | set(map(member_name, ast.walk(node)))))


@pytest.mark.parametrize("package", PACKAGES)
def test_no_package_uses_anothers_private_names(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    assert {path.name: uses for path in paths if (uses := private_uses(path.read_text("utf-8"), package))} == {}


@pytest.mark.parametrize(
    "source",
    [
        "from magswarm_env._anything import name",
        "from magswarm_env.env import _anything",
        "import baselines._anything",
        "env._painters.clear()",
        "getattr(env, '_painters')",
        "from magswarm_env import MagSwarmEnv\nclass Mine(MagSwarmEnv):\n    def f(self): self._task = None",
    ],
)
def test_that_check_finds_each_kind_of_use(source):
    assert private_uses(source, "leaderboards")


def test_only_the_kernels_know_numba():
    sources = {path: path.read_text("utf-8") for package in PACKAGES for path in (ROOT / package).rglob("*.py")}
    users = {
        path.parent for path, text in sources.items() if re.search(r"^\s*(from|import) (numba|llvmlite)", text, re.M)
    }
    assert users == {ROOT / "magswarm_env/kernels"}


def test_the_cache_of_kernels_sees_every_constant_that_they_read():
    """It is named after the files that hold kernels, so a constant from any other could change unnoticed."""
    marks = ("numba", "kernels.jit import", "kernels.formula import")
    unseen = set()
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        tree = ast.parse(path.read_text("utf-8"))
        imports = [node for node in tree.body if isinstance(node, ast.ImportFrom) and node.module.startswith(PACKAGES)]
        homes = {alias.asname or alias.name: node.module for node in imports for alias in node.names}
        for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
            if {getattr(each, "id", "") for each in function.decorator_list} & {
                "kernel",
                "inline",
                "routine",
                "formula",
            }:
                names = {node.id for line in function.body for node in ast.walk(line) if isinstance(node, ast.Name)}
                # What `base.arrays` has is for the arrays of JAX and torch, and is never compiled.
                for name in names & {name for name, home in homes.items() if home != "magswarm_env.base.arrays"}:
                    source = inspect.getsource(importlib.import_module(homes[name]))
                    if not any(mark in source for mark in marks):
                        unseen.add(f"{homes[name]}.{name}")
    assert unseen == set()
