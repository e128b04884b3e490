"""The predicted bound: the approach without noise, the noise of the linear loop, and what that loop leaves out.

An episode may break it in two ways, whose chances add to 0.1%. Its own noiseless approach may be worse than all of
`APPROACHES` others from the same distribution, which has a chance of one in `APPROACHES + 1`, whatever the policy does.
Or its noise may be far out in the Gaussian tail at some step of the scored window.
"""

from typing import NamedTuple

import numpy as np

from baselines import StateSpace
from baselines.control.stack import FeedbackController
from leaderboards.bounds.flight import FIRST_SEED, Flight, NoBound
from leaderboards.bounds.linear import LinearLoop, identify, margins
from leaderboards.bounds.noise import free_axes, reading_errors
from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.calls import PolicyFault
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.windows import hold_parts, steady_step
from leaderboards.results.bounds import NOT_ASKED, PREDICTED_PROBABILITY, Predicted, PredictedBound
from leaderboards.results.claims import allows_prediction
from magswarm_env import Task
from magswarm_env.base.arrays import spread
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.simulator.dice import EDGE

APPROACHES = 1111
_NOISE_CHANCE = 1 - PREDICTED_PROBABILITY - 1 / (APPROACHES + 1)
# Where the approach is most of the bound, nothing else makes up for an unlucky draw of those, so more are run.
_ROUNDS_IF_MOSTLY_APPROACH = 8
_CORNERS = 96
_MOST_AXES = 32
_MOST_APPROACH = 2.0  # tolerances
_NOT_NEAR = "from some start, slope and gain, the loop is not near its target in time"
_FAR_OUT = "with noise at the edge of what the bound allows, an episode fails"


class _Approach(NamedTuple):
    """Of runs without noise.

    Attributes:
        peaks: (runs, holds, edges + n) each error's greatest length in each hold of the scored window [m, rad].
        ends: Likewise, at the holds' ends.
        charge: (runs, batteries) left at the horizon [J].
    """

    peaks: Array
    ends: Array
    charge: Array


class _Noise(NamedTuple):
    """What it does to one kind of error in the linear loop.

    Attributes:
        deviation: The greatest standard deviation in any direction [m, rad].
        axes: The most that one edge or body has.
        rows: How many edges or bodies there are.
        rounding: The most that undithered rounding adds [m, rad].
    """

    deviation: float
    axes: int
    rows: int
    rounding: float

    def sigmas(self, task: Task) -> float:
        """The `level` with no approach, in deviations."""
        return self._replace(deviation=1.0).level(np.zeros((1, task.steps - steady_step(task))))

    def level(self, approaches: Array) -> float:
        """The least that each of `approaches` (runs, holds), plus this noise, passes with a chance of `_NOISE_CHANCE`.

        That chance is bounded by its sum over the holds and the rows.
        """
        from scipy.optimize import brentq
        from scipy.special import chdtrc

        top = float(approaches.max())
        if self.deviation <= 1e-9 * top:
            return top
        room = (top - approaches) / self.deviation

        def excess(sigmas: float) -> float:
            return float(self.rows * chdtrc(self.axes, (room + sigmas) ** 2).sum(axis=1).max() - _NOISE_CHANCE)

        return top + self.deviation * float(brentq(excess, 0.0, 12.0, xtol=1e-4))


def _noise(task: Task, loop: LinearLoop, kind: Kind) -> _Noise:
    free = free_axes(task)
    deviation, rounding = reading_errors(task, task.target)
    responses = spread((loop.errors * deviation).mT, free)[..., kind.rows(task), :]
    variance = np.linalg.eigvalsh(np.einsum("lira,lirb->rab", responses, responses)).max()
    rounded = spread(np.abs(loop.errors).sum(axis=0) @ rounding, free)[kind.rows(task)]
    axes = free[kind.rows(task)].sum(axis=1)
    return _Noise(np.sqrt(variance), axes.max(), int(np.sum(axes > 0)), np.linalg.norm(rounded, axis=1).max())


def _window(flight: Flight, task: Task, failure: str) -> Array:
    """(holds, lanes, samples, edges + n, 3) the errors through the scored window."""
    return np.array([flight.errors(hold_parts(task)) for _ in flight.holds(steady_step(task) + 1, failure)], np.float32)


def _approach(built: BuiltPolicy, flight: Flight) -> _Approach:
    task = built.task
    peaks, ends = [], []
    for _ in flight.holds(steady_step(task) + 1, _NOT_NEAR):
        lengths = np.linalg.norm(flight.errors(hold_parts(task)), axis=3)
        if any(
            lengths[..., kind.rows(task)].max() > _MOST_APPROACH * kind.tolerance(task) for kind in free_kinds(task)
        ):
            raise NoBound(_NOT_NEAR)
        peaks.append(lengths.max(axis=1))
        ends.append(lengths[:, [0, -1]].max(axis=1))
    return _Approach(np.stack(peaks, axis=1), np.stack(ends, axis=1), flight.charge())


def _at_corners(built: BuiltPolicy, noise: Array | None = None) -> Flight:
    """Each lane has every start and hidden draw at one end of its range."""
    flight = Flight(built, range(FIRST_SEED, FIRST_SEED + _CORNERS), noise)
    numbers = flight.view.dice().numbers
    numbers[:] = np.random.default_rng(0).choice([-EDGE, EDGE], numbers.shape)
    return flight


