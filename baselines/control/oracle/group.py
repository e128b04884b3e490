"""The oracle of a small group: the law and the allocator of `kalman`, with the truth in place of the filter."""

import numpy as np

from baselines.control.kalman.coordinates import Coordinates
from baselines.control.kalman.law import BrakingLaw
from baselines.control.kalman.response import Response
from baselines.control.kalman.steering import Known, Steering
from baselines.control.kalman.unknowns import Unknowns
from baselines.control.oracle.route import routed
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.view import Truth


class GroupOracle:
    """`rate` and `braking` are those of `BrakingLaw`. It leaves any steady dipoles off."""

    def __init__(self, task: Task, rate: float, braking: float) -> None:
        task = routed(task)
        self._size = task.action_size
        self._coordinates = coordinates = Coordinates(task)
        response = Response(task, coordinates, Unknowns(task, coordinates))
        law = BrakingLaw(coordinates, task.hold, rate, braking)
        self._steering = Steering(task, coordinates, response, law, thrifty=True)

    def __call__(self, truth: Truth, pattern: Array | None) -> tuple[Array, Array]:
        """The action, and the allocator's pattern for the next call."""
        lanes = len(truth.holds)
        if pattern is None:
            pattern = np.repeat(self._steering.first_pattern[None], lanes, axis=0)
        slope = truth.conditions["slope"]
        known = Known(
            holds=truth.holds,
            states=truth.states,
            drawn=truth.conditions,
            bias=self._coordinates.gather(slope, np.zeros_like(slope)),
            energy=np.full(lanes, np.inf),
            charge=None,
        )
        action, pattern, _ = self._steering(known, pattern)
        return np.pad(action, [(0, 0), (0, self._size - action.shape[1])]), pattern
