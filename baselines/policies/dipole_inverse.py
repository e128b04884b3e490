"""The usual controller of the field, which takes each coil for a point dipole."""

from baselines.control.tuning import TRACKING_RANGES
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, **tuning: float) -> Policy:
    from baselines.allocation.inverse import invert
    from baselines.control.assembly import tracking_controller

    return tracking_controller(task, invert, "dipole", **tuning)


BASELINE = Baseline(
    name="dipole-inverse",
    summary="Tracking law and inversion on the point-dipole model",
    build=build,
    tuning=TRACKING_RANGES,
    bounds=("contraction", "predicted"),
)
