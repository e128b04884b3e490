"""The reference for NODA: the paper's controller, with each pair allocated at the least power."""

from typing import TYPE_CHECKING

from baselines.control.tuning import TRACKING_RANGES
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task

if TYPE_CHECKING:
    from baselines.coil_model.protocol import ModelOption


def build(task: Task, coil_model: "ModelOption" = None, power: float | None = None, **tuning: float) -> Policy:
    from baselines.allocation.barrier import solve_pairs
    from baselines.coil_model.protocol import given_model
    from baselines.control.assembly import designed_controller

    return designed_controller(task, solve_pairs, given_model(coil_model), power, **tuning)


BASELINE = Baseline(
    name="optimal-allocation",
    summary="The same with an exact solver in place of NODA",
    build=build,
    options=("coil_model", "power"),
    tuning=TRACKING_RANGES,
    bounds=("contraction", "predicted"),
)
