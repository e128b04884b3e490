"""The proof that a task can be solved. It is no baseline to compete with, so it is never listed or ranked."""

from baselines.control.tuning import MOST_GROUP_BODIES
from baselines.policies import kalman
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task

NAME = "oracle"
_MOST_LATTICE_BODIES = 400  # its law is central


def supports(task: Task) -> bool:
    return not task.randomised and len(task.bodies) <= (_MOST_LATTICE_BODIES if task.is_lattice else MOST_GROUP_BODIES)


def build(task: Task, rate: float = 1.0, braking: float = 0.4) -> Policy:
    from baselines.control.combination import combine
    from baselines.control.estimators.truth import TrueState
    from baselines.control.laws.central import WholeLatticeLaw
    from baselines.control.references import way_round

    truth = TrueState(task)
    if task.is_lattice:
        return combine(task, WholeLatticeLaw(task, rate), "noda", "learned", estimator=truth)
    return combine(
        task, "braking", "joint", task.field, estimator=truth, reference=way_round(task), rate=rate, braking=braking
    )


BASELINE = Baseline(
    name=NAME,
    summary="Sees the true state and the hidden draws",
    build=build,
    supports=supports,
    needs=f"no ranges, and {kalman.NEEDS} or a lattice of up to {_MOST_LATTICE_BODIES}",
    tuning={"rate": (0.7, 1.0, 1.4), "braking": (0.25, 0.4, 0.6)},
)
