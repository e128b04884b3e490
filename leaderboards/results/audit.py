"""What can be checked of a stored record without running anything."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from baselines.policies.catalogue import is_shipped, takes_coil_model
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.windows import budget_lead, curve_stride, curve_times, steady_step
from leaderboards.results.animation import cast
from leaderboards.results.bounds import PREDICTED_PROBABILITY
from leaderboards.results.case import Case
from leaderboards.results.claims import missing_bounds
from leaderboards.results.episode import RIG_ENDINGS, Episode, errors_of, finite, scores
from leaderboards.results.files import read_record
from leaderboards.results.gap import Gap, Summary
from leaderboards.results.identity import Identity
from leaderboards.results.learning import Learning
from leaderboards.results.result import Curve, Result, sampled_figures, unscored_seeds
from leaderboards.results.robustness import LADDERS, Robustness, possible_levels
from leaderboards.results.wording import task_label
from magswarm_env import TASKS, Task, get_task
from magswarm_env.base.checks import InputError
from magswarm_env.base.statistics import LEAST_EPISODES, best_bound
from magswarm_env.tasks.ground import coil_name
from magswarm_env.tasks.space import VARIANTS
from magswarm_env.tasks.task import OPTIONS

# What a calibration changes. The targets in `bodies` are checked apart.
CALIBRATED = ("bodies", "sensors", "scenario")
_QUICKEST_CALL = 1e-8  # [s]; reading the clock takes longer


class Finding(NamedTuple):
    """One line of a report on a record. A "note" decides nothing, and each of the last three sums up a replay."""

    verdict: Literal["ok", "FAILED", "not checked", "note", "reproduced", "agrees", "disagrees"]
    text: str


def _differs(name: str, stored: float | None, found: float | None) -> Iterator[str]:
    same = stored == found or (stored is not None and found is not None and math.isclose(stored, found, rel_tol=1e-9))
    if not same:
        yield f"the {name} is given as {stored}, but recomputes to {found}"


def task_changes(task: Task, reference: Task | None = None, aside: Sequence[str] = (*OPTIONS, "summary")) -> list[str]:
    """The fields, but for those `aside`, in which `task` differs from `reference`, or the shipped task of its id."""
    if reference is None:
        reference = TASKS.get(task.id, task)
        own: dict[str, Any] = {"bodies": len(task.bodies), "wheels": np.flatnonzero(task.wheel_limits[:, 0]).tolist()}
        own["coil"] = coil_name(task)
        if task.id in VARIANTS and task != reference:
            with contextlib.suppress(InputError):
                reference = get_task(task.id, **{name: own[name] for name in VARIANTS[task.id]})
    return [name for name, value in task if name not in aside and value != getattr(reference, name)]


def _sequence(what: str, episodes: Sequence[Episode], expected: range, task: Task) -> Iterator[str]:
    seeds = [episode.seed for episode in episodes]
    count = expected.stop - expected.start
    if len(seeds) != count or seeds != list(expected):
        present = set(seeds)
        missing = next((seed for seed in expected if seed not in present), None)
        fault = "some are repeated, added or out of order" if missing is None else f"seed {missing} is missing"
        yield f"the {what} episodes should be the {count} from seed {expected.start}, but {fault}"
    for each in episodes:
        whole = each.ending == "horizon"
        has_errors = [error is not None for error in (each.position_error, each.attitude_error)]
        if has_errors != [whole] * 2 or each.steps > task.steps or (whole and each.steps < task.steps):
            yield f"seed {each.seed} has steps, errors and an ending that do not fit each other or the task"
            return


def _episodes(result: Result) -> Iterator[str]:
    episodes = result.episodes
    if result.version > 1 and result.seeds is None:
        yield "it does not say which seeds were asked for"
    first, count = result.seeds or (episodes[0].seed, len(episodes))
    if episodes[-1].ending == "link_lost":
        count = min(count, len(episodes))
    yield from _sequence("scored", episodes, range(first, first + count), result.task)
    if {each.seed for each in result.unscored} & {each.seed for each in episodes}:
        yield "the episodes that test or calibrate its bounds are among the scored ones"
    if result.unscored:
        yield from _sequence(
            "unscored",
            result.unscored,
            unscored_seeds(range(first, first + len(episodes)), result.version),
            result.task,
        )
    elif result.version > 2 and result.owes_claims:
        yield "the unscored episodes, which test its score, are missing"


def _version(record: Result | Robustness | Case) -> Iterator[str]:
    """Checks are made by version, so a lower one must not be a way round them."""
    for version, keys in record.keys_added.items():
        if version > record.version and (later := [key for key in keys if getattr(record, key) not in (None, (), {})]):
            yield f"it is given as version {record.version}, which has no {', '.join(later)}"
    has_keys = [key for version, keys in record.keys_added.items() if version <= record.version for key in keys]
    if record.identity is None and "identity" in has_keys:
        yield "it does not say which policy it is of: its identity is missing"
    ran = record.identity and record.identity.baseline
    if ran and is_shipped(record.policy) and record.policy != ran:
        yield f"it is named {record.policy}, but is of the baseline {ran}"


def _backend(result: Result) -> Iterator[str]:
    simulated = result.backend == "sim"
    contradictions = {
        "a virtual rig's seed": result.rig_seed is not None and result.backend != "virtual-rig",
        "a rough virtual rig": result.rough_rig and result.backend != "virtual-rig",
        "measured errors": result.errors == "measured" and (simulated or result.rig_seed is not None),
        "true errors": result.errors == "true" and result.backend == "hardware",
        "episodes that a rig ended": simulated and any(each.ending in RIG_ENDINGS for each in result.episodes),
        f"under {LEAST_EPISODES} episodes": simulated and len(result.episodes) < LEAST_EPISODES,
        "bounds that need the simulator": not simulated and (result.predicted or result.contraction or result.held_out),
        "a task that is not on the ground": not simulated and result.task.track is None,
    }
    if found := [what for what, present in contradictions.items() if present]:
        yield f"the backend is given as {result.backend}, but the result has {' and '.join(found)}"


def _bounds(result: Result, kind: Kind) -> Iterator[str]:
    contraction = result.contraction and kind.of(result.contraction)
    predicted = result.predicted and kind.of(result.predicted)
    if contraction:
        found = float(contraction.sharpest.bound(budget_lead(result.task)))
        yield from _differs(f"contraction bound on the {kind}", contraction.bound, found)
    if predicted:
        found = predicted.noise + predicted.forces + predicted.ripple + predicted.approach
        yield from _differs(f"predicted bound on the {kind}", predicted.bound, found)
        yield from _differs("predicted bound's probability", predicted.probability, PREDICTED_PROBABILITY)
    statuses: list[tuple[str, Any, Any]] = []
    if contraction and result.contraction and result.version > 3:  # an earlier file's is never shown
        statuses.append(("contraction", contraction, result.contraction.tested(kind, result.episodes)))
    if predicted:
        statuses.append(("predicted", predicted, predicted.tested(errors_of(result.episodes, kind))))
    for label, stored, tested in statuses:
        # Before version 3, every bound that was not refuted was called held.
        if tested.status != stored.status and (result.version > 2 or "refuted" in (tested.status, stored.status)):
            yield f"the {label} bound on the {kind} is given as {stored.status}, but is {tested.status}"


def _curve(result: Result, kind: Kind, curve: Curve) -> Iterator[str]:
    """A curve is sampled at the ends of holds, so in the scored window it lies under the steady errors."""
    task = result.task
    if not len(curve.median) == len(curve.worst) == len(curve_times(task)):
        yield "a curve does not span the task's horizon"
        return
    steady = np.sort(errors_of(result.episodes[:LEAST_EPISODES], kind))
    window = -(-steady_step(task) // curve_stride(task))
    median, worst = (np.nan_to_num(np.array(line, float), nan=np.inf) for line in (curve.median, curve.worst))
    sound = np.all(median <= worst) and np.isinf(worst[-1]) == np.isinf(steady[-1])
    if result.backend == "sim":  # on a rig, the curve is measured and the steady error may be true
        sound &= np.all(worst[window:] <= 1.01 * steady[-1] + 1e-12) and (worst.any() or not steady[-1])
    if not sound:
        yield f"the curve of the {kind} error does not fit the episodes"


def _animations(result: Result) -> Iterator[str]:
    """Rounding may have tied two episodes, so any with the right score will do."""
    by_seed = {episode.seed: episode for episode in result.episodes}
    for role, animation in result.films.items():
        pair = [by_seed[animation.seed], cast(result.task, result.episodes)[role]] if animation.seed in by_seed else []
        if not (
            pair and math.isclose(*scores(result.task, pair), rel_tol=1e-4) and animation.fits(result.task, pair[0])
        ):
            yield f"the animation of the {role} episode does not fit the episodes"


def _result_faults(result: Result) -> Iterator[str]:
    yield from _version(result)
    yield from _backend(result)
    yield from _episodes(result)
    steers = any(each.ending != "policy_fault" for each in result.episodes)
    if result.task.controller == "decentralised" and steers and not (result.is_decentralised or result.is_oracle):
        yield "its task scores only decentralised entries, and it is not one"
    figures = sampled_figures(result.task, result.episodes, result.wanted_coverage)
    metrics = figures.pop("metrics")
    for name, found in figures.items():
        yield from _differs(name.replace("_", " "), getattr(result, name), found)
    for name, found in metrics.items() if result.version > 2 else ():
        yield from _differs(f"metric {name}", result.metrics.get(name), found)
    for kind in Kind:
        yield from _bounds(result, kind)
    yield from missing_bounds(result, (baseline_of(result) or "").partition(",")[0])
    if result.version > 1 and set(result.curves) != set(free_kinds(result.task)):
        yield "its curves are not those of the task's errors"
    for name, curve in result.curves.items():
        yield from _curve(result, Kind(name), curve)
    yield from _animations(result)
    if result.step_time is not None and result.step_time < _QUICKEST_CALL:
        yield f"the policy's time is given as {result.step_time:g} s, which no call can take"


def is_baseline(record: Result | Robustness | Case) -> bool:
    """Whether it says that it is of the shipped baseline whose name it has."""
    if record.identity is None:
        return is_shipped(record.policy) and record.policy_digest is None
    return is_shipped(record.policy) and record.identity.baseline == record.policy


def baseline_of(record: Result | Robustness | Case) -> str | None:
    """The baseline that it says it is of, with any gains, whatever its name."""
    return record.policy if is_baseline(record) else (record.identity or Identity()).baseline


def _robustness_faults(record: Robustness) -> Iterator[str]:
    yield from _version(record)
    for factor in LADDERS:
        rungs = record.ladder(factor)
        tried = factor != "flips" or (is_baseline(record) and takes_coil_model(record.policy))
        levels = possible_levels(record.task, factor, record.version) if tried or rungs else []
        limit = record.limit(factor)
        if [rung.level for rung in rungs] != [level for level in levels if limit is None or level <= limit]:
            yield f"a level of {factor} is missing or out of place"
        if record.version < 3 and any(each.key == factor for each in record.task.randomised):
            yield f"its levels of {factor} were never applied, since its range overruled them: run it again"
    for rung in record.rungs:
        where = f"{rung.factor} {rung.level:g}"
        if len(rung.scores) != record.seeds[1]:
            yield f"{where} has {len(rung.scores)} episodes, not {record.seeds[1]}"
        yield from _differs(f"score at {where}", rung.score, finite(best_bound(rung.episode_scores)))


def _case_faults(case: Case) -> Iterator[str]:
    yield from _version(case)
    yield from _sequence("worst", [case.episode], range(case.episode.seed, case.episode.seed + 1), case.task)
    yield from _differs("score", case.score, finite(scores(case.task, [case.episode])[0]))
    yield from case.variation.faults(case.task) if case.variation else ()
    if case.film and not case.film.fits(case.task, case.episode):
        yield "its animation does not fit its episode"


def check_task(record: Result | Robustness | Case, reference: Task | None = None, in_gap: bool = False) -> Finding:
    """Against `reference`, or else the shipped task of its id. On a rig, and `in_gap`, it may be calibrated."""
    task = record.task
    name = task_label(task)
    if task.missing:
        return Finding("not checked", f"the task {name} has {task.missing[0]}, whose plug-in is not loaded")
    try:
        task.check_paths()
    except InputError as error:
        return Finding("FAILED", f"the task {name} is not sound: {error}")
    standard = reference or TASKS.get(task.id)
    if standard is None:
        return Finding(
            "not checked", f"the task {name} is not a shipped one, and no file was given to check it against"
        )
    changes = task_changes(task, reference)
    if not changes:
        same = task.fingerprint == standard.fingerprint
        return Finding("ok", f"the task is {name}" + (", as defined" if same else ": as defined but for its options"))
    on_rig = isinstance(record, Result) and (record.backend != "sim" or in_gap) and reference is None
    if on_rig and set(changes) <= set(CALIBRATED) and np.array_equal(task.target, standard.target):
        return Finding("not checked", f"the calibration of {standard.name} to the rig, in its {', '.join(changes)}")
    return Finding("FAILED", f"the task is not {standard.name} as defined: it differs in {', '.join(changes)}")


def faults(record: Result | Robustness | Case | Learning) -> list[str]:
    """Each way in which a record contradicts itself, in a line."""
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            if isinstance(record, Learning):
                return list(record.faults())
            if isinstance(record, Case):
                return list(_case_faults(record))
            return list(_result_faults(record) if isinstance(record, Result) else _robustness_faults(record))
    except ArithmeticError:
        return ["a figure in it is too large or too small to compute with"]


def gap_faults(gap: Gap, path: Path) -> list[str]:
    """Each row of the gap report at `path` that is not the summary of a sound result beside it."""
    summaries = []
    for beside in sorted(path.parent.glob("*/*.json")):
        with contextlib.suppress(InputError):
            if not faults(result := read_record(beside, Result)):
                summaries.append(Summary.of(result))
    wrong = []
    if [stage.calibration for stage in gap.stages] != ["before", "after"]:
        wrong.append("its stages are not before and after calibration")
    for stage in gap.stages:
        for side, row in (("simulator", stage.sim), ("rig", stage.rig)):
            if row in summaries and (row.backend == "sim") == (side == "simulator"):
                summaries.remove(row)
            else:
                wrong.append(f"the {side}'s figures {stage.calibration} calibration are those of no result beside it")
    return wrong
