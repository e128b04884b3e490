"""The tracking law: the accelerations that the bodies should have. It is the paper's kinematics control.

Arrays are `(lanes, edges + 2n, 3)`: each edge's position and each body's attitude, in the world frame, and then each
body's wheel momentum, in its own. The last wheels are not among the free coordinates: `Graph` gives them whatever
conserves angular momentum, which keeps every command in the null space of that constraint.
"""

import copy
import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from baselines.control.batched import of_state
from baselines.control.messages import Command
from baselines.control.situation import Situation
from baselines.control.tuning import ATTITUDE_TUNING, POSITION_TUNING, Tuning
from baselines.policy import Rates, check_lanes
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import kernel
from magswarm_env.kernels.vectors import add_scaled, cross, norm, put_row, row, scale


class Memory(NamedTuple):
    """The tracking law's."""

    disturbance: Array  # the estimate d̂ [m/s², rad/s²]
    expected: Array  # the velocities that the last command and d̂ should lead to [m/s, rad/s]


def free_coordinates(task: Task) -> Array:
    """(edges + 2n, 3) booleans."""
    wheeled = np.flatnonzero(task.wheel_limits[:, 0])
    wheels = np.repeat(np.isin(np.arange(len(task.bodies)), wheeled[:-1])[:, None], 3, axis=1)
    return np.vstack([task.edge_slides, task.turns, wheels])


@kernel
def _attitude_terms(turns: Array, spins: Array, error: Array, rate: Array) -> None:
    for i in range(len(turns)):
        turn = row(turns, i)
        spin = row(spins, i)
        angle = norm(turn)
        size = math.tan(0.25 * angle)
        size = -1.0 / size if abs(size) > 1.0 else size
        sigma = scale(turn, size / angle if angle > 0.0 else 0.25)
        square = size * size
        put_row(error, i, scale(sigma, 4.0 / (1.0 + square)))
        # d/dt of 4σ/(1 + σ²), with σ̇ = ((1 − σ²) ω − 2 σ × ω + 2 σ (σ·ω))/4 for a world-frame ω.
        put_row(rate, i, scale(add_scaled(scale(spin, 1.0 - square), cross(sigma, spin), -2.0), 1.0 / (1.0 + square)))


def attitude_terms(turn: Array, spin: Array) -> tuple[Array, Array]:
    """`Z⁻¹σ` and its rate, for the modified Rodrigues parameters σ of the rotation vectors `turn` (..., 3).

    The reference spin `−Λ Z⁻¹σ` makes σ decay at Λ. Past a half turn σ gives way to its shadow, the short way round.
    """
    error, rate = np.empty((2, *turn.shape))
    _attitude_terms(*(np.ascontiguousarray(x).reshape(-1, 3) for x in (turn, spin, error, rate)))
    return error, rate


def for_each_coordinate(task: Task, position: ArrayLike, attitude: ArrayLike, wheel: ArrayLike) -> Array:
    """(edges + 2n, 3). With a column of one, numpy would multiply a batch three numbers at a time, which is slow."""
    n = len(task.bodies)
    kinds = (position, len(task.edges)), (attitude, n), (wheel, n)
    return np.vstack([np.broadcast_to(value, (rows, 3)) for value, rows in kinds])


def _rows(situation: Situation, values: Array) -> Array:
    """From flat `values`, with zeros for the wheels."""
    free = situation.coordinates.free
    rows = np.zeros((len(values), len(free) + situation.estimate.wheel_momentum.shape[1], 3))
    rows[:, : len(free)][:, free] = values
    return rows


