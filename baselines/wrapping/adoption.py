"""Any policy, made ready to act on a task's own observations and actions."""

from typing import Any

from baselines.inner import is_sb3_model, on_arrays
from magswarm_env import Task
from magswarm_env.base.checks import InputError


def adopted(policy: Any, task: Task) -> Any:
    """For a wrapper of ours. A Stable-Baselines3 model gets the work of the wrappers that it was trained under."""
    if not is_sb3_model(policy):
        return on_arrays(policy)
    from baselines.wrapping.sb3_model import AsTrained

    try:
        return AsTrained(policy, task)
    except InputError as error:
        advice = "No flag reaches a model inside a wrapper, so load it with the env that it was trained in"
        raise InputError(f"the Stable-Baselines3 model: {error}. {advice}") from None
