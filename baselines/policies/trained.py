"""Baselines that are an agent for each task, read from the package's weights."""

from collections.abc import Callable
from pathlib import Path

from baselines.policies.baseline import Baseline
from baselines.policies.support import is_central
from baselines.policy import RESIDUAL, Policy
from baselines.shipped import WEIGHTS
from magswarm_env import TASKS, Task
from magswarm_env.tasks import rungs_down_from


def weights_file(name: str, task: str) -> Path:
    """Of the baseline `name`'s agent for the task with that id, whether there is one or not."""
    return WEIGHTS / f"{name}-{task.rpartition('/')[2]}.safetensors"


def trained_baseline(
    name: str,
    summary: str,
    is_residual: Callable[[Task], bool] | None = None,
    trained_on: str | None = None,
    suits: Callable[[Task], bool] = is_central,
) -> Baseline:
    """It supports each shipped task that `suits` it and has a `weights_file`. A rung may have that of one below it.

    An agent that was `trained_on` one task flies all the others unchanged.
    """

    def weights(task: Task) -> Path | None:
        ids = [trained_on] if trained_on else rungs_down_from(task)
        return next(filter(Path.exists, (weights_file(name, each) for each in ids)), None)

    def supports(task: Task) -> bool:
        return task.id in TASKS and not task.is_steady and suits(task) and weights(task) is not None

    def build(task: Task) -> Policy:
        from baselines.rl.agent import load_agent

        path = weights(task)
        assert path is not None
        return load_agent(path, task)

    return Baseline(
        name=name,
        summary=summary,
        build=build,
        supports=supports,
        needs="an agent of its own (magswarm train)",
        remark=lambda task: RESIDUAL if is_residual and is_residual(task) else None,
    )
