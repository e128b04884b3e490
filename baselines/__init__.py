"""Baseline controllers.

>>> import gymnasium as gym
>>> env = gym.make("magswarm_env:MagSwarm/TrackNear-v0")
>>> policy = make("exact-model", env.unwrapped.task)
>>> observation, info = env.reset(seed=0)
>>> action, state = policy.predict(observation, state=None)

Pass `state` back on the next call: it holds the controller's disturbance estimate.
"""

from collections.abc import Mapping
from types import MappingProxyType

from baselines._policy import Policy, Rates
from magswarm_env import Task, get_task
from magswarm_env._checks import choose

__all__ = ["POLICIES", "Policy", "Rates", "make"]

POLICIES: Mapping[str, str] = MappingProxyType(
    {
        "zero": "Coils off",
        "random": "Uniform random actions",
        "dipole-inverse": "Tracking law and inversion on the point-dipole model",
        "exact-model": "The same law and inversion on the true coupling",
    }
)


def make(name: str, task: Task | str) -> Policy:
    """The baseline `name`, one of `POLICIES`, for a task or a task's id."""
    choose("policy", name, POLICIES)
    from baselines._catalogue import build

    return build(name, get_task(task))
