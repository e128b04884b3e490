"""Which bounds a result must have beside the sampled one, so that one which was deleted is noticed."""

from collections.abc import Iterator

from baselines.policies.catalogue import find, is_shipped
from leaderboards.metrics.kinds import free_kinds
from leaderboards.metrics.windows import budget_step, hold_parts
from leaderboards.results.result import Result
from magswarm_env import Task

MOST_BUDGET_SAMPLES = 2**24  # of free coordinates through the second half, in all lanes of a batch


def budget_samples(task: Task) -> int:
    """How many numbers of one episode are kept to measure its budget."""
    return (task.steps - budget_step(task)) * hold_parts(task) * int(task.edge_slides.sum() + task.turns.sum())


def allows_contraction(task: Task) -> bool:
    """Whether a policy that declares its rates gets a contraction bound.

    A relative orbit's centre has a rate that jumps with the command, the budget's items know only the classic targets,
    disturbances and drive, and a very long episode does not fit in memory.
    """
    classic = not (task.extensions or task.is_steady)
    return task.scored == "position" and classic and budget_samples(task) <= MOST_BUDGET_SAMPLES


def allows_prediction(task: Task) -> bool:
    """Whether a policy with a linear law gets a predicted bound unasked, or the reason why it has none."""
    return not (task.orbit or task.wheel_limits.any())


def _due(result: Result, baseline: str | None) -> set[str]:
    """By the result's own list, by the keys that every file has, and by the law of the `baseline` that it is of."""
    due: set[str] = set(result.claims)
    if result.version > 1 and "predicted" not in result.model_fields_set:
        due.add("predicted")
    task = result.task
    if baseline and is_shipped(baseline) and result.owes_claims and not task.orbit:
        allowed = {"contraction": allows_contraction(task), "predicted": allows_prediction(task) and result.version > 1}
        due |= {name for name in find(baseline).bounds if allowed[name]}
    return due


def missing_bounds(result: Result, baseline: str | None) -> Iterator[str]:
    """Each in a line. `baseline` is the name of the one that ran, without its gains."""
    for name in sorted(_due(result, baseline)):
        if getattr(result, name) is None:
            yield f"its {name} bound is missing"
    contraction = result.contraction
    all_ended_well = all(episode.ending == "horizon" for episode in result.unscored)
    for kind in free_kinds(result.task):
        if result.predicted and not (result.predicted.reason or kind.of(result.predicted)):
            yield f"its predicted bound on the {kind} is missing"
        bound = contraction and kind.of(contraction)
        if contraction and all_ended_well and (not bound or (result.version > 2 and not bound.split)):
            yield f"its contraction bound on the {kind} is missing"