class TrackingLaw:
    """See `Law`. `u = −α s − Λ ė − d̂` with the composite variable `s = ė + Λ e`, and an observer for d̂.

    The observer compares the velocity with what the allocator says that it delivered, not with what was asked for, so
    it does not wind up in saturation. It takes in slope and coil-model error alike. In orbit, the relative dynamics of
    the error are cancelled as well. A wheel's momentum is its own composite variable.
    """

    power = math.inf

    def __init__(self, task: Task, position: Tuning = POSITION_TUNING, attitude: Tuning = ATTITUDE_TUNING) -> None:
        slide = Tuning(*np.multiply(position, task.sensors.position_bandwidth))  # from here on in 1/s
        turn = Tuning(*np.multiply(attitude, task.sensors.attitude_bandwidth))
        self.contraction = for_each_coordinate(task, slide.rate, turn.rate, turn.rate)
        self.convergence = for_each_coordinate(task, slide.rate, turn.rate, 0.0)
        self._observer = for_each_coordinate(task, slide.observer, turn.observer, 0.0)
        self.rates: Rates | None = Rates(
            contraction=slide.rate,
            convergence=slide.rate,
            attitude_contraction=turn.rate,
            attitude_convergence=turn.rate,
        )
        self.free = free_coordinates(task)
        self._hold = task.hold
        self._edges = len(task.edges)
        self._orbit = task.orbit.matrix[3:] if task.orbit else None
        self._turning = task.turns.any()
        self._gain: Array | None = None

    def with_gains(self, matrix: Array, mass: Array, contraction_rate: float, power: float) -> Self:
        """This law with `M⁻¹ K` in place of α, over the coordinates that `free` picks, and a budget [W]."""
        law = copy.copy(self)
        rates = dict.fromkeys(("contraction", "attitude_contraction"), contraction_rate)
        law.power = power
        law._gain = np.linalg.pinv(mass, rtol=1e-12, hermitian=True) @ matrix
        law.rates = self.rates and self.rates.model_copy(update=rates)
        return law

    def command(self, situation: Situation, memory: tuple[Array, Array] | None) -> tuple[Command, Memory]:
        """The memory is as it would be if nothing were delivered."""
        estimate = situation.estimate
        turn = estimate.attitude_error
        turning = estimate.angular_velocity
        wheels = estimate.wheel_momentum
        if self._turning:
            turn, turning = attitude_terms(turn, turning)
        error = np.concatenate([estimate.position_error, turn, wheels], axis=1)
        rate = np.concatenate([estimate.velocity, turning, wheels], axis=1)
        velocity = np.concatenate([estimate.velocity, estimate.angular_velocity, wheels], axis=1)
        if memory is None:
            disturbance = np.zeros_like(error)
        else:
            last = Memory(*memory)
            check_lanes(last.disturbance, len(error))
            disturbance = last.disturbance + self._observer * (velocity - last.expected)
            disturbance[situation.fresh] = 0.0
        natural = disturbance.copy()
        if self._orbit is not None:
            natural[:, : self._edges] += of_state(self._orbit, estimate.position_error, estimate.velocity)
        if estimate.target_acceleration is not None:
            natural[:, : self._edges] -= estimate.target_acceleration
        if situation.foreseen is not None:
            natural += _rows(situation, situation.foreseen)
        composite = velocity + self.convergence * error
        feedback = self.contraction * composite
        if self._gain is not None:
            feedback[:, self.free] = (np.ascontiguousarray(composite[:, None, self.free]) * self._gain).sum(axis=2)
        wanted = -feedback - self.convergence * rate - natural
        first_wheel = -wheels.shape[1]
        flat = situation.coordinates.flat(wanted[:, : self._edges], wanted[:, self._edges : first_wheel])
        return Command(flat, wanted[:, first_wheel:]), Memory(disturbance, velocity + natural * self._hold)

    def delivered(self, situation: Situation, command: Command, acceleration: Array, memory: Memory) -> Memory:
        return Memory(memory.disturbance, memory.expected + _rows(situation, acceleration) * self._hold)


def tuned_law(task: Task, **tuning: float) -> TrackingLaw:
    """`tuning` sets fields of both `Tuning`s."""
    return TrackingLaw(task, POSITION_TUNING._replace(**tuning), ATTITUDE_TUNING._replace(**tuning))
