"""Find the policy that a user names."""

import functools
import inspect
import json
import zipfile
from collections.abc import Callable
from typing import Any, NamedTuple

import baselines
from hardware_env._user_code import describe, load_attribute
from leaderboards.judge.calls import PolicyFault, guarded
from leaderboards.judge.sources import is_shipped
from magswarm_env import Task
from magswarm_env._checks import InputError


class Entrant(NamedTuple):
    """A named way to get a policy for any task. A `shipped` one is ours, and `singly` is a plain function."""

    name: str
    build: Callable[[Task], Any]
    shipped: bool = False
    singly: bool = False

    def limit(self, timeout: float | None) -> float | None:
        """Ours get no time limit: their first call may compile."""
        return None if self.shipped else timeout


class _Unbuilt(NamedTuple):
    """Stands in for a policy that could not be built, and fails each episode with the cause."""

    fault: PolicyFault

    def __call__(self, observation: Any) -> None:
        raise PolicyFault(f"the policy could not be built: {self.fault}", self.fault.overdue)


def build(entrant: Entrant, task: Task, timeout: float | None) -> Any:
    """The entrant's policy for `task`."""
    try:
        with guarded(timeout):
            return entrant.build(task)
    except PolicyFault as fault:
        return _Unbuilt(fault)


def as_entrant(policy: Any, trust_pickle: bool = False) -> Entrant:
    """From anything that `evaluate` takes as a policy. Naming a file or a module runs it."""
    if isinstance(policy, Entrant):
        return policy
    if not isinstance(policy, str):
        return _entrant(getattr(policy, "__name__", type(policy).__name__), policy)
    if policy.lower().endswith(".safetensors"):
        from baselines._agent import Agent, read_agent

        network, notes = read_agent(policy)
        return Entrant(policy, lambda task: Agent(task, network, notes))
    if policy.lower().endswith(".zip"):
        return _entrant(policy, _unpickled(policy, trust_pickle))
    if is_shipped(policy):
        return Entrant(policy, functools.partial(baselines.make, policy), shipped=True)
    return _entrant(policy, load_attribute("policy", policy))


def _unpickled(path: str, trusted: bool) -> Any:
    """A model that Stable-Baselines3 saved."""
    if not trusted:
        raise InputError(f"{path} is a pickle, and opening it can run any code: if you trust it, add --trust-pickle")
    try:
        import stable_baselines3 as sb3
    except ImportError:
        raise InputError(f"{path} needs Stable-Baselines3: in the repository, run pip install '.[learn]'") from None
    try:
        # The file does not name its algorithm. Those that share a policy class predict alike.
        with zipfile.ZipFile(path) as archive:
            module = str(json.loads(archive.read("data"))["policy_class"]["__module__"])
        return (sb3.SAC if ".sac." in module else sb3.TD3 if ".td3." in module else sb3.PPO).load(path, device="cpu")
    except Exception as error:
        raise InputError(f"cannot load {path}: {describe(error)}") from error


def _entrant(name: str, policy: Any) -> Entrant:
    """A class, or a function whose first parameter is called `task`, makes policies; the rest are one."""
    if hasattr(policy, "predict") and not inspect.isclass(policy):
        return Entrant(name, lambda task: policy)
    if not callable(policy):
        raise InputError(f"{name} is a {type(policy).__name__}: a policy has predict() or is a function")
    try:
        first = next(iter(inspect.signature(policy).parameters), None)
    except ValueError:  # a built-in has no signature
        first = None
    if first == "task":
        return Entrant(name, policy)
    if inspect.isclass(policy):
        return Entrant(name, lambda task: policy())
    return Entrant(name, lambda task: policy, singly=True)
