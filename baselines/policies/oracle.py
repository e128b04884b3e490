"""The proof that a task can be solved. It is no baseline to compete with, so it is never listed or ranked."""

from baselines.policies import distributed, kalman
from baselines.policies.baseline import Baseline
from baselines.policies.support import EACH_BODY_NEEDS, is_group, suits_each_body
from baselines.policy import Policy
from magswarm_env import Task

NAME = "oracle"


def supports(task: Task) -> bool:
    return not (task.randomised or task.is_steady) and (suits_each_body(task) or is_group(task))


def build(task: Task, rate: float = 1.0, braking: float = 0.4) -> Policy:
    """The parts of "best", with the truth for an estimator. On a lattice `rate` multiplies the springs' frequency."""
    from baselines.control.combination import combine
    from baselines.control.estimators.truth import TrueState
    from baselines.control.neighbourhood.told import ToldLattice

    if suits_each_body(task):
        return ToldLattice(task, distributed.body_for(task, spring=0.1 * rate**2, damper=0.25 * rate, relief=0.2))
    truth = TrueState(task)
    return combine(
        task, "braking", "sparing", task.field, estimator=truth, reference="planned", rate=rate, braking=braking
    )


BASELINE = Baseline(
    name=NAME,
    summary="Sees the true state and the hidden draws",
    build=build,
    supports=supports,
    needs=f"no ranges, and {kalman.NEEDS} or else {EACH_BODY_NEEDS}",
    tuning={"rate": (0.7, 1.0, 1.4), "braking": (0.25, 0.4, 0.6)},
)
