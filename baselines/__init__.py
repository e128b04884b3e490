"""Baseline controllers.

>>> import gymnasium as gym
>>> env = gym.make("magswarm_env:MagSwarm/TrackNear-v0")
>>> policy = make("exact-model", env.unwrapped.task)
>>> observation, info = env.reset(seed=0)
>>> action, state = policy.predict(observation, state=None)

Pass `state` back on the next call: it holds the controller's disturbance estimate.
"""

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from baselines.policy import Policy, Rates
from magswarm_env import TASKS, Task, get_task
from magswarm_env.base.checks import choose
from magswarm_env.base.lazy import lazy

if TYPE_CHECKING:
    from baselines.control.gains import Gains, design_gains
    from baselines.rl.agent import load_agent

__all__ = ["POLICIES", "Gains", "Policy", "Rates", "design_gains", "load_agent", "make", "supported"]
__getattr__ = lazy(__name__, Gains="control.gains", design_gains="control.gains", load_agent="rl.agent")

POLICIES: Mapping[str, str] = MappingProxyType(
    {
        "zero": "Coils off",
        "random": "Uniform random actions",
        "dipole-inverse": "Tracking law and inversion on the point-dipole model",
        "exact-model": "The same law and inversion on the true coupling",
        "learned-model": "The same law and inversion on the learned coil model",
        "noda-mmh": "Optimised gains and NODA allocation on the learned coil model",
        "optimal-allocation": "The same with an exact solver in place of NODA",
        "drift-consensus": "The paper's orbital law with NODA, or its matching ground gains",
        "ppo": "A PPO agent trained on the task",
        "sac": "A SAC agent trained on the task",
    }
)


def _agent_file(name: str, task: Task) -> Path:
    return Path(__file__).with_name("weights") / f"{name}-{task.name if task.id in TASKS else ''}.safetensors"


def supported(task: Task | str) -> list[str]:
    """The baselines that run on a task."""
    task = get_task(task)
    runs = {name: _agent_file(name, task).exists() for name in ("ppo", "sac")}
    runs["drift-consensus"] = bool(task.orbit or task.normalisation)
    return [name for name in POLICIES if runs.get(name, True)]


def make(name: str, task: Task | str, **options: Any) -> Policy:
    """The baseline `name`, one of `POLICIES`, for a task or a task's id.

    The learned ones take `coil_model`, a `LearnedCoupling` or its file. "noda-mmh" and "optimal-allocation" also take
    `power`, the budget [W], and those with NODA take `network`, a file from `magswarm train noda`.
    "drift-consensus" takes `gain`, which is k_A [1/s].
    """
    choose("policy", name, POLICIES)
    from baselines.policies.catalogue import build

    return build(name, get_task(task), **options)
