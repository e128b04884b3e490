"""The reaction wheels. They turn their bodies, which leaves the coils only to even out the wheels' momentum."""

import math

import numpy as np

from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.loop.plant import body_records
from magswarm_env.physics.rotations import cross, to_matrix

_TURNING = 0.3  # the share of a wheel's momentum that a turn of one radian may take
_SLIDING = 1.2  # and of all wheels' momentum, that the bodies would take if they went round at full authority
_UNLOADING = 0.5  # the share of the coils' torque that a full wheel asks for


class WheelControl:
    """Below, `states` are (lanes, n) `STATE`, `rotation` is their matrices, and accelerations are (lanes, m).

    Attributes:
        steered: (m,) whether wheels turn a coordinate.
        commanded: (m,) whether the coils must set it. Of free bodies without wheels, momentum fixes the last attitude.
        nutates: Whether any body turns about all axes.
        floating: Whether all bodies are free, so that their angular momentum cannot change.
        count: How many bodies have wheels.
    """

    def __init__(self, task: Task, coordinates: Coordinates) -> None:
        torque, momentum = task.wheel_limits.T
        self._coordinates = coordinates
        self._wheeled = np.flatnonzero(torque)
        self.count = len(self._wheeled)
        self._torque = torque[self._wheeled, None]
        self._capacity = np.where(momentum > 0, momentum, math.inf)
        self._inertia = task.inertia
        self._mobility = body_records(task)["mobility"].copy()
        self.floating = bool(task.slides.all() and task.turns.all())
        self.nutates = bool(task.turns.all(axis=1).any())
        self.steered = ~coordinates.is_position & (torque[coordinates.item] > 0)
        last = ~coordinates.is_position & (coordinates.item == len(task.bodies) - 1)
        self.commanded = ~self.steered & ~(last & (self.floating and not self.count))
        heaviest = task.inertia.max(axis=(1, 2))
        self._top_spin = np.where(self.steered, (momentum / heaviest)[coordinates.item], math.inf)
        turning = np.minimum((torque / heaviest)[coordinates.item], (_TURNING * self._top_spin) ** 2 / 2)
        self._most = np.where(self.steered, turning, math.inf)
        if self.floating and len(self._wheeled):
            # The bodies' motion about their centre of mass has angular momentum, which the wheels must hold meanwhile.
            starts = np.array([body.mean_start for body in task.bodies])
            arms = np.linalg.norm(starts - np.average(starts, axis=0, weights=task.mass), axis=1)
            speed = _SLIDING * momentum.sum() / (task.mass @ arms)
            way = np.linalg.norm(starts - task.target, axis=1) + [body.start_spread for body in task.bodies]
            self._most[coordinates.is_position] = speed**2 / max(way.max(), task.position_tolerance)

    def authority(self, strength: Array) -> Array:
        """The acceleration that a law may count on, where the coils have this `strength`."""
        return np.where(self.steered, self._most, np.minimum(strength, self._most))

    def _momentum(self, states: Array, rotation: Array) -> Array:
        """(lanes, n, 3) of each body with its wheels, in the world frame."""
        own = np.matvec(self._inertia, np.matvec(rotation.mT, states["spin"]))
        return np.matvec(rotation, own + states["wheel"])

    def total_momentum(self, states: Array, mass: Array) -> Array:
        """(3,) of one lane's bodies `states` (n,) and their wheels, about their centre of mass [N·m·s]."""
        arm = states["position"] - mass @ states["position"] / mass.sum()
        return mass @ cross(arm, states["velocity"]) + self._momentum(states, to_matrix(states["attitude"])).sum(axis=0)

    def _turned_by(self, torque: Array, rotation: Array) -> Array:
        angular = np.matvec(rotation, np.matvec(self._mobility, np.matvec(rotation.mT, torque)))
        return self._coordinates.gather(np.zeros_like(angular), angular)

    def gyroscopic(self, states: Array, rotation: Array) -> Array:
        """The accelerations that spinning brings by itself."""
        return self._turned_by(cross(self._momentum(states, rotation), states["spin"]), rotation)

    def for_coils(self, states: Array, rotation: Array, wanted: Array, strength: Array) -> Array:
        """The part of `wanted` that falls to the coils, and what unloads the wheels."""
        momentum = self._momentum(states, rotation)
        if self.floating:  # their sum cannot be shed
            momentum -= sum(momentum[:, i : i + 1] for i in self._wheeled) / self.count
        fill = self._turned_by(momentum, rotation) / self._top_spin
        return np.where(self.steered, -_UNLOADING * strength * fill, wanted)

    def fullness(self, states: Array) -> Array:
        """(lanes, m) for a coordinate that wheels turn, the share of its limit that its body's fullest wheel holds."""
        fullest = np.abs(states["wheel"]).max(axis=2) / self._capacity
        return fullest[:, self._coordinates.item] * self.steered

    def make_up(self, rotation: Array, shortfall: Array) -> tuple[Array, Array]:
        """The action's entries (lanes, 3 · `count`) for what the coils fell short by, and the accelerations given."""
        asked = -np.matvec(self._inertia, np.matvec(rotation.mT, self._coordinates.angular(shortfall)))
        entries = (asked[:, self._wheeled] / self._torque).clip(-1, 1)
        torque = np.zeros(asked.shape)
        torque[:, self._wheeled] = entries * self._torque
        return entries.reshape(len(rotation), -1), self._turned_by(-np.matvec(rotation, torque), rotation)
