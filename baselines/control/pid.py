"""A PID controller on each free coordinate."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CoilModel
from baselines.control.controller import Actuator
from baselines.control.coordinates import Coordinates
from baselines.control.tuning import PidTuning
from baselines.policy import StateSpace, with_memory
from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array

_WINDOW = 5.0  # the largest error that is integrated in full, in tolerances
_SATURATED = 0.01  # the share of a command that may go undelivered before its integral stops growing


class _Gains(NamedTuple):
    """Each is (coordinates,), and gives an acceleration."""

    proportional: Array  # [1/s²]
    integral: Array  # [1/s³]
    derivative: Array  # [1/s]


class Pid:
    """See `Policy`. It asks for the acceleration `−k_p e − k_i z − k_d ė`, and its `state` is z, the integral of e.

    Against windup, an error counts toward z as five tolerances at most, and not at all while it would deepen a
    saturation. Wheels only take up what the coils cannot give, and are not unloaded.

    Attributes:
        state_space: Its law within those limits.
        coil_model: What it allocates on.
    """

    def __init__(self, task: Task, tuning: PidTuning, allocator: PairAllocator, model: CoilModel) -> None:
        self.coil_model = model
        self._actuator = Actuator(task, allocator, model, local=False)
        self._layout = ObservationLayout(task)
        self._hold = task.hold
        self._coordinates = Coordinates(task)
        counts = task.edge_slides.sum(), task.turns.sum()
        self._window = _WINDOW * np.repeat([task.position_tolerance, task.attitude_tolerance], counts)
        frequency = tuning.rate * np.repeat([task.sensors.position_bandwidth, task.sensors.attitude_bandwidth], counts)
        self._gains = _Gains(
            proportional=frequency**2,
            integral=tuning.integral * frequency**3,
            derivative=2 * tuning.damping * frequency,
        )

    @property
    def state_space(self) -> StateSpace:
        gains = self._gains
        identity = np.eye(len(self._window))
        return StateSpace(
            A=identity,
            B=np.hstack([self._hold * identity, np.zeros_like(identity)]),
            C=-np.diag(gains.integral),
            D=-np.hstack([np.diag(gains.proportional), np.diag(gains.derivative)]),
        )

    def predict(
        self,
        observation: ArrayLike,
        state: ArrayLike | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Array]:
        """See `Policy`. `state` is (lanes, coordinates) [m·s, rad·s]."""
        (shape, batch, _), integral = with_memory(observation, self._layout, len(self._window), state, episode_start)
        seen = self._layout.decode(batch)
        error = self._coordinates.errors(seen)
        rate = self._coordinates.rates(seen)

        gains = self._gains
        command = -gains.proportional * error - gains.integral * integral - gains.derivative * rate
        action, delivered = self._actuator(seen, self._coordinates.spread(command))

        assert delivered is not None  # only a local law's is
        shortfall = command - self._coordinates.picked(delivered)
        winding_up = (np.abs(shortfall) > _SATURATED * np.abs(command)) & (shortfall * error < 0)
        counted = np.where(winding_up, 0.0, error.clip(-self._window, self._window))
        return action.reshape(*shape, -1), integral + counted * self._hold
