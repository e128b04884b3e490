"""Takes the frames of an `Animation` while a batch of simulated episodes runs."""

from typing import NamedTuple

import numpy as np

from leaderboards.metrics.kinds import Kind
from leaderboards.metrics.metric import Step
from leaderboards.metrics.windows import curve_stride
from leaderboards.results.animation import Animation
from leaderboards.results.episode import to_digits
from magswarm_env import Task
from magswarm_env.base.checks import Array


class _Shot(NamedTuple):
    """Every lane after one hold: the `states` (lanes, n), the `error` in tolerances, and the hold's `power` [W]."""

    states: Array
    error: Array
    power: Array


def _frames(values: Array, decimals: int) -> tuple[tuple[float, ...], ...]:
    """(frames, ...) rounded, and with no negative zero."""
    return tuple(tuple(frame.ravel().tolist()) for frame in values.round(decimals) + 0.0)


class Camera:
    """It keeps every hold until the end, so it is for a few lanes only."""

    def __init__(self, task: Task, states: Array, info: dict[str, Array]) -> None:
        """`states` and `info` are those of the reset."""
        self._task = task
        self._shots = [_Shot(states.copy(), self._error(info), np.zeros(len(states)))]

    def _error(self, info: dict[str, Array]) -> Array:
        return np.max([info[f"{kind}_error"] / kind.tolerance(self._task) for kind in Kind], axis=0)

    def take(self, hold: Step) -> None:
        self._shots.append(_Shot(hold.view.states.copy(), self._error(hold.info), hold.info["power"].copy()))

    def animation(self, lane: int, seed: int, last: int) -> Animation:
        """Of a lane whose episode lasted for `last` holds."""
        steps = [*range(0, last, curve_stride(self._task)), last]
        states = np.array([self._shots[step].states[lane] for step in steps])
        spans = [self._shots[before + 1 : step + 1] for before, step in zip([-1, *steps], steps, strict=False)]
        attitude = states["attitude"] if self._task.turns.any() else np.zeros((len(steps), 0))
        return Animation(
            seed=seed,
            steps=tuple(steps),
            position=_frames(states["position"], 4),
            attitude=_frames(attitude, 3),
            error=tuple(to_digits(max(shot.error[lane] for shot in span), 3) for span in spans),
            power=tuple(to_digits(sum(shot.power[lane] for shot in span) / len(span), 3) for span in spans),
        )
