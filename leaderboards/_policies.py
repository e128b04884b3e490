"""Find the policy that a user names."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import baselines
from hardware_env._user_code import load_attribute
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
    if ":" not in policy and not policy.endswith(".py"):
        return Entrant(policy, functools.partial(baselines.make, choose("policy", policy, baselines.POLICIES)))
    return Entrant(policy, _builder(policy, load_attribute("policy", policy)))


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
