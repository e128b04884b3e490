"""A Kalman filter on the true physics, a braking curve, and joint allocation."""

from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task
from magswarm_env.base.checks import positive_number

MOST_BODIES = 9  # one covariance holds all bodies, so a step costs the cube of their number
NEEDS = f"at most {MOST_BODIES} bodies"
RATE = 0.7
FORGETTING = 0.02
RANGES = {"rate": (0.4, 0.7, 1.1), "forgetting": (0.01, 0.02, 0.05)}


def supports(task: Task) -> bool:
    return len(task.bodies) <= MOST_BODIES


def build(task: Task, rate: float = RATE, braking: float = 0.4, forgetting: float = FORGETTING) -> Policy:
    from baselines.control.kalman.controller import KalmanController
    from baselines.control.kalman.filter import KalmanFilter
    from baselines.control.kalman.law import BrakingLaw

    kalman_filter = KalmanFilter(task, positive_number("forgetting", forgetting))
    rate = positive_number("rate", rate)
    law = BrakingLaw(kalman_filter.coordinates, task.hold, rate, positive_number("braking", braking))
    return KalmanController(task, kalman_filter, law)


BASELINE = Baseline(
    name="kalman",
    summary="A Kalman filter on the true coupling, a braking curve and joint allocation",
    build=build,
    supports=supports,
    needs=NEEDS,
    tuning=RANGES | {"braking": (0.1, 0.2, 0.4, 0.8)},
)
