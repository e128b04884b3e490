"""Takes the frames of an `Animation` while a batch of simulated episodes runs."""

import numpy as np

from leaderboards.metrics.kinds import Kind
from leaderboards.metrics.metric import Step
from leaderboards.metrics.windows import curve_stride, curve_times
from leaderboards.results.animation import LEAST_MAPPED_BODIES, MOST_DRAWN_BODIES, Animation
from leaderboards.results.episode import to_digits
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.interface.breakdown import worst_of_bodies
from magswarm_env.view import View

_MOST_MAPPED_ERROR = 10.0  # tolerances


def _frames(values: Array, decimals: int) -> tuple[tuple[float, ...], ...]:
    """(frames, ...) rounded, and with no negative zero."""
    return tuple(tuple(frame.ravel().tolist()) for frame in values.round(decimals) + 0.0)


class Camera:
    """Its arrays have the frames as their first axis, and the lanes as their second."""

    def __init__(self, task: Task, view: View, info: dict[str, Array]) -> None:
        """`info` is that of the reset."""
        self._task = task
        self._stride = curve_stride(task)
        self._ends = task.ends
        lanes, bodies = view.states.shape
        shape = 1 + len(curve_times(task)), lanes
        self._states = np.zeros((*shape, bodies * (bodies <= MOST_DRAWN_BODIES)), view.states.dtype)
        self._body_errors = np.zeros((*shape, bodies * (bodies >= LEAST_MAPPED_BODIES)))
        self._errors = np.zeros(shape)
        self._powers = np.zeros(shape)  # summed over the holds
        self._expose(0, np.arange(lanes), view, info)

    def take(self, hold: Step) -> None:
        frame, lanes = 1 + hold.step // self._stride, np.flatnonzero(hold.stepped)
        self._powers[frame, lanes] += hold.info["power"][lanes]
        self._expose(frame, lanes, hold.view, hold.info)

    def _expose(self, frame: int, lanes: Array, view: View, info: dict[str, Array]) -> None:
        errors = np.max([info[f"{kind}_error"] / kind.tolerance(self._task) for kind in Kind], axis=0)
        self._errors[frame, lanes] = np.maximum(self._errors[frame], errors)[lanes]
        if self._states.size:
            self._states[frame, lanes] = view.states[lanes]
        if self._body_errors.size:
            self._body_errors[frame, lanes] = np.maximum(self._body_errors[frame, lanes], self._of_bodies(lanes, view))

    def _of_bodies(self, lanes: Array, view: View) -> Array:
        """(lanes, n) the worst of each body's edges and its attitude, in tolerances."""
        path = view.along(lanes, view.states[lanes, None])
        errors = np.linalg.norm(path.attitude[:, 0], axis=-1) / self._task.attitude_tolerance
        of_edges = np.linalg.norm(path.position[:, 0], axis=-1) / self._task.position_tolerance
        return np.minimum(worst_of_bodies(self._ends, of_edges, errors), _MOST_MAPPED_ERROR)

    def animation(self, lane: int, seed: int, last: int) -> Animation:
        """Of a lane whose episode lasted for `last` holds."""
        steps = [*range(0, last, self._stride), last]
        own = np.s_[: len(steps), lane]
        states = self._states[own]
        powers = self._powers[own] / np.maximum(np.diff(steps, prepend=0), 1)
        # Rounded up, so that no body which is out of tolerance seems to be within it.
        mapped = np.ceil(10 * self._body_errors[own]) / 10
        return Animation(
            seed=seed,
            steps=tuple(steps),
            position=_frames(states["position"], 4),
            attitude=_frames(states["attitude"] if self._task.turns.any() else np.zeros((len(steps), 0)), 3),
            error=tuple(to_digits(error, 3) for error in self._errors[own]),
            power=tuple(to_digits(power, 3) for power in powers),
            body_errors=_frames(mapped, 1) if mapped.size else (),
        )
