"""The estimator "multi-model": a bank of Kalman filters, one for sound coils and one for each winding that may fail.

In every hold, each fault's filter is mixed with the sound one as it would be if that fault came just then. So one
filter stands for all the times at which its fault may have come. This is the interacting multiple model filter. Chance
also flows back to the sound filter at the same rate. Otherwise an idle winding would in time be taken for broken, and
then never be used again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from baselines.control.estimators.kalman import KalmanFilter, Posterior
from baselines.control.messages import Belief, Sensed
from magswarm_env import Estimate, Model, Readings, Task
from magswarm_env.base.checks import Array
from magswarm_env.physics.rotations import turns_between
from magswarm_env.tasks.disturbances.wheel_seizure import WheelSeizure
from magswarm_env.tasks.disturbances.winding_fault import WindingFault
from magswarm_env.tasks.sensors.frozen_range import FrozenRange

_LEAST_DEVIATION = 0.05  # of what a fault leaves
_LEAST_CHANCE = 1e-30
_FROZEN = 1e-4  # of the tolerance: a range that has changed by less has not been read anew


class Bank(NamedTuple):
    """Attributes:
    filters: A `Posterior` whose arrays are (lanes, 1 + faults, ...), with the sound filter first.
    chance: (lanes, 1 + faults) that each is the true one.
    ranges: (lanes, edges, 3) as they were last read.
    """

    filters: Posterior
    chance: Array
    ranges: Array


class _Fault(NamedTuple):
    """The winding whose gain is the unknown `slot` drops to a share with this `mean` and `variance`."""

    slot: int
    mean: float
    variance: float


def _faults(task: Task, slots: Array) -> list[_Fault]:
    """Those that the task can draw. Their times are not used."""
    return [
        _Fault(slots[body, axis], float(np.mean(kind.left)), np.ptp(kind.left) ** 2 / 12 + _LEAST_DEVIATION**2)
        for kind in task.faults
        if isinstance(kind, WindingFault)
        for body, axis in kind.candidates(task)
    ]


def _repeated(message: Any, times: int) -> Any:
    """With each lane of its arrays that many `times` in a row."""
    if isinstance(message, Estimate | Readings | Sensed):
        return message._replace(**{name: _repeated(part, times) for name, part in message._asdict().items()})
    return message.repeat(times, axis=0)


class MultiModelFilter:
    """See `Estimator`. It believes the mean of its filters, weighted by their chances.

    It expects `wariness` faults in an episode. More than there are makes it act on less evidence, and so sooner.
    Where wheels may seize or ranges freeze, it goes by what the wheels did, and leaves out a range that repeats.

    Attributes:
        windings: (faults,) the index of each fault's gain among the filter's `unknowns`.
    """

    observe = "raw"

    def __init__(self, model: Model, forgetting: float, harmonics: int, wariness: float) -> None:
        self._task = model.task
        self._edges = model.coordinates
        self._filter = KalmanFilter(model, forgetting, harmonics)
        self.unknowns = self._filter.unknowns
        self._faults = _faults(model.task, self.unknowns.gain_slots)
        self.windings = np.array([fault.slot for fault in self._faults], int)
        self._hazard = wariness / (model.task.steps * max(len(self._faults), 1))

    def estimate(self, sensed: Sensed, memory: Bank | None) -> tuple[Belief, Bank]:
        size = 1 + len(self._faults)
        lanes = len(sensed.time)
        assert sensed.readings is not None
        ranges = sensed.readings.separation
        stale = np.zeros((lanes, self._edges.size), bool)
        if memory is not None:
            memory = Bank(Posterior(*memory[0]), *memory[1:])
            stale = self._stale(ranges, memory.ranges) & ~sensed.fresh[:, None]
            sensed = self._as_wheels_turned(sensed, memory.filters.states[:, 0])
        for_each = _repeated(sensed, size)
        if memory is None:
            last, chance = self._filter.first(for_each), np.zeros((lanes, size))
        else:
            mixed, chance = self._mixed(memory.filters, memory.chance)
            last = Posterior._make(part.reshape(lanes * size, *part.shape[2:]) for part in mixed)
        chance[sensed.fresh | (memory is None)] = np.eye(size)[0]
        after, fit = self._filter.update(last, for_each, stale.repeat(size, axis=0))
        fit = np.log(chance.clip(_LEAST_CHANCE)) + np.nan_to_num(fit).reshape(lanes, size)
        chance = np.exp(fit - fit.max(axis=1, keepdims=True))
        chance /= chance.sum(axis=1, keepdims=True)
        filters = Posterior._make(part.reshape(lanes, size, *part.shape[1:]) for part in after)
        return self._filter.belief(self._mean(filters, chance), sensed), Bank(filters, chance, ranges)

    def _stale(self, ranges: Array, last: Array) -> Array:
        """(lanes, readings)."""
        may_freeze = any(isinstance(each, FrozenRange) for each in self._task.faults)
        repeats = np.abs(ranges - last) < may_freeze * _FROZEN * self._task.position_tolerance
        return self._edges.flat(repeats, np.zeros((len(ranges), len(self._task.bodies), 3), bool))

    def _as_wheels_turned(self, sensed: Sensed, before: Array) -> Sensed:
        """With the torques that the wheels' momentum shows, since the states `before`, as the last hold's action."""
        task = self._task
        if not any(isinstance(each, WheelSeizure) for each in task.faults):
            return sensed
        wheeled = task.wheel_limits[:, 0] > 0
        torque = (sensed.estimate.wheel_momentum - before["wheel"])[:, wheeled] / task.hold
        entries = (torque / task.wheel_limits[wheeled, :1]).reshape(len(torque), -1)
        actions = sensed.actions.copy()
        actions[:, 0, math.prod(task.action_shape) :][:, : entries.shape[1]] = entries
        return sensed._replace(actions=actions)

    def _apart(self, one: Posterior, other: Posterior) -> Array:
        """(lanes, N) the unknowns of the `other`, less those of `one`, with attitudes as small turns."""
        coordinates = self._filter.coordinates
        apart = other.parameters - one.parameters
        turn = coordinates.gather(
            np.zeros_like(one.states["position"]), turns_between(one.states["attitude"], other.states["attitude"])
        )
        apart[:, self.unknowns.value] = coordinates.by_kind(apart[:, self.unknowns.value], turn)
        return apart

    def _shift(self, posterior: Posterior, change: Array) -> None:
        """In place, by `change` (lanes, N)."""
        posterior.parameters[:] += change
        self._filter.coordinates.shift(posterior.states, change[:, self.unknowns.value], change[:, self.unknowns.rate])

    def _mixed(self, filters: Posterior, chance: Array) -> tuple[Posterior, Array]:
        """Both before the next hold, in new arrays."""
        mixed = Posterior._make(part.copy() for part in filters)
        new = self._hazard * chance[:, 0]
        flow = new[:, None] - self._hazard * chance[:, 1:]
        chance = chance + np.hstack([-flow.sum(axis=1, keepdims=True), flow])
        for index, fault in enumerate(self._faults, 1):
            old = Posterior._make(part[:, index] for part in mixed)
            fresh = self._broken(Posterior._make(part[:, 0] for part in filters), fault)
            share = (new / chance[:, index].clip(_LEAST_CHANCE))[:, None]
            apart = self._apart(old, fresh)
            spread = (1 - share[..., None]) * apart[:, :, None] * apart[:, None]
            old.covariance[:] += share[..., None] * (fresh.covariance - old.covariance + spread)
            old.mean_innovation[:] += share * (fresh.mean_innovation - old.mean_innovation)
            old.outliers[:] = np.where(share[:, 0] > 0.5, fresh.outliers, old.outliers)
            self._shift(old, share * apart)
        return mixed, chance

    def _broken(self, sound: Posterior, fault: _Fault) -> Posterior:
        """What the `sound` filter would know if the fault came now."""
        factor = np.ones(self.unknowns.size)
        factor[fault.slot] = fault.mean
        covariance = sound.covariance * np.outer(factor, factor)
        covariance[:, fault.slot, fault.slot] += fault.variance * sound.parameters[:, fault.slot] ** 2
        parameters = sound.parameters * factor
        self.unknowns.keep_physical(parameters)
        return sound._replace(parameters=parameters, covariance=covariance)

    def _mean(self, filters: Posterior, chance: Array) -> Posterior:
        """With the covariance of the likeliest."""
        mean = Posterior._make(part[np.arange(len(chance)), chance.argmax(axis=1)] for part in filters)
        each = (Posterior._make(part[:, index] for part in filters) for index in range(chance.shape[1]))
        self._shift(mean, np.vecmat(chance, np.stack([self._apart(mean, one) for one in each], axis=1)))
        return mean
