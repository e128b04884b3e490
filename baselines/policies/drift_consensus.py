"""The paper's orbital law, in which each edge pushes its own two bodies."""

from typing import Any

from baselines.control.tuning import CONSENSUS_RANGES
from baselines.policies.baseline import Baseline
from baselines.policies.edgewise import edgewise
from baselines.policies.support import suits_edges
from baselines.policy import Policy
from magswarm_env import Task


def supports(task: Task) -> bool:
    return bool(task.orbit or task.normalisation) and suits_edges(task)


def build(task: Task, coil_model: Any = None, network: Any = None, **gains: Any) -> Policy:
    from baselines.allocation.noda import given_noda
    from baselines.coil_model.protocol import given_model

    return edgewise(task, "consensus", given_noda(network), given_model(coil_model), **gains)


BASELINE = Baseline(
    name="drift-consensus",
    summary="The paper's orbital law with NODA, or its matching ground gains",
    build=build,
    supports=supports,
    needs="an orbit, or a normalisation",
    options=("coil_model", "gain", "network"),
    tuning=CONSENSUS_RANGES,
)
