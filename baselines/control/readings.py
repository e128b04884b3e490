"""The sensors' readings, recovered from a plain observation.

The shared α–β filter adds fixed multiples of each innovation to its value and its rate. So the change of the rate
between two observations gives the innovation, and the change of the value then gives the reading's age.
"""

import numpy as np

from magswarm_env import Estimate, Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.estimator import filter_gains
from magswarm_env.loop.readings import LIMIT, Readings
from magswarm_env.physics.rotations import to_quaternion, turns_between

_ROUNDING = 1e-6  # of an observation's entries, with room to spare


def _length(vectors: Array) -> Array:
    return np.abs(vectors).max(axis=-1)


def recover_readings(task: Task, before: Estimate, after: Estimate, fresh: Array, last_action: Array) -> Readings:
    """Those that took the shared filter from `before` to `after`, which are batches; or began it, where `fresh`.

    A hold that left a rate as it was brought no reading. An estimate at the limit of its entry hides the reading.
    """
    hold = task.hold
    first = fresh[:, None]
    gains = filter_gains(task.sensors.position_bandwidth, hold)
    kick = after.velocity - before.velocity
    innovation = kick / gains.rate
    coasted = before.position_error + before.velocity * hold
    carried = after.position_error - coasted - gains.value * innovation  # the kick times the age
    floor = (_ROUNDING * task.length_scale / hold) ** 2  # a kick below this says nothing, and the age is half a hold
    age = ((kick * carried).sum(axis=-1) + floor * hold / 2) / ((kick * kick).sum(axis=-1) + floor)
    age = np.where(first, 0.0, age.clip(0, 2 * hold + task.sensors.latency))
    error = np.where(first[..., None], after.position_error, coasted - before.velocity * age[..., None] + innovation)
    far = np.maximum(_length(before.position_error), _length(after.position_error)) / task.length_scale
    fast = np.maximum(_length(before.velocity), _length(after.velocity)) / task.speed_scale
    unclipped = np.maximum(far, fast) < LIMIT * (1 - _ROUNDING)

    turn = after.attitude_error
    spun = after.angular_velocity - before.angular_velocity
    if task.turns.any():
        expected = to_quaternion(before.angular_velocity * hold, to_quaternion(before.attitude_error))
        marker = to_quaternion(spun / filter_gains(task.sensors.attitude_bandwidth, hold).rate, expected)
        turn = np.where(first[..., None], turn, turns_between(np.eye(4)[3], marker))
    spinning = np.maximum(_length(before.angular_velocity), _length(after.angular_velocity)) / task.spin_scale
    return Readings(
        position_error=error,
        separation=after.separation - after.position_error + error,
        range_age=age,
        range_seen=first | (kick.any(axis=-1) & unclipped),
        attitude_error=turn,
        marker_seen=first | (spun.any(axis=-1) & (spinning < LIMIT * (1 - _ROUNDING))),
        last_action=last_action,
    )


class OwnReadings:
    """The same for one body, whose attitude errors are small. A missing reading comes out as the filter's forecast."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._age = (task.hold - task.sensors.range_period) / 2
        self._ranges = filter_gains(task.sensors.position_bandwidth, task.hold)
        self._markers = filter_gains(task.sensors.attitude_bandwidth, task.hold)

    def __call__(self, seen: dict[str, Array], gained: Array) -> tuple[Array, Array]:
        """The ranges' errors (bodies, slots, 3) [m] and the marker's (bodies, 3) [rad].

        `seen` has an `AgentLayout`'s quantities. The observed rates have `gained` (bodies, slots + 1, 3) in this hold.
        """
        task = self._task
        moving = gained[:, :-1] * (1 - self._ranges.value) / self._ranges.rate - seen["velocity"] * self._age
        turning = gained[:, -1] * (1 - self._markers.value) / self._markers.rate
        ranges = seen["position_error"] * task.length_scale + moving * task.speed_scale
        return ranges, seen["attitude_error"] + turning * task.spin_scale
