"""The reference for NODA: the paper's controller, with each pair allocated at the least power."""

from typing import Any

from baselines.control.tuning import TRACKING_RANGES
from baselines.policies.baseline import Baseline
from baselines.policies.edgewise import edgewise
from baselines.policies.support import EDGES_NEED, suits_edges
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, coil_model: Any = None, **gains: Any) -> Policy:
    from baselines.coil_model.protocol import given_model

    return edgewise(task, "designed", "optimal", given_model(coil_model), **gains)


BASELINE = Baseline(
    name="optimal-allocation",
    summary="The same with an exact solver in place of NODA",
    build=build,
    supports=suits_edges,
    needs=EDGES_NEED,
    options=("coil_model", "power"),
    tuning=TRACKING_RANGES,
    bounds=("contraction", "predicted"),
)
