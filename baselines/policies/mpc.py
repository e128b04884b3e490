"""Model predictive control on the estimator and the allocator of `kalman`."""

from typing import Any

from baselines.control.tuning import KALMAN_RANGES
from baselines.policies import kalman
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, allocator: str = "joint", **gains: Any) -> Policy:
    from baselines.control.combination import combine

    return combine(task, "mpc", allocator, task.field, estimator="kalman", **gains)


BASELINE = Baseline(
    name="mpc",
    summary="The same filter, with a plan that keeps to the coils' authority, keep-out zones and an energy budget",
    build=build,
    supports=kalman.supports,
    needs=kalman.NEEDS,
    options=("keep_out", "energy", "harmonics", "allocator"),
    tuning=KALMAN_RANGES | {"braking": (0.15, 0.3, 0.6, 0.9)},
)
