"""From what is known of the bodies to an action: a law, the joint allocator and the wheels."""

from typing import NamedTuple

import numpy as np

from baselines.control.kalman.allocator import JointAllocator
from baselines.control.kalman.coordinates import Coordinates
from baselines.control.kalman.law import Law, Situation
from baselines.control.kalman.response import Response
from baselines.control.kalman.wheels import Wheels
from magswarm_env import Task
from magswarm_env.base.checks import Array

_SHUN = 3  # a winding's power counts as many times as this power of its steepness
_ROUNDING = 1 - 1e-6  # room for the action's rounding to float32


class Known(NamedTuple):
    """The start of the hold in which the next action takes effect.

    Attributes:
        holds: (lanes,) done by then.
        states: (lanes, n) `STATE`.
        drawn: (lanes, n) `DRAWN`.
        bias: (lanes, m) the coordinates' steady accelerations.
        energy: (lanes,) what is left of the controller's own budget [J].
        charge: As in `Estimate`.
    """

    holds: Array
    states: Array
    drawn: Array
    bias: Array
    energy: Array
    charge: Array | None


class Steered(NamedTuple):
    """The `action` up to the wheels' entries, the allocator's next `pattern`, and where a solver `failed`."""

    action: Array
    pattern: Array
    failed: Array


class Steering:
    """If it is `thrifty`, the allocator seeks the least power alone.

    Attributes:
        first_pattern: The allocator's.
    """

    def __init__(self, task: Task, coordinates: Coordinates, response: Response, law: Law, thrifty: bool) -> None:
        self._task = task
        self._coordinates = coordinates
        self._response = response
        self._law = law
        self._drag = np.array([[body.drag] for body in task.bodies])
        self._orbit = task.orbit.matrix[3:] if task.orbit else None
        self._axes = task.action_shape[-1]
        self._wheels = Wheels(task, coordinates)
        # A force that changes steeply with distance amplifies the filter's error, so those are avoided.
        dearness = 1.0 if thrifty else response.steepness(task.target, coordinates.attitudes) ** _SHUN
        self._allocator = JointAllocator(task, response, self._wheels.steered, dearness)
        self.first_pattern = self._allocator.first_pattern
        watts = self._allocator.watts
        self._joules = task.hold * np.broadcast_to(watts[:, None, None, : self._axes], task.action_shape).ravel()
        self._pair_watts = 2 * watts[watts > 0].mean()
        self._target_strength = response.forms_at(task.target, coordinates.attitudes).strength

    def energy(self, action: Array) -> Array:
        """(lanes,) what the coils spend in a hold [J]."""
        return (action[:, : len(self._joules)] ** 2 * self._joules).sum(axis=1)

    def _drift(self, known: Known, time: Array) -> Array:
        """(lanes, m) the errors' acceleration without coils or wheels, in the hold that starts at `time`."""
        states = known.states
        middle = self._task.hold / 2
        linear = -self._drag * states["velocity"] - self._coordinates.targets(time + middle).acceleration
        if self._orbit is not None:
            position = states["position"] + states["velocity"] * middle
            linear += np.matvec(self._orbit, np.concatenate([position, states["velocity"]], axis=-1))
        return self._coordinates.gather(linear, np.zeros_like(linear)) + self._wheels.gyroscopic(states) + known.bias

    def __call__(self, known: Known, pattern: Array) -> Steered:
        """`pattern` is the last that it gave."""
        states = known.states
        time = known.holds * self._task.hold
        errors = self._coordinates.errors(states, self._coordinates.targets(time))
        forms = self._response.forms(states, known.drawn)
        strength = forms.strength
        # The bodies share each force's cost, so the emptiest battery says what they have left together.
        stored = np.inf if known.charge is None else known.charge.min(axis=1) * known.charge.shape[1]
        situation = Situation(
            error=errors.value,
            rate=errors.rate,
            drift=self._drift(known, time),
            authority=self._wheels.authority(np.minimum(strength, self._target_strength)),
            price=self._pair_watts / strength * ~self._wheels.steered,
            position=states["position"],
            time=time,
            energy=np.minimum(known.energy, stored),
        )
        wanted, failed = self._law(situation)
        for_coils = self._wheels.for_coils(states, wanted, strength)
        amplitudes, delivered, pattern = self._allocator(forms, for_coils, pattern)
        coils = np.ascontiguousarray(amplitudes[..., : self._axes]).reshape(len(states), -1)
        with np.errstate(over="ignore"):
            afforded = np.minimum(_ROUNDING * known.energy / np.maximum(self.energy(coils), 1e-300), 1.0)[:, None]
        wheels = self._wheels.action(states, wanted - delivered * afforded)
        action = np.hstack([coils * np.sqrt(afforded) * _ROUNDING, wheels])
        return Steered(np.nan_to_num(action).astype(np.float32), pattern, failed)
