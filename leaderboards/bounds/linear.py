"""The sampled loop near its target as a linear system: the bodies, the estimator, the controller and the delay.

Its state is the inputs of a `Response`, and then for each free coordinate the true rate and the commands that wait.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from leaderboards.bounds.response import Linearised
from leaderboards.metrics.kinds import Kind
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.estimator import filter_gains


class Loop(NamedTuple):
    """`x ← transition · x + offset + force · w + reading · n`, for accelerations w (m,) that last a hold and errors n
    (m,) of the hold's mean reading.

    `kick` (state, 3m) takes what anything else adds within a hold: to the error, to its rate and to that reading.
    """

    transition: Array
    offset: Array
    force: Array
    reading: Array
    kick: Array


def _by_kind(kinds: list[Kind], position: ArrayLike, attitude: ArrayLike) -> Array:
    """(m, ...) the value for each coordinate's kind."""
    return np.array([position if kind is Kind.POSITION else attitude for kind in kinds])


def close_loop(task: Task, kinds: list[Kind], model: Linearised, gain: float, slope: Array) -> Loop:
    """For a linearised `Response`, coils `gain` times as strong as the nominal, and a steady acceleration `slope`."""
    m = len(kinds)
    hold = task.hold
    constant, jacobian = model
    inputs = jacobian.shape[1]
    size = inputs + (1 + task.delay) * m
    # Each quantity is a block of rows that are linear in: the state, a constant 1, then w, n and the kicks.
    basis = np.eye(size + 1 + 5 * m)
    error, estimate, rate = np.split(basis[: 3 * m], 3)
    velocity, *waiting = np.split(basis[inputs:size], 1 + task.delay)
    one = basis[size]
    force, noise, *kicks = np.split(basis[size + 1 :], 5)
    answer = jacobian[:, m:] @ basis[m:inputs] + np.outer(constant, one)
    *waiting, applied = answer[:m], *waiting
    acceleration = gain * (applied + jacobian[:m, :m] @ error) + np.outer(slope, one) + force

    # A range is the mean over the hold, so half a hold old; a marker is read at its end.
    age, bend = _by_kind(kinds, position=(hold / 2, hold**2 / 6), attitude=(0.0, hold**2 / 2)).T[..., None]
    range_gains = filter_gains(task.sensors.position_bandwidth, hold)
    marker_gains = filter_gains(task.sensors.attitude_bandwidth, hold)
    on_value, on_rate = _by_kind(kinds, position=range_gains, attitude=marker_gains).T[..., None]
    expected = estimate + rate * (hold - age)
    innovation = error + velocity * (hold - age) + acceleration * bend + noise + kicks[2] - expected
    rate = rate + on_rate * innovation
    after = np.vstack(
        [
            error + velocity * hold + acceleration * hold**2 / 2 + kicks[0],
            expected + on_value * innovation + rate * age,
            rate,
            answer[m:],
            velocity + acceleration * hold + kicks[1],
            *waiting,
        ]
    )
    transition, offset, *driven = np.split(after, np.cumsum([size, 1, m, m]), axis=1)
    return Loop(transition, offset[:, 0], *driven)


def tone_input(loop: Loop, kinds: list[Kind], frequency: float, hold: float) -> Array:
    """(state, m) what a unit tone in the acceleration, of phase zero at a hold's start, adds by its end."""
    gained = (np.exp(1j * frequency * hold) - 1) / (1j * frequency)
    moved = (gained - hold) / (1j * frequency)
    read = _by_kind(kinds, position=(moved / hold - hold / 2) / (1j * frequency), attitude=moved)
    return loop.kick @ np.vstack([moved * np.eye(len(kinds)), gained * np.eye(len(kinds)), np.diag(read)])


def reading_errors(task: Task, free: Array) -> tuple[Array, Array]:
    """(m,) each: the variance of a hold's mean reading, and the bound on rounding that the noise does not dither."""
    sensors = task.sensors
    first, second = task.ends
    distance = np.linalg.norm(task.target[second] - task.target[first], axis=1)
    deviation = np.interp(distance, *np.transpose(sensors.range_noise))
    step = sensors.range_step
    dithered = deviation >= step / 2
    # A hold has one of two counts of readings, in turns.
    fewer, share = divmod(task.hold / sensors.range_period + 1e-9, 1)
    ranges = (deviation**2 + dithered * step**2 / 12) * ((1 - share) / fewer + share / (fewer + 1))
    markers = np.ones(len(task.bodies))
    owner = np.argwhere(free)[:, 0]
    variance = np.concatenate([ranges, sensors.marker_noise**2 * markers])[owner]
    return task.noise**2 * variance, task.noise * np.concatenate([~dithered * step / 2, 0 * markers])[owner]


def l1_gains(loop: Loop, inputs: Array, steps: int) -> Array:
    """(m, inputs) the most that each error can reach within `steps`, for an input that stays within ±1."""
    total = np.zeros((inputs.shape[1],) * 2)
    for _ in range(steps):
        total = total + np.abs(inputs[: len(total)])
        inputs = loop.transition @ inputs
    return total
