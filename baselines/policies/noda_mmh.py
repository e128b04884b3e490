"""The paper's controller."""

from os import PathLike
from typing import TYPE_CHECKING

from baselines.control.tuning import TRACKING_RANGES
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task

if TYPE_CHECKING:
    from baselines.coil_model.protocol import ModelOption


def build(
    task: Task,
    coil_model: "ModelOption" = None,
    network: str | PathLike[str] | None = None,
    power: float | None = None,
    **tuning: float,
) -> Policy:
    from baselines.allocation.noda import given_noda
    from baselines.coil_model.protocol import given_model
    from baselines.control.assembly import designed_controller

    return designed_controller(task, given_noda(network), given_model(coil_model), power, **tuning)


BASELINE = Baseline(
    name="noda-mmh",
    summary="Optimised gains and NODA allocation on the learned coil model",
    build=build,
    options=("coil_model", "network", "power"),
    tuning=TRACKING_RANGES,
    bounds=("contraction", "predicted"),
)
