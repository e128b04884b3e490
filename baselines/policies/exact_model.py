"""The ceiling on what a coil model can know: the simulator's own, without its mismatch."""

from baselines.control.tuning import TRACKING_RANGES
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, **tuning: float) -> Policy:
    from baselines.allocation.inverse import invert
    from baselines.control.assembly import tracking_controller

    return tracking_controller(task, invert, task.field, **tuning)


BASELINE = Baseline(
    name="exact-model",
    summary="The same law and inversion on the true coupling",
    build=build,
    tuning=TRACKING_RANGES,
    bounds=("contraction", "predicted"),
)
