"""A bank of filters that finds a failed winding, and an allocator that works round it."""

from typing import Any

from baselines.control.tuning import KALMAN_RANGES
from baselines.policies import kalman
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, **gains: Any) -> Policy:
    from baselines.control.combination import combine

    return combine(task, "thrifty", "sparing", task.field, estimator="multi-model", **gains)


BASELINE = Baseline(
    name="adaptive",
    summary="A bank of Kalman filters that isolates a fault, and an allocator that works round it",
    build=build,
    supports=kalman.supports,
    needs=kalman.NEEDS,
    tuning=KALMAN_RANGES | {"braking": (0.2, 0.4, 0.8), "spread": (1.0, 4.0, 16.0), "wariness": (4.0, 16.0, 32.0)},
)
