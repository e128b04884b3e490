"""The paper's "cgl" controller."""

from typing import TYPE_CHECKING

from baselines.control.tuning import TRACKING_RANGES
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task

if TYPE_CHECKING:
    from baselines.coil_model.protocol import ModelOption


def build(task: Task, coil_model: "ModelOption" = None, **tuning: float) -> Policy:
    from baselines.allocation.inverse import invert
    from baselines.coil_model.protocol import given_model
    from baselines.control.assembly import tracking_controller

    return tracking_controller(task, invert, given_model(coil_model), **tuning)


BASELINE = Baseline(
    name="learned-model",
    summary="The same law and inversion on the learned coil model",
    build=build,
    options=("coil_model",),
    tuning=TRACKING_RANGES,
    bounds=("contraction", "predicted"),
)
