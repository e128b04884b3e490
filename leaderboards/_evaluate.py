"""From a policy and a task to a certified result."""

import contextlib
import math
import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import numpy as np

from baselines import Rates
from hardware_env import VirtualRig, Wiring
from hardware_env._user_code import describe
from leaderboards._contraction import Budget
from leaderboards._episodes import History, Progress, budget_step, hold_parts, run_episodes, steady_step
from leaderboards._policies import Entrant, as_entrant
from leaderboards._results import Contraction, ContractionBound, Episode, Result
from leaderboards._rig import RigLane
from magswarm_env import Task, get_task
from magswarm_env._checks import whole_number
from magswarm_env._statistics import CONFIDENCE, COVERAGE, LEAST_EPISODES, require_enough, sampled_bound

MOST_EPISODES = 100_000
CALIBRATION_OFFSET = 10**9  # far past the scored seeds, so a budget is never tested on its own episodes
_LIBRARIES = ("magswarm", "gymnasium", "numpy", "scipy", "numba", "llvmlite", "cvxpy", "clarabel")


def check_run(episodes: int, seed: int, on_rig: bool = False) -> None:
    """Raise unless these make a certificate. A rig's episodes are dear, so it may run fewer for less coverage."""
    whole_number("episodes", episodes, 1, MOST_EPISODES)
    if not on_rig:
        require_enough(episodes)
    whole_number("seed", seed, 0)


def coverage(episodes: int) -> float:
    """The share of episodes that a bound covers. Under 59 the bound is the worst, which all N miss with odds pᴺ."""
    return min(COVERAGE, (1 - CONFIDENCE) ** (1 / episodes))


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
    # The rate of a relative orbit's centre jumps with the command, which the bound does not allow for.
    if not isinstance(rates, Rates) or task.scored != "position":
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
    rig: Wiring | VirtualRig | None = None,
    progress: Progress = lambda done: None,
) -> Result:
    """Run `policy` on the seeds from `seed` up, and certify its errors.

    Args:
        task: A task, its id, or a task file.
        policy: A baseline's name, "FILE.py:ATTR", "MODULE:ATTR", an object with `predict`, a function
            `observation -> action`, or a class or function that makes one of those from `task`.
        episodes: From 59 to 100,000; on a rig, from 1.
        seed: Of the first episode.
        name: For the result; by default the policy's own.
        rig: What to run on in place of the simulator. A `VirtualRig` is judged by its true state, and anything
            behind a `Wiring` by its sensors. There is no contraction bound on a rig.
        progress: Called with the episodes done since its last call: `episodes`, and in the simulator 59 more.
    """
    task, entrant = get_task(task), as_entrant(policy)
    check_run(episodes, seed, rig is not None)
    return judge(task, name or entrant.name, build(entrant, task), range(seed, seed + episodes), rig, progress)


def judge(
    task: Task,
    name: str,
    policy: Any,
    seeds: range,
    rig: Wiring | VirtualRig | None,
    progress: Progress,
    history: History | None = None,
) -> Result:
    """`evaluate` for a policy that has been built."""
    with contextlib.closing(RigLane(task, rig)) if rig else contextlib.nullcontext() as lane:
        scored = [outcome.episode for outcome in run_episodes(task, policy, seeds, None, progress, history, lane)]

    def bound(errors: Any, measured: Any = True) -> float | None:
        value = sampled_bound(errors) if len(errors) >= LEAST_EPISODES else float(max(errors))
        return value if measured and math.isfinite(value) else None

    position, attitude = np.transpose([episode.errors() for episode in scored])
    return Result(
        policy=name,
        backend=lane.backend if lane else "sim",
        errors="measured" if isinstance(rig, Wiring) else "true",
        coverage=coverage(len(scored)),
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        libraries={"python": platform.python_version()} | {each: metadata.version(each) for each in _LIBRARIES},
        score=bound(scores(task, scored)),
        position_bound=bound(position, task.slides.any()),
        attitude_bound=bound(attitude, task.turns.any()),
        contraction=None if rig else contraction(task, policy, seeds[0], scored, progress),
        task=task,
        episodes=tuple(scored),
    )
