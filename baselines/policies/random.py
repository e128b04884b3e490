"""What happens when the coils are driven at random."""

from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task) -> Policy:
    from baselines.control.open_loop import Random

    return Random(task)


BASELINE = Baseline(
    name="random",
    summary="Uniform random actions",
    build=build,
)
