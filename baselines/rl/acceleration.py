"""The level "acceleration": one entry for each free axis, all scaled alike, over any allocator of the stack."""

import copy
from typing import Any

import numpy as np

from baselines.coil_model.protocol import CoilModel
from baselines.control.combination import PAIR_ALLOCATORS, combine
from baselines.control.laws.tracking import free_coordinates
from baselines.control.messages import Command
from baselines.control.situation import Situation
from baselines.control.tuning import ATTITUDE_TUNING, POSITION_TUNING
from baselines.rl.naming import Named, acceleration_names
from magswarm_env import Task
from magswarm_env.base.arrays import spread
from magswarm_env.base.checks import Array, InputError
from magswarm_env.dynamics.coordinates import Coordinates

_TOLERANCES = 200  # an action of 1 is what a spring asks for at an error of so many
_UNLOADING_HOLDS = 40  # in which the level takes a wheel's momentum to 1/e


def spring_rates(coordinates: Coordinates) -> Array:
    """(m,) the tracking law's for each axis [1/s]."""
    return coordinates.by_kind(POSITION_TUNING.rate, ATTITUDE_TUNING.rate) * coordinates.bandwidth


def acceleration_units(task: Task) -> Array:
    """(m,) what an action of 1 asks for [m/s², rad/s²]. So equal noise moves each axis by as many tolerances."""
    coordinates = Coordinates.of_edges(task)
    return _TOLERANCES * coordinates.tolerance * spring_rates(coordinates) ** 2


class _Given:
    """See `Law`. It passes on a learner's accelerations, and its wheels' torques if it gives any."""

    def __init__(self, task: Task, acceleration: Array | None = None, wheels: Array | None = None) -> None:
        self.local = task.is_lattice
        self._unloading = 0.0 if self.local else 1 / (_UNLOADING_HOLDS * task.hold)
        self._acceleration: Any = acceleration
        self._wheels = wheels

    def command(self, situation: Situation, memory: None) -> tuple[Command, None]:
        usual = -self._unloading * situation.estimate.wheel_momentum
        return Command(self._acceleration, usual if self._wheels is None else self._wheels), None


class Acceleration(Named):
    """See `ActionTransform`, and `AccelerationAction` for the arguments."""

    def __init__(
        self, task: Task, allocator: str | None = None, model: str | CoilModel = "exact", wheels: bool = False
    ) -> None:
        is_free_group = bool(task.turns.all() and task.slides.all()) and not task.is_lattice
        self.allocator = allocator or ("sparing" if is_free_group and not wheels else "noda")
        if wheels and (task.is_lattice or self.allocator not in PAIR_ALLOCATORS):
            raise InputError('wheels=True is for a small group, with the allocator "noda", "inverse" or "optimal"')
        self._task = task
        self._controller: Any = combine(task, _Given(task), self.allocator, model, exact_holds=False)
        self._wheels = free_coordinates(task)[-len(task.bodies) :] if wheels else None
        units = acceleration_units(task)
        self._axes = len(units)
        names = acceleration_names(task, wheels)
        # A wheel's entry of 1 is as much torque as an attitude's.
        torque = np.full(len(names) - len(units), units[-1] * task.inertia.mean())
        self._name(names, np.append(units, torque))

    def __call__(self, observation: Array, action: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        wanted = np.clip(action, -1, 1) * self.units
        wheels = None if self._wheels is None else spread(wanted[:, self._axes :], self._wheels)
        controller = copy.copy(self._controller)
        controller.law = _Given(self._task, wanted[:, : self._axes], wheels)
        return controller.predict(observation, state, fresh)
