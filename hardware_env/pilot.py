"""A controller that takes the bodies to any place, for `reset` and for calibration."""

from typing import NamedTuple

import numpy as np

import baselines
from hardware_env.layout import Layout, bare
from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array

_NEAR = 0.003  # [m]
_SLOW = 0.001  # [m/s]
_ALIGNED = 0.035  # [rad]
_STILL = 0.035  # [rad/s]


class Goal(NamedTuple):
    """`ranges` are (sensors,) [m], and `angles` (turners,) [rad]."""

    ranges: Array
    angles: Array


class Miss(NamedTuple):
    """How far a goal is [m] and [rad], and whether the bodies are at rest there."""

    distance: float
    angle: float
    arrived: bool


def _largest(values: Array) -> float:
    return float(np.abs(values).max())


class Pilot:
    """The `exact-model` baseline with its target moved. It keeps its estimate of the slope from goal to goal."""

    def __init__(self, task: Task, layout: Layout) -> None:
        self._task = bare(task)
        self._layout = layout
        self._entries = ObservationLayout(self._task)
        self._state: object = None

    def aim(self, goal: Goal) -> None:
        """Head for `goal` from now on."""
        task = self._task
        layout = self._layout
        names = self._entries.names
        turned = dict(zip(layout.turners.tolist(), goal.angles.tolist(), strict=True))
        bodies = []
        for i, (body, place) in enumerate(zip(task.bodies, layout.positions(goal.ranges).tolist(), strict=True)):
            attitude = (0.0, 0.0, turned[i]) if i in turned else body.target_attitude
            moved = {"target": tuple(place), "start": None, "start_spread": 0.0, "target_attitude": attitude}
            bodies.append(body.model_copy(update=moved))
        self._policy = baselines.make("exact-model", task.replace(bodies=tuple(bodies)))
        self._shift = np.zeros(len(names))
        for label, shift in zip(layout.labels, layout.signs * (goal.ranges - layout.ranges), strict=True):
            self._shift[names.index(f"position_error[{label}].x")] = shift / task.length_scale
        for i, shift in zip(layout.turners.tolist(), goal.angles - layout.angles, strict=True):
            self._shift[names.index(f"attitude_error[{i}].z")] = shift

    def act(self, observation: Array) -> Array:
        """The action for an observation of the `bare` task."""
        action, self._state = self._policy.predict(observation - self._shift, self._state)
        return action.astype(float)

    def miss(self, observation: Array) -> Miss:
        """By an observation of the `bare` task."""
        seen = self._entries.decode(observation - self._shift)
        distance = _largest(seen.position_error)
        angle = _largest(seen.attitude_error)
        at_rest = _largest(seen.velocity) < _SLOW and _largest(seen.angular_velocity) < _STILL
        return Miss(distance, angle, arrived=at_rest and distance < _NEAR and angle < _ALIGNED)
