"""The tracking law: the accelerations that the bodies should have.

Arrays are `(lanes, edges + n, 3)` in the world frame: each edge's position, then each body's attitude.
"""

import copy
from typing import NamedTuple, Self

import numpy as np

from baselines._policy import Rates
from magswarm_env import Estimate, Task
from magswarm_env._checks import Array


class Tuning(NamedTuple):
    """Rates as fractions of the estimator's bandwidth, which is all that limits them on a quiet rig."""

    rate: float
    observer: float


# What `python -m leaderboards.tuning` finds.
POSITION_TUNING = Tuning(rate=0.14, observer=0.05)
ATTITUDE_TUNING = Tuning(rate=0.09, observer=0.1)


class Memory(NamedTuple):
    """The law's `state`."""

    disturbance: Array  # the estimate d̂ [m/s², rad/s²]
    expected: Array  # the velocities that the last command and d̂ should lead to [m/s, rad/s]


class TrackingLaw:
    """`u = −α s − Λ ė − d̂` with `s = ė + Λ e`, and an observer for d̂.

    The observer compares the velocity with what the allocator says that it delivered, not with what was
    asked for, so it does not wind up in saturation. It takes in slope and coil-model error alike.
    """

    def __init__(self, task: Task, position: Tuning = POSITION_TUNING, attitude: Tuning = ATTITUDE_TUNING) -> None:
        slide = np.multiply(position, task.sensors.position_bandwidth)
        turn = np.multiply(attitude, task.sensors.attitude_bandwidth)
        self.rates = Rates(
            contraction=slide[0], convergence=slide[0], attitude_contraction=turn[0], attitude_convergence=turn[0]
        )
        rate, self._observer = np.repeat([slide, turn], [len(task.edges), len(task.bodies)], axis=0).T[..., None]
        self.free = np.vstack([task.edge_slides, task.turns])
        self._rate, self._hold = rate, task.hold
        self._gain: Array | None = None

    def with_gains(self, matrix: Array, mass: Array, contraction_rate: float) -> Self:
        """This law with `M⁻¹ K` in place of α, over the coordinates that `free` picks."""
        law = copy.copy(self)
        law._gain = np.linalg.pinv(mass, rtol=1e-12, hermitian=True) @ matrix
        law.rates = self.rates.model_copy(
            update=dict.fromkeys(("contraction", "attitude_contraction"), contraction_rate)
        )
        return law

    def command(self, estimate: Estimate, memory: Memory | None, fresh: Array) -> tuple[Array, Memory]:
        """The accelerations wanted, and the memory as it would be if none were delivered."""
        error = np.concatenate([estimate.position_error, estimate.attitude_error], axis=1)
        velocity = np.concatenate([estimate.velocity, estimate.angular_velocity], axis=1)
        disturbance = np.zeros_like(error)
        if memory is not None:
            disturbance[~fresh] = (memory.disturbance + self._observer * (velocity - memory.expected))[~fresh]
        composite = velocity + self._rate * error
        feedback = self._rate * composite
        if self._gain is not None:
            feedback[:, self.free] = (composite[:, None, self.free] * self._gain).sum(axis=2)
        wanted = -feedback - self._rate * velocity - disturbance
        return wanted, Memory(disturbance, velocity + disturbance * self._hold)

    def delivered(self, memory: Memory, acceleration: Array) -> Memory:
        """The memory once the allocator has said what it delivers."""
        return Memory(memory.disturbance, memory.expected + acceleration * self._hold)
