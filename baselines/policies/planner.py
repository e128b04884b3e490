"""A plan of all bodies' paths, which the Kalman filter and a thrifty law track."""

from typing import Any

from baselines.control.tuning import FAULT_RATE, HARMONICS, PLAN_RANGES, THRIFTY_RANGES
from baselines.policies import kalman
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task


def build(task: Task, estimator: str = "kalman", reference: str = "planned", **gains: Any) -> Policy:
    from baselines.control.combination import combine

    gains.setdefault("harmonics", HARMONICS)
    if estimator == "multi-model" and task.faults:
        gains.setdefault("rate", FAULT_RATE)
    return combine(task, "thrifty", "sparing", task.field, estimator=estimator, reference=reference, **gains)


BASELINE = Baseline(
    name="planner",
    summary="A plan of least energy for all bodies' paths, made again as it is flown, on the Kalman filter",
    build=build,
    supports=kalman.supports,
    needs=kalman.NEEDS,
    tuning=THRIFTY_RANGES | PLAN_RANGES,
)
