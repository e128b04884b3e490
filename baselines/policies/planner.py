"""A plan of all bodies' paths, which the Kalman filter and a thrifty law track."""

from typing import Any

from baselines.control.tuning import KALMAN_RANGES
from baselines.policies import kalman
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, **gains: Any) -> Policy:
    from baselines.control.combination import combine

    return combine(task, "thrifty", "sparing", task.field, estimator="kalman", reference="planned", **gains)


BASELINE = Baseline(
    name="planner",
    summary="A plan of least energy for all bodies' paths, made again as it is flown, on the Kalman filter",
    build=build,
    supports=kalman.supports,
    needs=kalman.NEEDS,
    tuning=KALMAN_RANGES | {"arrival": (0.6, 0.7, 0.74), "load": (0.3, 0.5, 0.8), "braking": (0.2, 0.4, 0.8)},
)
