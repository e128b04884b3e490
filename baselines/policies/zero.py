"""What happens with no control."""

from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task) -> Policy:
    from baselines.control.open_loop import Zero

    return Zero(task)


BASELINE = Baseline(
    name="zero",
    summary="Coils off",
    build=build,
)
