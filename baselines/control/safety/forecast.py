"""Where the bodies will be when the next action takes effect, and how sure that is.

The shared estimator knows no action, so it lags behind any acceleration. That lag is a linear function of the
accelerations, and the filter knows those that its own actions gave.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.control.batched import mix
from baselines.control.safety.forces import Effect
from magswarm_env import Estimate, Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.estimator import filter_gains
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import to_matrix, to_quaternion


class Lag(NamedTuple):
    """What some accelerations of the bodies have done, or will do, that the estimates do not show.

    Attributes:
        position: (lanes, n, 3) [m].
        velocity: (lanes, n, 3) [m/s].
        waiting: (lanes, delay, n, 3) the accelerations of the actions that wait, the next first [m/s²].
    """

    position: Array
    velocity: Array
    waiting: Array

    def after_delay(self, hold: float) -> tuple[Array, Array]:
        """The position and the velocity, once the actions that wait have taken effect."""
        position = self.position
        velocity = self.velocity
        for acceleration in self.waiting.swapaxes(0, 1):
            position = position + velocity * hold + acceleration * hold**2 / 2
            velocity = velocity + acceleration * hold
        return position, velocity


class Track(NamedTuple):
    """What a forecast remembers.

    Attributes:
        lag: From the accelerations that the actions should have given.
        uncertainty: From the uncertainties of those.
        target: (lanes, n, 3) where the targets last were [m].
        time: (lanes,) since the episode's start [s].
    """

    lag: Lag
    uncertainty: Lag
    target: Array
    time: Array


class Motion(NamedTuple):
    """The bodies at the start of the hold in which the next action takes effect, up to a motion that all share.

    Attributes:
        position: (lanes, n, 3) [m].
        velocity: (lanes, n, 3) [m/s].
        rotation: (lanes, n, 3, 3) body to world, in the middle of that hold.
        position_uncertainty, velocity_uncertainty: How far the first two may be off because the forces are.
    """

    position: Array
    velocity: Array
    rotation: Array
    position_uncertainty: Array
    velocity_uncertainty: Array


class Spread(NamedTuple):
    """How far a forecast may be off in `position` [m] and `velocity` [m/s], for a unit of some cause."""

    position: float
    velocity: float


class Forecast:
    """Attributes:
    of_noise: Standard deviations, for a hold's mean reading with a standard deviation of 1 m.
    of_slope: For a steady acceleration of 1 m/s² that is not known.
    route: (n, edges) from the edges' vectors to the bodies'.
    """

    def __init__(self, task: Task) -> None:
        from scipy.linalg import solve_discrete_lyapunov

        hold = task.hold
        self._hold = hold
        self._delay = task.delay
        self._attitudes = target_attitudes(task)
        self.route = np.linalg.pinv(task.incidence.T)
        # A reading is the mean over the hold, so half a hold old.
        gains = filter_gains(task.sensors.position_bandwidth, hold)
        correction = np.array([gains.value + gains.rate * hold / 2, gains.rate])
        self._transition = np.array([[1, hold], [0, 1]]) - np.outer(correction, [1, hold / 2])
        self._kick = np.array([hold**2 / 2, hold]) - correction * hold**2 / 6

        wait = task.delay * hold
        coast = np.array([[1, wait], [0, 1]])
        covariance = coast @ solve_discrete_lyapunov(self._transition, np.outer(correction, correction)) @ coast.T
        self.of_noise = Spread(*map(math.sqrt, covariance.diagonal()))
        steady_lag = np.linalg.solve(np.eye(2) - self._transition, self._kick)
        self.of_slope = Spread(*np.abs(coast @ steady_lag + [wait**2 / 2, wait]))

    def _target(self, seen: Estimate) -> Array:
        return mix(self.route, seen.separation - seen.position_error)

    def started(self, seen: Estimate, track: Track | None, fresh: Array) -> Track:
        """`track`, with nothing remembered in the `fresh` lanes."""
        target = self._target(seen)
        if track is None:
            none = Lag(
                np.zeros_like(target), np.zeros_like(target), np.zeros((len(target), self._delay, *target.shape[1:]))
            )
            return Track(none, none, target, np.zeros(len(target)))
        lag, uncertainty = (Lag._make(part.copy() for part in each) for each in (track.lag, track.uncertainty))
        for part in (*lag, *uncertainty):
            part[fresh] = 0.0
        return Track(lag, uncertainty, np.where(fresh[:, None, None], target, track.target), track.time * ~fresh)

    def motion(self, seen: Estimate, track: Track) -> Motion:
        """From the estimates, their lag, and the actions that wait."""
        hold = self._hold
        velocity = mix(self.route, seen.velocity) + (self._target(seen) - track.target) / hold
        position = mix(self.route, seen.separation) + velocity * self._delay * hold
        position_lag, velocity_lag = track.lag.after_delay(hold)
        attitude = to_quaternion(seen.attitude_error, self._attitudes)
        attitude = to_quaternion(seen.angular_velocity * (self._delay + 0.5) * hold, attitude)
        return Motion(
            position + position_lag, velocity + velocity_lag, to_matrix(attitude), *track.uncertainty.after_delay(hold)
        )

    def advanced(self, seen: Estimate, track: Track, effect: Effect) -> Track:
        """One hold on, after an action that will have this `effect`."""
        # The estimator follows the error, so it does not lag behind the target's own acceleration.
        followed = 0.0 if seen.target_acceleration is None else mix(self.route, seen.target_acceleration)
        lag = self._lagged(track.lag, effect.acceleration, followed)
        return Track(
            lag, self._lagged(track.uncertainty, effect.uncertainty, 0.0), self._target(seen), track.time + self._hold
        )

    def _lagged(self, lag: Lag, acceleration: Array, followed: Array | float) -> Lag:
        queue = np.concatenate([lag.waiting, acceleration[:, None]], axis=1)
        applied = queue[:, 0] - followed
        position, velocity = (
            of_position * lag.position + of_velocity * lag.velocity + kick * applied
            for (of_position, of_velocity), kick in zip(self._transition, self._kick, strict=True)
        )
        return Lag(position, velocity, queue[:, 1:])
