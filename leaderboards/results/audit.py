"""What can be checked of a stored record without running anything."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from leaderboards.results.bounds import KINDS
from leaderboards.results.result import Episode, Result, errors_of, finite, sampled_figures, unscored_episodes
from leaderboards.results.robustness import LADDERS, Robustness
from leaderboards.results.windows import budget_lead, curve_times
from leaderboards.results.wording import task_label
from magswarm_env import TASKS, Task, get_task
from magswarm_env._checks import InputError
from magswarm_env._statistics import best_bound
from magswarm_env.tasks._space import VARIANTS
from magswarm_env.tasks._spec import OPTIONS

# What a calibration changes. The targets in `bodies` are checked apart.
_CALIBRATED = ("bodies", "sensors", "scenario")


class Finding(NamedTuple):
    """One check of a record. `passed` is None for a remark that decides nothing."""

    passed: bool | None
    text: str


def _differs(name: str, stored: float | None, found: float | None) -> Iterator[str]:
    same = stored == found or (stored is not None and found is not None and math.isclose(stored, found, rel_tol=1e-9))
    if not same:
        yield f"the {name} is given as {stored}, but recomputes to {found}"


def _task_changes(task: Task, reference: Task | None = None) -> list[str]:
    """The fields in which `task` differs from `reference`, or else from the shipped task of its id, options aside."""
    if reference is None:
        reference = TASKS.get(task.id, task)
        own: dict[str, Any] = {"bodies": len(task.bodies), "wheels": np.flatnonzero(task.wheel_limits[:, 0]).tolist()}
        if task.id in VARIANTS and task != reference:
            with contextlib.suppress(InputError):
                reference = get_task(task.id, **{name: own[name] for name in VARIANTS[task.id]})
    return [name for name, value in task if name not in (*OPTIONS, "summary") and value != getattr(reference, name)]


def _sequence(what: str, episodes: Sequence[Episode], first: int, count: int, task: Task) -> Iterator[str]:
    seeds = [episode.seed for episode in episodes]
    if len(seeds) != count or seeds != list(range(first, first + count)):
        present = set(seeds)
        missing = next((seed for seed in range(first, first + count) if seed not in present), None)
        fault = "some are repeated, added or out of order" if missing is None else f"seed {missing} is missing"
        yield f"the {what} episodes should be the {count} from seed {first}, but {fault}"
    for e in episodes:
        measured = [error is not None for error in (e.position_error, e.attitude_error)]
        whole = e.ending == "horizon"
        if measured != [whole] * 2 or e.steps > task.steps or (whole and e.steps < task.steps):
            yield f"the episode of seed {e.seed} has steps, errors and an ending that do not fit each other or the task"
            return


def _bounds(result: Result) -> Iterator[str]:
    for kind, name in enumerate(KINDS):
        errors = errors_of(result.episodes, kind)
        contraction, predicted = (getattr(each, name, None) for each in (result.contraction, result.predicted))
        if contraction:
            found = float(contraction.budget.bound(budget_lead(result.task)))
            yield from _differs(f"contraction bound on the {name}", contraction.bound, found)
        if predicted:
            found = predicted.noise + predicted.forces + predicted.ripple + predicted.approach
            yield from _differs(f"predicted bound on the {name}", predicted.bound, found)
        for label, bound in (("contraction", contraction), ("predicted", predicted)):
            if bound and (status := bound.tested(errors).status) != bound.status:
                yield f"the {label} bound on the {name} is given as {bound.status}, but is {status}"


def _result_faults(result: Result) -> Iterator[str]:
    episodes, task = result.episodes, result.task
    first, count = result.seeds or (episodes[0].seed, len(episodes))
    if result.version > 1 and result.seeds is None:
        yield "it does not say which seeds were asked for"
    cut_short = result.backend != "sim" and episodes[-1].ending == "link_lost"
    yield from _sequence("scored", episodes, first, min(count, len(episodes)) if cut_short else count, task)
    if unscored := unscored_episodes(result.contraction, result.held_out):
        yield from _sequence("unscored", unscored, unscored[0].seed, len(unscored), task)
        if {e.seed for e in unscored} & {e.seed for e in episodes}:
            yield "the episodes that test or calibrate its bounds are among the scored ones"
    for name, found in sampled_figures(task, episodes).items():
        yield from _differs(name.replace("_", " "), getattr(result, name), found)
    yield from _bounds(result)
    if any(len(line) != len(curve_times(task)) for curve in result.curves.values() for _, line in curve):
        yield "a curve does not span the task's horizon"


def _robustness_faults(record: Robustness) -> Iterator[str]:
    for factor, levels in LADDERS.items():
        rungs = record.ladder(factor)
        if [rung.level for rung in rungs] != list(levels[: len(rungs)]):
            yield f"a level of {factor} is missing or out of place"
    for rung in record.rungs:
        where = f"{rung.factor} {rung.level:g}"
        if len(rung.scores) != record.seeds[1]:
            yield f"{where} has {len(rung.scores)} episodes, not {record.seeds[1]}"
        yield from _differs(f"score at {where}", rung.score, finite(best_bound(rung.episode_scores)))


def check_task(record: Result | Robustness, reference: Task | None = None, in_gap: bool = False) -> Finding:
    """Against `reference`, or else the shipped task of its id. On a rig, and `in_gap`, it may be calibrated."""
    task, changes = record.task, _task_changes(record.task, reference)
    name, standard = task_label(task), reference or TASKS.get(task.id)
    if standard is None:
        return Finding(None, f"the task {name} is not a shipped one, and no file was given to check it against")
    if not changes:
        same = task.fingerprint == standard.fingerprint
        return Finding(True, f"the task is {name}" + (", as defined" if same else ": as defined but for its options"))
    on_rig = isinstance(record, Result) and (record.backend != "sim" or in_gap) and reference is None
    if on_rig and set(changes) <= set(_CALIBRATED) and np.array_equal(task.target, standard.target):
        return Finding(None, f"the task is {standard.name} calibrated to the rig, in its {', '.join(changes)}")
    return Finding(False, f"the task is not {standard.name} as defined: it differs in {', '.join(changes)}")


def faults(record: Result | Robustness) -> list[str]:
    """Each way in which a record contradicts itself, in a line."""
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            return list(_result_faults(record) if isinstance(record, Result) else _robustness_faults(record))
    except ArithmeticError:
        return ["a figure in it is too large or too small to compute with"]
