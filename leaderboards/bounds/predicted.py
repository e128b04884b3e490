"""The predicted bound: the noise of the linearised loop, on top of the approach that runs without noise show.

An episode may break it in two ways, whose chances add to 0.1%. Its own noiseless approach may be worse than all of
`APPROACHES` others from the same distribution, which has a chance of one in `APPROACHES + 1`, whatever the policy does.
Or its noise may be far out in the Gaussian tail at some step of the scored window.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from leaderboards.bounds.corners import corner_count, corner_env, slopes, strengths
from leaderboards.bounds.response import has_linear_law
from leaderboards.bounds.stationary import ErrorSpread, NoBound, Stationary
from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.calls import PolicyFault
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.windows import steady_step
from leaderboards.results.bounds import NOT_ASKED, PREDICTED_PROBABILITY, Predicted, PredictedBound
from leaderboards.results.claims import allows_prediction
from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env.base.checks import Array

APPROACHES = 1111
_NOISE_CHANCE = 1 - PREDICTED_PROBABILITY - 1 / (APPROACHES + 1)
# Where the approach is most of the bound, nothing else makes up for an unlucky draw of those, so more are run.
_ROUNDS_IF_MOSTLY_APPROACH = 8
_FIRST_SEED = 17 * 10**8  # far from the scored, the unscored and the identity check's seeds
_MOST_CORNERS = 256
_MOST_APPROACH = 2.0  # tolerances

# Runs the policy in an env that has been reset, from its first observation. It gives each kind of error (lanes, times)
# at the start of the scored window and at the end of each hold in it, with infinity for a lane that failed.
Fly = Callable[[MagSwarmVectorEnv, Array], dict[Kind, Array]]


class _Parts(NamedTuple):
    """An `ErrorSpread` at one corner, as the lengths for one edge or body."""

    noise: float
    nonlinear: float
    rounding: float
    ripple: float


def _at_corners(task: Task, stationary: Stationary) -> Array:
    """(corners, edges + n, `ErrorSpread`)."""
    free = stationary.probe.free
    first, second = task.ends
    steady = np.unique([np.vstack([each[second] - each[first], 0 * each])[free] for each in slopes(task)], axis=0)
    found = []
    for slope, strength in itertools.product(steady, strengths(task)):
        parts = np.zeros((len(ErrorSpread._fields), *free.shape))
        parts[:, free] = stationary.spread(slope, strength.dipole**2 / strength.mass)
        found.append(np.linalg.norm(parts, axis=2).T)
    return np.array(found)


def _level(approaches: Array, deviation: float, tails: int) -> float:
    """The least level that each of `approaches` (runs, times), plus noise, passes with a chance of `_NOISE_CHANCE`.

    That chance is bounded by the sum over the times, and over `tails` signs and coordinates.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    top = float(approaches.max())
    if deviation <= 1e-9 * top:
        return top

    def excess(sigmas: float) -> float:
        return float(tails * ndtr((approaches - top) / deviation - sigmas).sum(axis=1).max() - _NOISE_CHANCE)

    return top + deviation * float(brentq(excess, 0.0, 10.0, xtol=1e-6))


def _between_ends(errors: Array) -> Array:
    """With room for what a smooth path (runs, times) may do between two samples."""
    bulge = np.abs(np.diff(errors, 2, axis=1)) / 8
    return errors + np.pad(bulge, ((0, 0), (1, 1)), "edge") if bulge.size else errors


def _approach(task: Task, fly: Fly, env: MagSwarmVectorEnv, observation: Array) -> dict[Kind, Array]:
    errors = fly(env, observation)
    if any(errors[kind].max() > _MOST_APPROACH * kind.tolerance(task) for kind in free_kinds(task)):
        raise NoBound("from some start, slope and gain, the loop is not near its target in time")
    return {kind: _between_ends(errors[kind]) for kind in free_kinds(task)}


def _bound(parts: _Parts, approaches: Array, sigmas: float, tails: int) -> PredictedBound:
    """The noise and the forces get their shares as if there were no approach, and it gets the rest."""
    deviation = parts.noise + parts.nonlinear
    noise = sigmas * parts.noise
    forces = sigmas * parts.nonlinear + parts.rounding
    approach = max(_level(approaches, deviation, tails) - sigmas * deviation, 0.0)
    return PredictedBound(
        bound=noise + forces + parts.ripple + approach,
        status="not tested",
        probability=PREDICTED_PROBABILITY,
        noise=noise,
        forces=forces,
        ripple=parts.ripple,
        approach=approach,
    )


def _bounds(built: BuiltPolicy, fly: Fly) -> dict[Kind, PredictedBound]:
    from scipy.special import ndtri

    task = built.task
    kinds = free_kinds(task)
    tails = {kind: 2 * int((task.edge_slides if kind is Kind.POSITION else task.turns).sum()) for kind in kinds}
    times = task.steps - steady_step(task) + 1
    sigmas = {kind: -float(ndtri(_NOISE_CHANCE / (tails[kind] * times))) for kind in kinds}
    spreads = _at_corners(task, Stationary(built, max(sigmas.values())))
    parts = {kind: _Parts(*spreads[:, kind.rows(task)].max(axis=(0, 1)).tolist()) for kind in kinds}
    runs = [_approach(task, fly, *corner_env(task))]
    env = MagSwarmVectorEnv(task.replace(noise=0.0), APPROACHES)
    for done in range(_ROUNDS_IF_MOSTLY_APPROACH):
        runs.append(_approach(task, fly, env, env.reset(seed=_FIRST_SEED + done * APPROACHES)[0]))
        bounds = {
            kind: _bound(parts[kind], np.vstack([each[kind] for each in runs]), sigmas[kind], tails[kind])
            for kind in kinds
        }
        if all(each.approach < each.bound / 2 for each in bounds.values()):
            break
    return bounds


def _obstacle(built: BuiltPolicy) -> str | None:
    task = built.task
    if task.extensions:
        return f"the linear model does not have {task.extensions[0]}"
    if task.has_batteries:
        return "the linear model has no battery that can go flat"
    if built.observe == "raw":
        return "the policy works from raw readings, and the linear model has the task's own estimator"
    if task.randomised:
        return "the task's parameters are drawn from ranges"
    if corner_count(task) > _MOST_CORNERS:
        return f"the task has more than {_MOST_CORNERS} corners of start, slope and gain"
    return None if built.takes_batches else "the policy must take batches, in which each lane keeps to its own state"


def predict(built: BuiltPolicy, fly: Fly, asked: bool = True) -> Predicted | None:
    """The bounds, not yet tested on episodes. None unless the policy has a linear law, on the ground."""
    if not has_linear_law(built.policy) or not allows_prediction(built.task):
        return None
    try:
        if reason := _obstacle(built) or (None if asked else NOT_ASKED):
            raise NoBound(reason)
        bounds = _bounds(built, fly)
    except NoBound as failure:
        return Predicted(reason=str(failure))
    except (ValueError, PolicyFault) as error:  # a singular loop, or a state that the policy refuses
        return Predicted(reason=f"the loop could not be analysed: {error}")
    return Predicted(position=bounds.get(Kind.POSITION), attitude=bounds.get(Kind.ATTITUDE))
