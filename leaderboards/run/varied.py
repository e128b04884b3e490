"""Run episodes that a search has varied, and see where each is at its worst."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from leaderboards.bounds.noise import free_axes, reading_errors
from leaderboards.metrics.kinds import Kind
from leaderboards.metrics.metric import Step
from leaderboards.metrics.windows import steady_step
from leaderboards.results.variation import Bump, Variation
from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env.base.arrays import spread
from magswarm_env.base.checks import Array, Frozen
from magswarm_env.view import View, reading_names

_NO_BUMP = Bump(centre=0.0, width=1.0, sigmas={})


def _add_bumps(view: View, task: Task, bumps: Sequence[Bump]) -> None:
    names, free = reading_names(task), free_axes(task)
    sigmas = np.array([[bump.sigmas.get(name, 0.0) for name in names] for bump in bumps])
    centres, widths = np.transpose([(bump.centre, bump.width) for bump in bumps])
    exponents = ((np.arange(task.steps + 1)[:, None] * task.hold - centres) / widths) ** 2 / 2
    shapes = np.exp(exponents.min(axis=0) - exponents)
    shapes /= np.linalg.norm(shapes, axis=0)

    def bias(lanes: Array, steps: Array) -> Array:
        deviation = reading_errors(task, view.states["position"][lanes]).deviation
        return spread(shapes[steps, lanes, None] * sigmas[lanes] * deviation, free)

    view.add_bias(bias)


def varied_env(task: Task, lanes: int, variations: Sequence[Variation] = (), **options: Any) -> MagSwarmVectorEnv:
    """The first episode of each lane has its entry of `variations`, if there are any."""
    env = MagSwarmVectorEnv(task, lanes, **options)
    if variations:
        dice = View(env).dice()
        dice.numbers[:] = [[each.draws.get(name, np.nan) for name in dice.names] for each in variations]
    if any(each.bump for each in variations):
        _add_bumps(View(env), task, [each.bump or _NO_BUMP for each in variations])
    return env


class Peak(Frozen):
    """An episode's largest error in the scored window, in tolerances.

    Attributes:
        time: [s].
        row: Its edge, or the number of edges plus its body.
        error: Its vector.
    """

    time: float
    row: int
    error: tuple[float, float, float]


class PeakMeter:
    """Follows a batch of simulated episodes, at the ends of their holds."""

    def __init__(self, task: Task, lanes: int) -> None:
        self._task = task
        self._time = np.full(lanes, task.horizon)
        self._row = np.zeros(lanes, int)
        self._error = np.zeros((lanes, 3))

    def take(self, hold: Step) -> None:
        task, lanes = self._task, hold.live
        if hold.step < steady_step(task) or not len(lanes):
            return
        errors = np.hstack([kind.of(hold.path)[:, -1] / kind.tolerance(task) for kind in Kind])
        row = np.linalg.norm(errors, axis=2).argmax(axis=1)
        error = errors[np.arange(len(lanes)), row]
        worse = np.linalg.norm(error, axis=1) > np.linalg.norm(self._error[lanes], axis=1)
        self._time[lanes[worse]] = (hold.step + 1) * task.hold
        self._row[lanes[worse]] = row[worse]
        self._error[lanes[worse]] = error[worse]

    def peak(self, lane: int) -> Peak:
        return Peak(time=self._time[lane], row=int(self._row[lane]), error=self._error[lane].tolist())
