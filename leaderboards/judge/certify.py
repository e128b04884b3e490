"""All that a result holds beside its scored episodes, and the result that they make together."""

import hashlib
import platform
import statistics
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import numpy as np

from baselines import Rates
from leaderboards.judge.budget import MEASURES, MODEL_ITEMS, declared_models, declared_rates
from leaderboards.judge.calls import Caller, PolicyFault
from leaderboards.judge.episodes import Outcome, Setup, run_episodes, stopped_outcome
from leaderboards.judge.predicted import predict
from leaderboards.judge.probe import response
from leaderboards.results.bounds import KINDS, Budget, ContractionBound, Items, Kind, Predicted, free_kinds
from leaderboards.results.result import Contraction, Curve, Episode, Result, errors_of, finite, sampled_figures
from leaderboards.results.windows import budget_lead, curve_times
from magswarm_env import MagSwarmEnv, Task
from magswarm_env._checks import Frozen
from magswarm_env._statistics import LEAST_EPISODES

CALIBRATION_OFFSET = 10**9  # far past the scored seeds, so a bound is never tested on its own episodes
_TRIAL_STEPS = 25
_LIBRARIES = ("magswarm", "gymnasium", "numpy", "scipy", "numba", "llvmlite", "cvxpy", "clarabel")


class Trial(Frozen):
    """The first steps of one episode, with no batch.

    Attributes:
        step_time: The median call [s].
        actions: A hash of them, by which a resumed run knows that the policy has not changed.
        stopped: Why the policy was stopped, if it was.
    """

    step_time: float | None = None
    actions: str = ""
    stopped: str | None = None


class Claims(Frozen):
    """The fields of a `Result` that need no scored episode. No status in them has been tested yet."""

    contraction: Contraction | None = None
    predicted: Predicted | None = None
    held_out: tuple[Episode, ...] = ()

    def tested(self, scored: Sequence[Episode]) -> "Claims":
        """With the statuses that these episodes give."""

        def test(holder: Any) -> Any:
            bounds = ((kind, name, getattr(holder, name, None)) for kind, name in enumerate(KINDS))
            tested = {name: bound.tested(errors_of(scored, kind)) for kind, name, bound in bounds if bound}
            return holder and holder.replace(**tested)

        return self.replace(contraction=test(self.contraction), predicted=test(self.predicted))


def try_out(task: Task, policy: Any, seed: int, timeout: float | None) -> Trial:
    """Time the policy's calls, always in the simulator."""
    env, caller = MagSwarmEnv(task), Caller(policy, task.action_size, timeout)
    observation, durations, digest = env.reset(seed=seed)[0], list[float](), hashlib.sha256()
    try:
        while len(durations) < _TRIAL_STEPS and np.isfinite(action := caller(observation[None])[0]).all():
            durations.append(caller.duration)
            digest.update(action.tobytes())
            observation, _, failed, over, _ = env.step(action)
            if failed or over:
                break
    except PolicyFault as fault:
        if fault.overdue:
            return Trial(stopped=str(fault))
    return Trial(step_time=statistics.median(durations) if durations else None, actions=digest.hexdigest())


def _contraction(task: Task, policy: Any, rates: Rates, outcomes: list[Outcome], timeout: float | None) -> Contraction:
    bounds: list[ContractionBound | None] = [None, None]
    if all(outcome.measures for outcome in outcomes):
        absent = dict.fromkeys(MODEL_ITEMS[len(declared_models(task, policy)) :])
        shown, worst = response(task, policy, rates, timeout), np.max([each.measures for each in outcomes], axis=0)
        for kind in free_kinds(task):
            found: dict[str, Any] = dict(zip(MEASURES, worst[kind], strict=True)) | absent
            alpha, lam = rates._of(kind)
            items = Items(**{name: found.pop(name) for name in Items.model_fields})
            budget = Budget(contraction=alpha, convergence=lam, **found)
            bound = float(budget.bound(budget_lead(task)))
            bounds[kind] = ContractionBound(
                budget=budget, bound=bound, status="held", items=items, response=shown[kind]
            )
    return Contraction(calibration=tuple(each.episode for each in outcomes), position=bounds[0], attitude=bounds[1])


def certify(task: Task, policy: Any, seed: int, setup: Setup) -> Claims:
    """Run 59 episodes that are never scored, and derive the bounds that the policy's form allows."""
    rates, first = declared_rates(task, policy), seed + CALIBRATION_OFFSET
    seeds = range(first, first + LEAST_EPISODES)
    outcomes = completed(run_episodes(task, policy, seeds, replace(setup, budget=rates is not None)), seeds)
    if rates is None:
        return Claims(held_out=tuple(outcome.episode for outcome in outcomes))
    contraction = _contraction(task, policy, rates, outcomes, setup.timeout)
    return Claims(contraction=contraction, predicted=predict(task, policy))


def completed(outcomes: Sequence[Outcome], seeds: Sequence[int]) -> list[Outcome]:
    """From the first episode in which the policy was stopped, all of `seeds` fail, whether they were run or not."""
    for index, outcome in enumerate(outcomes):
        if outcome.stopped:
            return [*outcomes[:index], *(stopped_outcome(seed, outcome.episode.cause) for seed in seeds[index:])]
    return list(outcomes)


def _curves(task: Task, outcomes: Sequence[Outcome]) -> dict[Kind, Curve]:
    errors, curves = np.full((len(outcomes), len(curve_times(task)), 2), np.inf), {}
    for row, outcome in zip(errors, outcomes, strict=True):
        row[: len(outcome.curve)] = np.reshape(outcome.curve, (-1, 2))
    for kind in free_kinds(task):
        lines = np.sort(errors[..., kind], axis=0)[[len(errors) // 2, -1]]
        median, worst = (tuple(finite(float(f"{value:.4g}")) for value in line) for line in lines)
        curves[KINDS[kind]] = Curve(median=median, worst=worst)
    return curves


def stamp() -> dict[str, Any]:
    """A record's `created` and `libraries`."""
    versions = {"python": platform.python_version()} | {each: metadata.version(each) for each in _LIBRARIES}
    return {"created": datetime.now(UTC).isoformat(timespec="seconds"), "libraries": versions}


def assemble(task: Task, seeds: Sequence[int], outcomes: Sequence[Outcome], claims: Claims, **fields: Any) -> Result:
    """`fields` are the result's `policy` and `backend`, and any others that do not follow from the rest."""
    outcomes = completed(outcomes, seeds)
    scored = tuple(outcome.episode for outcome in outcomes)
    fields |= stamp() | sampled_figures(task, scored) | dict(claims.tested(scored))
    curves = _curves(task, outcomes[:LEAST_EPISODES])
    return Result(task=task, seeds=(seeds[0], len(seeds)), episodes=scored, curves=curves, **fields)
