"""The paper's controller."""

from typing import Any

from baselines.control.tuning import TRACKING_RANGES
from baselines.policies.baseline import Baseline
from baselines.policies.edgewise import edgewise
from baselines.policies.support import EDGES_NEED, suits_edges
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, coil_model: Any = None, network: Any = None, **gains: Any) -> Policy:
    from baselines.allocation.noda import given_noda
    from baselines.coil_model.protocol import given_model

    return edgewise(task, "designed", given_noda(network), given_model(coil_model), **gains)


BASELINE = Baseline(
    name="noda-mmh",
    summary="Optimised gains and NODA allocation on the learned coil model",
    build=build,
    supports=suits_edges,
    needs=EDGES_NEED,
    options=("coil_model", "network", "power"),
    tuning=TRACKING_RANGES,
    bounds=("contraction", "predicted"),
)
