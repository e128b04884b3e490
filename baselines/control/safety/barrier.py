"""The barrier `h = ḋ + V(d)`, for two bodies a distance d apart. V is the speed from which the coils can stop them.

An action is safe if it lets h fall by no more than a fixed share in its hold, so that h never turns negative.
"""

import math

import numpy as np

from baselines.control.batched import of_state
from baselines.control.safety.forces import Encounters, PairForces
from baselines.control.safety.forecast import Forecast, Motion
from baselines.control.safety.worst_case import WorstCase
from magswarm_env import Task
from magswarm_env.base.checks import Array

_DECAY = 0.5  # the share of h that one hold may use up
_BRAKING = 0.3  # the share of the coils' strongest repulsion that V counts on
_HARDEST = 0.1  # the most braking that V counts on, in contact distances over the reaction time squared
_SKIN = 0.03  # that is kept clear whatever the margins, as a share of the contact distance
_BRAKING_AT = 1.25  # the distance at which a reserve is priced, in least distances
_SPARE = 1.5  # the reserve over that price
_SIGMAS = 4.0  # of the sensors' noise


class Barrier:
    """For the pairs of `forces`, kept `clearance` [m] further apart than contact."""

    def __init__(self, task: Task, forces: PairForces, forecast: Forecast, worst: WorstCase, clearance: float) -> None:
        j, k = forces.ends
        self._forces = forces
        self._hold = task.hold
        self._orbit = task.orbit.matrix[3:] if task.orbit else None
        self._reaction = (task.delay + 1) * task.hold + math.sqrt(2) / task.sensors.position_bandwidth

        self._strength = worst.strength
        self._slope = np.linalg.norm(worst.slope[j] + worst.slope[k], axis=1)
        noise = _SIGMAS * np.sqrt((forecast.route[j] - forecast.route[k]) ** 2 @ worst.variance)
        self._position_margin = noise * forecast.of_noise.position + self._slope * forecast.of_slope.position
        self._velocity_margin = noise * forecast.of_noise.velocity + self._slope * forecast.of_slope.velocity

        self._limit = forces.contact * (1 + _SKIN) + clearance
        fixed = ~(task.slides[j] | task.slides[k])
        self._can_meet = np.linalg.norm(fixed * (task.target[j] - task.target[k]), axis=1) < self._limit

    @property
    def clearance(self) -> float:
        """As it was given [m]."""
        return round(float((self._limit - self._forces.contact * (1 + _SKIN)).max()), 12)

    def needed(self, near: Encounters, motion: Motion) -> Array:
        """For each encounter, the least acceleration apart that is safe [m/s²]; −∞ if the two cannot meet."""
        pair = near.pair
        hold = self._hold
        position_uncertainty = self._position_margin[pair] + near.uncertainty_along(motion.position_uncertainty)
        velocity_uncertainty = self._velocity_margin[pair] + near.uncertainty_along(motion.velocity_uncertainty)
        gap = near.along(motion.position) - self._limit[pair] - position_uncertainty
        rate = near.along(motion.velocity) - velocity_uncertainty
        pull = self._pull(near, motion)
        authority = self._strength * self._forces.repulsion(near).acceleration
        now = rate + self._stoppable(near, authority, pull, gap)
        coasting = rate - pull * hold + self._stoppable(near, authority, pull, gap + rate * hold)
        return np.where(self._can_meet[pair], ((1 - _DECAY) * now - coasting) / hold, -np.inf)

    def _pull(self, near: Encounters, motion: Motion) -> Array:
        """The most that slopes and the orbit draw each pair together [m/s²]."""
        if self._orbit is None:
            return self._slope[near.pair]
        return self._slope[near.pair] + np.abs(near.along(of_state(self._orbit, motion.position, motion.velocity)))

    def reserve(self, near: Encounters, motion: Motion, time_left: Array) -> Array:
        """(lanes, n) the charge that each body must keep [J], for its costliest pair.

        It pays for stopping the pair, and for holding it apart through `time_left` (lanes,) [s], at the price of a push
        at the distance where most braking is done. The price grows as the fourth power of the distance.
        """
        repulsion = self._forces.repulsion(near)
        braking_at = np.minimum(near.distance, _BRAKING_AT * self._limit[near.pair])
        push = self._strength * repulsion.acceleration * (near.distance / braking_at) ** 4
        speed = np.maximum(-near.along(motion.velocity), 0.0) + self._pull(near, motion) * time_left[near.lane]
        seconds = _SPARE * speed * self._can_meet[near.pair] / np.maximum(push, 1e-300)
        reserve = np.zeros(motion.position.shape[:2])
        for body, drive in ((near.j, repulsion.of_j), (near.k, repulsion.of_k)):
            np.maximum.at(reserve, (near.lane, body), seconds * (drive**2 * self._forces.watts[body]).sum(axis=1))
        return reserve

    def _stoppable(self, near: Encounters, authority: Array, pull: Array, gap: Array) -> Array:
        """V [m/s]: from the work that braking does over `gap` against `pull`. It is negative if the gap is.

        The repulsion is taken to grow from `authority` as the inverse cube of the distance; it grows faster.
        """
        limit = self._limit[near.pair]
        room = np.maximum(gap, 0.0)
        distance = np.maximum(near.distance, limit)
        outer = limit + room
        work = _BRAKING * authority * distance * distance * distance * (1 / limit**2 - 1 / outer**2) / 2 - pull * room
        work = work.clip(0.0, _HARDEST * limit / self._reaction**2 * room)
        return np.minimum(np.sqrt(2 * work), gap / self._reaction)
