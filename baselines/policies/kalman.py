"""A Kalman filter on the true physics, a braking curve, and joint allocation."""

from typing import Any

from baselines.control.tuning import KALMAN_RANGES
from baselines.policies.baseline import Baseline
from baselines.policies.support import GROUP_NEEDS, is_central, is_group
from baselines.policy import Policy
from magswarm_env import Task

NEEDS = f"{GROUP_NEEDS}, seen all at once, and an alternating drive"


def supports(task: Task) -> bool:
    return is_group(task) and is_central(task) and not task.is_steady


def build(task: Task, **gains: Any) -> Policy:
    from baselines.control.combination import combine

    return combine(task, "braking", "joint", task.field, estimator="kalman", **gains)


BASELINE = Baseline(
    name="kalman",
    summary="A Kalman filter on the true coupling, a braking curve and joint allocation",
    build=build,
    supports=supports,
    needs=NEEDS,
    options=("harmonics",),
    tuning=KALMAN_RANGES | {"braking": (0.1, 0.2, 0.4, 0.8)},
)
