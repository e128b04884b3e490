"""The paper's "cgl" controller."""

from typing import Any

from baselines.control.tuning import TRACKING_RANGES
from baselines.policies.baseline import Baseline
from baselines.policies.edgewise import edgewise
from baselines.policies.support import EDGES_NEED, suits_edges
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, coil_model: Any = None, **gains: Any) -> Policy:
    from baselines.coil_model.protocol import given_model

    return edgewise(task, "tracking", "inverse", given_model(coil_model), **gains)


BASELINE = Baseline(
    name="learned-model",
    summary="The same law and inversion on the learned coil model",
    build=build,
    supports=suits_edges,
    needs=EDGES_NEED,
    options=("coil_model",),
    tuning=TRACKING_RANGES,
    bounds=("contraction", "predicted"),
)
