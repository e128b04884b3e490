"""What happens with no control."""

from baselines.policies.baseline import Baseline
from baselines.policies.edgewise import open_loop
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task) -> Policy:
    from baselines.control.open_loop import Zero

    return open_loop(Zero, task)


BASELINE = Baseline(
    name="zero",
    summary="Coils off",
    build=build,
)
