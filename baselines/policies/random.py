"""What happens when the coils are driven at random."""

from baselines.policies.baseline import Baseline
from baselines.policies.edgewise import open_loop
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task) -> Policy:
    from baselines.control.open_loop import Random

    return open_loop(Random, task)


BASELINE = Baseline(
    name="random",
    summary="Uniform random actions",
    build=build,
)
