"""A policy made of the Kalman filter, a law and the joint allocator."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.control.kalman.allocator import JointAllocator
from baselines.control.kalman.filter import Belief, KalmanFilter
from baselines.control.kalman.law import Law, Situation
from baselines.control.kalman.readings import recover_readings
from baselines.control.kalman.wheels import Wheels
from baselines.policy import as_batch
from magswarm_env import Estimate, ObservationLayout, Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.readings import Readings

_SHUN = 3  # a winding's power counts as many times as this power of its steepness
_ROUNDING = 1 - 1e-6  # room for the action's rounding to float32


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
        self._law = law
        self._budget = energy
        self._layout = ObservationLayout(task)
        self._raw_entries = len(ObservationLayout(task, "raw").names)
        self._carriers = np.array(task.carriers)
        self._drag = np.array([[body.drag] for body in task.bodies])
        self._orbit = task.orbit.matrix[3:] if task.orbit else None
        self._axes = task.action_shape[-1]
        coordinates = kalman_filter.coordinates
        self._wheels = Wheels(task, coordinates)
        # A force that changes steeply with distance amplifies the filter's error. Unless energy is short, avoid those.
        steepness = kalman_filter.response.steepness(task.target, coordinates.attitudes)
        dearness = steepness**_SHUN if energy == math.inf else 1.0
        self._allocator = JointAllocator(task, kalman_filter.response, self._wheels.steered, dearness)
        watts = self._allocator.watts
        self._joules = task.hold * np.broadcast_to(watts[:, None, None, : self._axes], task.action_shape).ravel()
        self._pair_watts = 2 * watts[watts > 0].mean()
        self._target_strength = kalman_filter.response.forms_at(task.target, coordinates.attitudes).strength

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
        energy = last.energy * going + self._energy(actions[:, -1])
        phase = self._carriers * (holds * self._task.hold)[:, None] if self._task.orbit else estimate.carrier_phase
        belief = self._estimate(last.belief, fresh, holds, actions[:, 0], phase, estimate, readings)
        states = belief.states
        for ahead in range(self._task.delay):
            amplitudes = self.filter.amplitudes(actions[:, 1 + ahead], phase + self._carriers * self._task.hold * ahead)
            states = self.filter.advance(states, belief.parameters, amplitudes)
        pattern = np.where(fresh[:, None, None, None], self._allocator.first_pattern, last.pattern)
        action, pattern, failed = self._act(states, belief.parameters, holds, energy, pattern)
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
            pattern=self._allocator.first_pattern,
            **self.filter.start(estimate, np.zeros(lanes), np.zeros(lanes, bool))._asdict(),
        )

    def _energy(self, action: Array) -> Array:
        """(lanes,) what the coils spend in a hold [J]."""
        return (action[:, : len(self._joules)] ** 2 * self._joules).sum(axis=1)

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

    def _drift(self, states: Array, parameters: Array, time: Array) -> Array:
        """(lanes, m) the errors' acceleration without coils or wheels, in the hold that starts at `time`."""
        coordinates = self.filter.coordinates
        middle = self._task.hold / 2
        linear = -self._drag * states["velocity"] - coordinates.targets(time + middle).acceleration
        if self._orbit is not None:
            position = states["position"] + states["velocity"] * middle
            linear += np.matvec(self._orbit, np.concatenate([position, states["velocity"]], axis=-1))
        known = coordinates.gather(linear, np.zeros_like(linear)) + self._wheels.gyroscopic(states)
        return known + parameters[:, self.filter.unknowns.bias]

    def _act(
        self, states: Array, parameters: Array, holds: Array, energy: Array, pattern: Array
    ) -> tuple[Array, Array, Array]:
        """The action for the hold that starts from `states`, the next pattern, and where a solver failed."""
        coordinates = self.filter.coordinates
        time = (holds + self._task.delay) * self._task.hold
        errors = coordinates.errors(states, coordinates.targets(time))
        forms = self.filter.response.forms(states, self.filter.unknowns.drawn(parameters))
        strength = forms.strength
        left = np.maximum(self._budget - energy, 0.0)
        situation = Situation(
            error=errors.value,
            rate=errors.rate,
            drift=self._drift(states, parameters, time),
            authority=self._wheels.authority(np.minimum(strength, self._target_strength)),
            price=self._pair_watts / strength * ~self._wheels.steered,
            position=states["position"],
            time=time,
            energy=left,
        )
        wanted, failed = self._law(situation)
        amplitudes, delivered, pattern = self._allocator(
            forms, self._wheels.for_coils(states, wanted, strength), pattern
        )
        coils = np.ascontiguousarray(amplitudes[..., : self._axes]).reshape(len(states), -1)
        with np.errstate(over="ignore"):
            afforded = np.minimum(_ROUNDING * left / np.maximum(self._energy(coils), 1e-300), 1.0)[:, None]
        wheels = self._wheels.action(states, wanted - delivered * afforded)
        action = np.hstack([coils * np.sqrt(afforded) * _ROUNDING, wheels])
        return np.nan_to_num(action).astype(np.float32), pattern, failed
