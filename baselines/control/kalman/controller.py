"""A policy made of the Kalman filter, a law and the joint allocator."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.control.kalman.filter import Belief, KalmanFilter
from baselines.control.kalman.law import Law
from baselines.control.kalman.readings import recover_readings
from baselines.control.kalman.steering import Known, Steering
from baselines.control.unloading import Unloader
from baselines.policy import as_batch
from magswarm_env import Estimate, ObservationLayout, Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.readings import Readings


class Memory(NamedTuple):
    """The `state` of `kalman` and `mpc`. Every array has lanes as its first axis.

    Attributes:
        holds: Since the start of the episode.
        failed_solves: In this episode.
        energy: What the coils were told to spend in it, before the last action [J].
        observation: The estimates that were last observed.
        actions: (lanes, delay + 1, entries) the latest, of which the first acts in the coming hold.
        pattern: The allocator's.
        states, parameters, covariance, lean, outliers: The filter's `Belief`.
    """

    holds: Array
    failed_solves: Array
    energy: Array
    observation: Array
    actions: Array
    pattern: Array
    states: Array
    parameters: Array
    covariance: Array
    lean: Array
    outliers: Array

    @property
    def belief(self) -> Belief:
        return Belief(self.states, self.parameters, self.covariance, self.lean, self.outliers)


def _overwrite(arrays: tuple[Array, ...], lanes: Array, new: tuple[Array, ...]) -> None:
    for array, values in zip(arrays, new, strict=True):
        array[lanes] = values


class KalmanController:
    """See `Policy`. It takes the plain observation or the raw one, and spends at most `energy` [J] in an episode.

    Attributes:
        observe: What it asks the judge for.
        filter: Its `KalmanFilter`.
    """

    observe = "raw"

    def __init__(self, task: Task, kalman_filter: KalmanFilter, law: Law, energy: float = math.inf) -> None:
        self.filter = kalman_filter
        self._task = task
        self._budget = energy
        self._layout = ObservationLayout(task)
        self._raw_entries = len(ObservationLayout(task, "raw").names)
        self._carriers = np.array(task.carriers)
        self._steering = Steering(
            task, kalman_filter.coordinates, kalman_filter.response, law, thrifty=energy < math.inf
        )
        self._unloader = Unloader.of(task)

    def predict(
        self,
        observation: ArrayLike,
        state: tuple[Array, ...] | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Memory]:
        """See `Policy`."""
        plain = self._layout.select(observation)
        raw = np.shape(observation)[-1] == self._raw_entries
        last = None if state is None else Memory(*state)
        shape, plain, fresh = as_batch(plain, self._layout.estimated, last, episode_start)
        estimate = self._layout.decode(plain)
        if last is None:
            fresh = np.ones(len(plain), bool)
            last = self._blank(plain, estimate)
        going = ~fresh
        holds = np.where(fresh, self._first_hold(plain), last.holds + 1)
        actions = last.actions * going[:, None, None]
        if raw:
            readings = self._layout.readings(np.reshape(observation, (len(plain), -1)))
            actions[:, -1] = readings.last_action * going[:, None]
        else:
            before = self._layout.decode(last.observation)
            readings = recover_readings(self._task, before, estimate, fresh, actions[:, -1])
        energy = last.energy * going + self._steering.energy(actions[:, -1])
        phase = self._carriers * (holds * self._task.hold)[:, None] if self._task.orbit else estimate.carrier_phase
        belief = self._estimate(last.belief, fresh, holds, actions[:, 0], phase, estimate, readings)
        states = belief.states
        for ahead in range(self._task.delay):
            amplitudes = self.filter.amplitudes(actions[:, 1 + ahead], phase + self._carriers * self._task.hold * ahead)
            states = self.filter.advance(states, belief.parameters, amplitudes)
        pattern = np.where(fresh[:, None, None, None], self._steering.first_pattern, last.pattern)
        unknowns = self.filter.unknowns
        known = Known(
            holds=holds + self._task.delay,
            states=states,
            drawn=unknowns.drawn(belief.parameters),
            bias=belief.parameters[:, unknowns.bias],
            energy=np.maximum(self._budget - energy, 0.0),
            charge=estimate.charge,
        )
        action, pattern, failed = self._steering(known, pattern)
        if self._unloader:
            action = self._unloader(action, estimate)
        memory = Memory(
            holds=holds,
            failed_solves=last.failed_solves * going + failed,
            energy=energy,
            observation=plain.copy(),
            actions=np.concatenate([actions[:, 1:], action[:, None]], axis=1),
            pattern=pattern,
            **belief._asdict(),
        )
        return action.reshape(*shape, -1), memory

    def _first_hold(self, plain: Array) -> Array | int:
        """Only a task whose target moves tells the time. It may then be taken over in the middle of an episode."""
        return np.rint(plain[:, -1] * self._task.steps).clip(0).astype(int) if self._task.target_motion else 0

    def _blank(self, plain: Array, estimate: Estimate) -> Memory:
        lanes = len(plain)
        return Memory(
            holds=np.zeros(lanes, int),
            failed_solves=np.zeros(lanes, int),
            energy=np.zeros(lanes),
            observation=plain,
            actions=np.zeros((lanes, self._task.delay + 1, self._task.action_size)),
            pattern=self._steering.first_pattern,
            **self.filter.start(estimate, np.zeros(lanes), np.zeros(lanes, bool))._asdict(),
        )

    def _estimate(
        self, last: Belief, fresh: Array, holds: Array, acted: Array, phase: Array, seen: Estimate, readings: Readings
    ) -> Belief:
        """After the hold in which the action `acted` ran, and at whose end the carriers are at `phase`."""
        hold = self._task.hold
        rate = self.filter.unknowns.rate
        time = holds * hold
        belief = self.filter.predict(last, self.filter.amplitudes(acted, phase - self._carriers * hold), time)
        acceleration = (belief.parameters[:, rate] - last.parameters[:, rate]) / hold
        if (anew := fresh | self.filter.is_lost(belief)).any():
            start = self.filter.start(Estimate._make(part[anew] for part in seen), time[anew], ~fresh[anew])
            _overwrite(belief, anew, start)
            acceleration[anew] = 0.0
        belief.states["wheel"] = seen.wheel_momentum
        self.filter.correct(belief, readings, acceleration)
        return belief
