"""A controller that takes the bodies to any place, for `reset` and for calibration."""

from typing import Any

import numpy as np

import baselines
from hardware_env.layout import Layout
from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array

_NEAR, _SLOW = 0.003, 0.001  # [m], [m/s]
_ALIGNED, _STILL = 0.035, 0.035  # [rad], [rad/s]


class Pilot:
    """The `exact-model` baseline with its target moved. It keeps its estimate of the slope from goal to goal."""

    def __init__(self, task: Task, layout: Layout) -> None:
        task = task.replace(normalisation=None)  # it reads the loop's own observation, in ground coordinates
        self._task, self._layout, self._entries = task, layout, ObservationLayout(task)
        self._state: Any = None

    def aim(self, ranges: Array, angles: Array) -> None:
        """Set the goal: ranges (sensors,) [m] and angles (turners,) [rad]."""
        task, layout, names = self._task, self._layout, self._entries.names
        turned = dict(zip(layout.turners.tolist(), angles.tolist(), strict=True))
        bodies = []
        for i, (body, place) in enumerate(zip(task.bodies, layout.positions(ranges).tolist(), strict=True)):
            attitude = (0.0, 0.0, turned[i]) if i in turned else body.target_attitude
            moved = {"target": tuple(place), "start": None, "start_spread": 0.0, "target_attitude": attitude}
            bodies.append(body.model_copy(update=moved))
        self._policy = baselines.make("exact-model", task.replace(bodies=tuple(bodies)))
        self._shift = np.zeros(len(names))
        for label, shift in zip(layout.labels, layout.signs * (ranges - layout.ranges), strict=True):
            self._shift[names.index(f"position_error[{label}].x")] = shift / task.length_scale
        for i, shift in zip(layout.turners.tolist(), angles - layout.angles, strict=True):
            self._shift[names.index(f"attitude_error[{i}].z")] = shift

    def act(self, observation: Array) -> Array:
        """The action for an observation of the task itself."""
        action, self._state = self._policy.predict(observation - self._shift, self._state)
        return action.astype(float)

    def misses(self, observation: Array) -> tuple[float, float, bool]:
        """How far the goal is [m] and [rad], and whether the bodies are at rest there."""
        position, velocity, attitude, spin = (
            float(np.abs(each).max()) for each in self._entries.decode(observation - self._shift)[:4]
        )
        return position, attitude, position < _NEAR and velocity < _SLOW and attitude < _ALIGNED and spin < _STILL
