"""Baselines that are an agent for each task, read from the package's weights."""

from collections.abc import Callable
from pathlib import Path

from baselines.policies.baseline import Baseline
from baselines.policies.support import is_central
from baselines.policy import RESIDUAL, Policy
from baselines.shipped import WEIGHTS
from magswarm_env import TASKS, Task


def weights_file(name: str, task: Task) -> Path:
    """Of the baseline `name`'s agent for a task, whether there is one or not."""
    return WEIGHTS / f"{name}-{task.name}.safetensors"


def trained_baseline(name: str, summary: str, is_residual: Callable[[Task], bool] | None = None) -> Baseline:
    """It supports each shipped task that has a `weights_file`."""

    def supports(task: Task) -> bool:
        return task.id in TASKS and is_central(task) and weights_file(name, task).exists()

    def build(task: Task) -> Policy:
        from baselines.rl.agent import load_agent

        return load_agent(weights_file(name, task), task)

    return Baseline(
        name=name,
        summary=summary,
        build=build,
        supports=supports,
        needs="an agent of its own (magswarm train)",
        remark=lambda task: RESIDUAL if is_residual and is_residual(task) else None,
    )
