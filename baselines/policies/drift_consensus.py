"""The paper's orbital law, in which each edge pushes its own two bodies."""

from os import PathLike
from typing import TYPE_CHECKING

from baselines.control.tuning import CONSENSUS_RANGES
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task

if TYPE_CHECKING:
    from baselines.coil_model.protocol import ModelOption


def supports(task: Task) -> bool:
    return bool(task.orbit or task.normalisation)


def build(
    task: Task,
    coil_model: "ModelOption" = None,
    gain: float | None = None,
    network: str | PathLike[str] | None = None,
    **tuning: float,
) -> Policy:
    from baselines.allocation.noda import given_noda
    from baselines.coil_model.protocol import given_model
    from baselines.control.controller import Controller
    from baselines.control.local_laws import consensus_law, pointing

    law = pointing(task, consensus_law(task, gain, **tuning))
    return Controller(task, law, given_noda(network), given_model(coil_model))


BASELINE = Baseline(
    name="drift-consensus",
    summary="The paper's orbital law with NODA, or its matching ground gains",
    build=build,
    supports=supports,
    needs="an orbit, or a normalisation",
    options=("coil_model", "gain", "network"),
    tuning=CONSENSUS_RANGES,
)
