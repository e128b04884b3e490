"""The ceiling on what a coil model can know: the simulator's own, without its mismatch."""

from typing import Any

from baselines.control.tuning import TRACKING_RANGES
from baselines.policies.baseline import Baseline
from baselines.policies.edgewise import edgewise
from baselines.policies.support import INVERSION_NEEDS, suits_inversion
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, **gains: Any) -> Policy:
    return edgewise(task, "tracking", "inverse", task.field, **gains)


BASELINE = Baseline(
    name="exact-model",
    summary="The same law and inversion on the true coupling",
    build=build,
    supports=suits_inversion,
    needs=INVERSION_NEEDS,
    tuning=TRACKING_RANGES,
    bounds=("contraction", "predicted"),
)
