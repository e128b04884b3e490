"""The entry to beat: the parts of `planner`, `adaptive` and `distributed` in one controller."""

from baselines.policies import adaptive, distributed, kalman, planner
from baselines.policies.baseline import Baseline
from baselines.policies.support import EACH_BODY_NEEDS, suits_each_body
from baselines.policies.tuned import shipped_gains
from baselines.policy import Policy
from magswarm_env import Task


def same_as(task: Task) -> Baseline | None:
    """The one of those that it comes to, where the parts of the others have nothing to do."""
    if suits_each_body(task):
        return distributed.BASELINE
    if not task.faults:
        return planner.BASELINE
    return None if task.is_still else adaptive.BASELINE


def build(task: Task) -> Policy:
    """Each part has the gains that are shipped for its own baseline."""
    if other := same_as(task):
        return other.build(task, **shipped_gains(other.name, task))
    gains = {**shipped_gains(planner.BASELINE.name, task), **shipped_gains(adaptive.BASELINE.name, task)}
    return planner.build(task, "multi-model", "planned", **gains)


BASELINE = Baseline(
    name="best",
    summary="The planner on the bank of filters, or on a lattice the distributed controller",
    build=build,
    supports=lambda task: kalman.supports(task) or suits_each_body(task),
    needs=f"{kalman.NEEDS}, or else {EACH_BODY_NEEDS}",
    same_as=same_as,
)
