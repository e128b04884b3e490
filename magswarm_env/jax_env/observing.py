"""The shared estimator and the observation, as in `loop.estimator` and `loop.observation`."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from magswarm_env.base.arrays import AnyArray, clip, picked
from magswarm_env.jax_env.timetable import Moment, Swing
from magswarm_env.loop.estimate import Estimate
from magswarm_env.loop.estimator import LIMIT, corrected, filter_gains
from magswarm_env.loop.housekeeping import FIELD_SCALE
from magswarm_env.loop.plant import edge_records, observed_rates, target_attitudes
from magswarm_env.physics.rotations import to_quaternion, turns_between
from magswarm_env.tasks import Task
from magswarm_env.tasks.sensors.sensor import Measurement


class Filtered(NamedTuple):
    """Each edge's `offset` less its target's swing, with its `velocity`; and each body's `attitude` and `spin`."""

    offset: AnyArray
    velocity: AnyArray
    attitude: AnyArray
    spin: AnyArray


def _seen(readings: AnyArray, otherwise: AnyArray) -> tuple[AnyArray, AnyArray]:
    """(items, 1) whether each of `readings` (items, parts) is there, and them with `otherwise` for the missing."""
    seen = ~jnp.isnan(readings).any(axis=1, keepdims=True)
    return seen, jnp.where(seen, readings, otherwise)


class Observer:
    """For one lane of a `task`."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._target = edge_records(task)["target"]
        self._attitudes = target_attitudes(task)
        self._range_gains = filter_gains(task.sensors.position_bandwidth, task.hold)
        self._marker_gains = filter_gains(task.sensors.attitude_bandwidth, task.hold)

    def first(self, given: Measurement) -> Filtered:
        return Filtered(given.ranges, 0 * given.ranges, given.markers, 0 * given.markers[:, :3])

    def filtered(self, last: Filtered, given: Measurement, moment: Moment, swing: Swing) -> Filtered:
        hold = self._task.hold
        _, reading = _seen(given.ranges - swing.when_read, last.offset + last.velocity * (hold - moment.age))
        offset, velocity = corrected(last[:2], reading, moment.age, self._range_gains, hold)
        expected = to_quaternion(last.spin * hold, last.attitude)
        innovation = turns_between(expected, _seen(given.markers, expected)[1]) * self._task.turns
        attitude = to_quaternion(innovation * self._marker_gains.value, expected)
        attitude = attitude / jnp.linalg.norm(attitude, axis=1, keepdims=True)
        return Filtered(offset, velocity, attitude, last.spin + innovation * self._marker_gains.rate)

    def estimate(self, filtered: Filtered, wheel: AnyArray, moment: Moment, swing: Swing) -> Estimate:
        """What `ObservationLayout.decode` gives of the bodies' motion, and of any field."""
        task = self._task
        error = (filtered.offset - self._target) * task.edge_slides
        field = moment.shown[:3] * FIELD_SCALE if task.true_orbit and task.steady_dipoles.any() else None
        phases = moment.shown[0 if field is None else 3 :][: 2 * len(observed_rates(task))]
        return Estimate(
            position_error=error,
            velocity=filtered.velocity * task.edge_slides,
            attitude_error=turns_between(self._attitudes, filtered.attitude) * task.turns,
            angular_velocity=filtered.spin,
            carrier_phase=jnp.arctan2(phases[::2], phases[1::2]),
            separation=error + self._target + swing.position,
            wheel_momentum=wheel,
            earth_field=field,
        )

    def estimates(self, seen: Estimate, charge: AnyArray, links: AnyArray, moment: Moment) -> AnyArray:
        """The plain observation, with any `charge` (n,) and the `links` that the task shows."""
        task = self._task
        edges = jnp.stack([seen.position_error / task.length_scale, seen.velocity / task.speed_scale])
        bodies = jnp.stack([seen.attitude_error, seen.angular_velocity / task.spin_scale])
        capacity = np.repeat(task.wheel_limits[:, 1:], 3, axis=1)
        powered = np.isfinite(task.batteries)
        entries = [
            picked(edges, task.edge_slides).T.ravel(),
            picked(bodies, task.turns).T.ravel(),
            picked(seen.wheel_momentum, capacity > 0) / capacity[capacity > 0],
            *([] if charge is None else [charge[powered] / task.batteries[powered]]),
            links,
            moment.shown,
        ]
        return clip(jnp.concatenate(entries), -LIMIT, LIMIT)

    def readings(self, given: Measurement, moment: Moment, swing: Swing, last_action: AnyArray) -> AnyArray:
        """What a raw observation adds."""
        task = self._task
        ranged, error = _seen(given.ranges - swing.when_read - self._target, 0.0)
        marked, markers = _seen(given.markers, self._attitudes)
        edges = jnp.hstack([error / task.length_scale, ranged * moment.age / task.hold, ranged])
        bodies = jnp.hstack([turns_between(self._attitudes, markers), marked])
        slides, turns = (free.any(axis=1, keepdims=True) for free in (task.edge_slides, task.turns))
        of_edges = picked(edges, np.hstack([task.edge_slides, slides, slides]))
        of_bodies = picked(bodies, np.hstack([task.turns, turns]))
        return clip(jnp.concatenate([of_edges, of_bodies, given.entries, last_action]), -LIMIT, LIMIT)
