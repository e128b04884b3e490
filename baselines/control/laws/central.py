"""The oracle's law for a lattice in orbit. It sees the whole lattice, and cancels the estimator's disturbances."""

import numpy as np

from baselines.control.batched import mix, of_state
from baselines.control.laws.tracking import attitude_terms
from baselines.control.situation import Situation
from magswarm_env import Task
from magswarm_env.base.checks import Array

_POSITION_SHARE = 0.1  # of `rate` times the estimator's bandwidth, at which errors decay near the target
_REACH = 0.3  # the error, in tolerances, beyond which the speed of approach grows no more than its root
_ATTITUDE_RATE = 0.5  # in inverse holds


class WholeLatticeLaw:
    """See `Law`. Its commands are pushes, as a local law's are."""

    local = True

    def __init__(self, task: Task, rate: float) -> None:
        assert task.orbit is not None
        self._tolerance = task.position_tolerance
        self._rate = _POSITION_SHARE * rate * task.sensors.position_bandwidth
        self._spin_rate = _ATTITUDE_RATE / task.hold
        self._orbit = task.orbit.matrix[3:]
        self._pushes = np.linalg.pinv(task.incidence.T @ task.incidence, rtol=1e-10, hermitian=True)

    def command(self, situation: Situation, memory: None) -> tuple[Array, None]:
        coordinates = situation.coordinates
        seen = situation.estimate
        error, velocity = seen.position_error, seen.velocity
        farthest = np.linalg.norm(error, axis=2).max(axis=1)[:, None, None] / self._tolerance
        rate = self._rate / np.sqrt(1 + farthest / _REACH)
        linear = -self._rate * (velocity + rate * error) - rate * velocity - of_state(self._orbit, error, velocity)
        turn, turning = attitude_terms(seen.attitude_error, seen.angular_velocity)
        angular = -(self._spin_rate**2) * turn - 2 * self._spin_rate * turning
        wanted = coordinates.flat(linear, angular) - situation.foreseen
        return coordinates.flat(mix(self._pushes, coordinates.linear(wanted)), coordinates.angular(wanted)), None
