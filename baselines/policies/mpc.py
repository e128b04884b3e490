"""Model predictive control on the estimator and the allocator of `kalman`."""

import math

from baselines.policies import kalman
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task
from magswarm_env.base.checks import positive_number


def build(
    task: Task,
    keep_out: float | None = None,
    energy: float | None = None,
    rate: float = kalman.RATE,
    braking: float = 0.6,
    forgetting: float = kalman.FORGETTING,
) -> Policy:
    from baselines.control.kalman.controller import KalmanController
    from baselines.control.kalman.filter import KalmanFilter
    from baselines.control.kalman.planner import Planner

    budget = math.inf if energy is None else positive_number("energy", energy)
    kalman_filter = KalmanFilter(task, positive_number("forgetting", forgetting))
    planner = Planner(
        task,
        kalman_filter,
        rate=positive_number("rate", rate),
        braking=positive_number("braking", braking),
        keep_out=None if keep_out is None else positive_number("keep_out", keep_out),
        budgeted=energy is not None or task.has_batteries,
    )
    return KalmanController(task, kalman_filter, planner, budget)


BASELINE = Baseline(
    name="mpc",
    summary="The same filter, with a plan that keeps to the coils' authority, keep-out zones and an energy budget",
    build=build,
    supports=kalman.supports,
    needs=kalman.NEEDS,
    options=("keep_out", "energy"),
    tuning=kalman.RANGES | {"braking": (0.15, 0.3, 0.6, 0.9)},
)