def _noise_at_the_edge(task: Task, loop: LinearLoop, sigmas: float) -> Array:
    """(holds + 1, corners, m) noise that takes the linear loop so many `sigmas` out, once in each lane.

    It is ordinary noise but along one direction, which is the likeliest way there: the response, backward in time.
    """
    rng = np.random.default_rng(1)
    deviation = reading_errors(task, task.target).deviation
    noise = rng.standard_normal((task.steps + 1, _CORNERS, len(deviation)))
    for lane, when in enumerate(rng.integers(steady_step(task), task.steps, _CORNERS)):
        way = (loop.errors[: when + 1, lane % len(deviation)] * deviation)[::-1]
        way /= np.linalg.norm(way) + 1e-300
        own = noise[: when + 1, lane]
        own += (rng.choice([-sigmas, sigmas]) - np.sum(own * way)) * way
    return noise * deviation


def _left_out(built: BuiltPolicy, loop: LinearLoop, sigmas: float) -> tuple[Array, Array]:
    """(samples, edges + n, 3) how far the true loop is from the linear one, under `_noise_at_the_edge` [m, rad].

    It also gives the most that this noise takes of each battery [J].
    """
    task = built.task
    noise = _noise_at_the_edge(task, loop, sigmas)
    linear = spread(loop.driven(noise)[steady_step(task) :], free_axes(task))
    quiet, noisy = _at_corners(built), _at_corners(built, noise)
    difference = _window(noisy, task, _FAR_OUT) - _window(quiet, task, _NOT_NEAR)
    later = np.linspace(0, 1, hold_parts(task) + 1)[:, None, None]
    difference -= (1 - later) * linear[:-1, :, None] + later * linear[1:, :, None]
    return difference.reshape(-1, *linear.shape[2:]), (quiet.charge() - noisy.charge()).max(axis=0)


def _bound(task: Task, kind: Kind, noise: _Noise, left_out: Array, approach: _Approach) -> PredictedBound:
    """The noise gets its share as if there were no approach, and that gets the rest."""
    peaks, ends = (each[..., kind.rows(task)].max(axis=2) for each in (approach.peaks, approach.ends))
    sigmas = noise.sigmas(task)
    left_out = left_out[:, kind.rows(task)]
    # So few lanes do not show the tail of what is left out. Least squares leave it uncorrelated with the linear part.
    together = sigmas * np.sqrt(noise.deviation**2 + (left_out**2).mean(axis=0).max())
    forces = max(np.linalg.norm(left_out, axis=2).max(), together - sigmas * noise.deviation) + noise.rounding
    rest = max(noise.level(peaks) - sigmas * noise.deviation, 0.0)
    ripple = min(peaks.max() - ends.max(), rest)
    parts = {"noise": sigmas * noise.deviation, "forces": forces, "ripple": ripple, "approach": rest - ripple}
    parts = {name: float(part) for name, part in parts.items()}
    return PredictedBound(bound=sum(parts.values()), status="not tested", probability=PREDICTED_PROBABILITY, **parts)


def _predicted(built: BuiltPolicy) -> Predicted:
    task = built.task
    kinds = free_kinds(task)
    runs = [_approach(built, _at_corners(built))]  # first, since it is quick to tell a policy that does not arrive
    loop = identify(built)
    noises = {kind: _noise(task, loop, kind) for kind in kinds}
    left_out, drained = _left_out(built, loop, max(noise.sigmas(task) for noise in noises.values()))
    for done in range(_ROUNDS_IF_MOSTLY_APPROACH):
        first = FIRST_SEED + (done + 1) * APPROACHES
        runs.append(_approach(built, Flight(built, range(first, first + APPROACHES))))
        approach = _Approach._make(map(np.concatenate, zip(*runs, strict=True)))
        if np.any(approach.charge <= drained.clip(0)):
            raise NoBound("the approach and the noise together can run a battery flat")
        bounds = {kind: _bound(task, kind, noises[kind], left_out, approach) for kind in kinds}
        if all(each.approach < each.bound / 2 for each in bounds.values()):
            break
    is_position = Coordinates.of_edges(task).is_position
    found = {
        kind.value: bound.replace(margins=margins(loop, is_position == (kind is Kind.POSITION), task.hold))
        for kind, bound in bounds.items()
    }
    return Predicted.model_validate(found)


def has_linear_law(policy: object) -> bool:
    """Whether it declares one, or is one of our controllers on the tracking law."""
    declared = isinstance(getattr(policy, "state_space", None), StateSpace)
    return declared or (isinstance(policy, FeedbackController) and policy.rates is not None)


def _obstacle(built: BuiltPolicy) -> str | None:
    task = built.task
    if built.entry.source.is_oracle:
        return "the oracle reads no sensors"
    if task.extensions:
        return f"one linear loop cannot stand for {task.extensions[0]}"
    if task.randomised:
        return "one linear loop cannot stand for parameters that are drawn from ranges"
    if free_axes(task).sum() > _MOST_AXES:
        return f"the task has more than {_MOST_AXES} free axes"
    return None if built.takes_batches else "the policy must take batches, in which each lane keeps to its own state"


def predict(built: BuiltPolicy, asked: bool | None = True) -> Predicted | None:
    """The bounds, not yet tested on episodes. Unless they are `asked` for, only a linear law on the ground has any."""
    if not asked and not (has_linear_law(built.policy) and allows_prediction(built.task)):
        return None
    try:
        if reason := _obstacle(built) or (NOT_ASKED if asked is False else None):
            raise NoBound(reason)
        return _predicted(built)
    except NoBound as failure:
        return Predicted(reason=str(failure))
    except (ValueError, PolicyFault) as error:  # an action that is not finite, or a call that fails
        return Predicted(reason=f"the loop could not be analysed: {error}")
