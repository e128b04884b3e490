"""From a policy and a task to a certified result."""

import math
import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import numpy as np

from baselines import Rates
from leaderboards._contraction import Budget
from leaderboards._episodes import Progress, budget_step, describe, hold_parts, run_episodes, steady_step
from leaderboards._policies import Entrant, as_entrant
from leaderboards._results import Contraction, ContractionBound, Episode, Result
from magswarm_env import Task, get_task
from magswarm_env._checks import whole_number
from magswarm_env._statistics import LEAST_EPISODES, require_enough, sampled_bound

MOST_EPISODES = 100_000
CALIBRATION_OFFSET = 10**9  # far past the scored seeds, so a budget is never tested on its own episodes
_LIBRARIES = ("magswarm", "gymnasium", "numpy", "scipy", "numba", "llvmlite")


def check_run(episodes: int, seed: int) -> None:
    """Raise unless these make a certificate."""
    require_enough(whole_number("episodes", episodes, 1, MOST_EPISODES))
    whole_number("seed", seed, 0)


def scores(task: Task, episodes: Sequence[Episode]) -> np.ndarray:
    """(episodes,) the larger of each one's steady errors over their tolerances."""
    return np.max(np.divide([e.errors() for e in episodes], (task.position_tolerance, task.attitude_tolerance)), 1)


def budget_start(task: Task) -> float:
    """The time from which a budget applies [s]: the first sample inside the second half."""
    return (budget_step(task) + 1 / hold_parts(task)) * task.hold


def judge_budget(task: Task, budget: Budget, errors: Sequence[float]) -> ContractionBound:
    """The bound that `budget` puts on the steady error, tested against episodes' steady `errors`."""
    bound = float(budget.bound(steady_step(task) * task.hold - budget_start(task)))
    return ContractionBound(budget=budget, bound=bound, status="held" if max(errors) <= bound else "refuted")


def contraction(
    task: Task, policy: Any, seed: int, scored: Sequence[Episode], progress: Progress
) -> Contraction | None:
    """Measure budgets on calibration seeds and test their bounds on `scored`, if `policy` declares rates."""
    rates = getattr(policy, "rates", None)
    if not isinstance(rates, Rates):
        progress(LEAST_EPISODES)
        return None
    first = seed + CALIBRATION_OFFSET
    outcomes = run_episodes(task, policy, range(first, first + LEAST_EPISODES), rates, progress)
    calibration = tuple(outcome.episode for outcome in outcomes)
    bounds: list[ContractionBound | None] = [None, None]
    for kind, free in enumerate((task.slides, task.turns)):
        if free.any() and all(episode.ending == "horizon" for episode in calibration):
            departure, error, composite = np.max([outcome.departures[kind] for outcome in outcomes], axis=0)
            alpha, lam = rates._of(kind)
            budget = Budget(contraction=alpha, convergence=lam, departure=departure, error=error, composite=composite)
            bounds[kind] = judge_budget(task, budget, [episode.errors()[kind] for episode in scored])
    return Contraction(calibration=calibration, position=bounds[0], attitude=bounds[1])


def build(entrant: Entrant, task: Task) -> Any:
    """The entrant's policy for `task`. If it cannot be built, one that fails each episode with the cause."""
    try:
        return entrant.build(task)
    except (Exception, SystemExit) as error:
        cause = describe(error)

    def unbuilt(observation: Any) -> None:
        raise RuntimeError(f"the policy could not be built: {cause}")

    return unbuilt


def evaluate(
    task: Task | str,
    policy: Any,
    episodes: int = LEAST_EPISODES,
    seed: int = 0,
    *,
    name: str | None = None,
    progress: Progress = lambda done: None,
) -> Result:
    """Run `policy` on the seeds from `seed` up, and certify its errors.

    Args:
        task: A task or its id.
        policy: A baseline's name, "FILE.py:ATTR", "MODULE:ATTR", an object with `predict`, a function
            `observation -> action`, or a class or function that makes one of those from `task`.
        episodes: From 59 to 100,000.
        seed: Of the first episode.
        name: For the result; by default the policy's own.
        progress: Called with the episodes done since its last call, `episodes + 59` in all.
    """
    task, entrant = get_task(task), as_entrant(policy)
    check_run(episodes, seed)
    built = build(entrant, task)
    scored = [outcome.episode for outcome in run_episodes(task, built, range(seed, seed + episodes), None, progress)]

    def bound(errors: Any, measured: Any = True) -> float | None:
        return value if measured and math.isfinite(value := sampled_bound(errors)) else None

    position, attitude = np.transpose([episode.errors() for episode in scored])
    return Result(
        policy=name or entrant.name,
        backend="sim",
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        libraries={"python": platform.python_version()} | {each: metadata.version(each) for each in _LIBRARIES},
        score=bound(scores(task, scored)),
        position_bound=bound(position, task.slides.any()),
        attitude_bound=bound(attitude, task.turns.any()),
        contraction=contraction(task, built, seed, scored, progress),
        task=task,
        episodes=tuple(scored),
    )
