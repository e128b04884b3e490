"""The usual controller of the field, which takes each coil for a point dipole."""

from typing import Any

from baselines.control.tuning import TRACKING_RANGES
from baselines.policies.baseline import Baseline
from baselines.policies.edgewise import edgewise
from baselines.policies.support import INVERSION_NEEDS, suits_inversion
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, **gains: Any) -> Policy:
    return edgewise(task, "tracking", "inverse", "dipole", **gains)


BASELINE = Baseline(
    name="dipole-inverse",
    summary="Tracking law and inversion on the point-dipole model",
    build=build,
    supports=suits_inversion,
    needs=INVERSION_NEEDS,
    tuning=TRACKING_RANGES,
    bounds=("contraction", "predicted"),
)
