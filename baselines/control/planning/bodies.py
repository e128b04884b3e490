"""The bodies at points of a path."""

import numpy as np

from baselines.control.actuators import Actuators
from baselines.control.planning.path import spin_map, spin_of
from magswarm_env.base.checks import Array
from magswarm_env.physics.rigid import STATE
from magswarm_env.physics.rotations import cross, to_matrix, to_quaternion


class Bodies:
    """Values and rates are (points, p), over the `planned` coordinates. Wheels hold the others at their targets.

    Attributes:
        planned: (p,) indices into `Actuators.coordinates`.
        moved: (p, n, 3) how each of them moves the bodies.
    """

    def __init__(self, actuators: Actuators) -> None:
        coordinates = actuators.coordinates
        self._target = actuators.model.task.target
        self._attitudes = coordinates.attitudes
        # What the coil of a body with missing windings can do depends on how the body is turned.
        aims = (np.count_nonzero(actuators.watts, axis=1) < 3)[coordinates.item]
        self.planned = np.flatnonzero(~actuators.wheels.steered | aims)
        units = np.eye(coordinates.size)[self.planned]
        self.moved = coordinates.displacements(units)
        self._turning = np.flatnonzero(coordinates.angular(units).any(axis=(0, 2)))
        self._turned = coordinates.angular(units)[:, self._turning]
        self._inertia = actuators.model.task.inertia[self._turning]
        self._sliding = np.diag(coordinates.is_position[self.planned] * 1.0)

    def _moves(self, value: Array) -> Array:
        return (value @ self.moved.reshape(len(self.planned), -1)).reshape(len(value), -1, 3)

    def _turns(self, value: Array) -> Array:
        return (value @ self._turned.reshape(len(self.planned), -1)).reshape(len(value), -1, 3)

    def positions(self, value: Array) -> Array:
        """(points, n, 3) [m]."""
        return self._target + self._moves(value)

    def rate_map(self, value: Array) -> Array:
        """(points, p, p) from the path's rates to the coordinates' own, which for an attitude is its spin."""
        if not len(self._turning):
            return np.broadcast_to(self._sliding, (len(value), *self._sliding.shape))
        of_bodies = self._turned.swapaxes(0, 1)
        return self._sliding + (of_bodies @ spin_map(self._turns(value)) @ of_bodies.mT).sum(axis=1)

    def states(self, value: Array) -> Array:
        """(points, n) `STATE`, at rest."""
        states = np.zeros((len(value), len(self._target)), STATE)
        states["position"] = self.positions(value)
        states["attitude"] = self._attitudes
        if len(self._turning):
            states["attitude"][:, self._turning] = to_quaternion(self._turns(value), self._attitudes[self._turning])
        return states

    def momentum(self, value: Array, rate: Array, mass: Array) -> Array:
        """(points, 3) the bodies' angular momentum about their centre of mass, without their wheels' [N·m·s]."""
        position = self.positions(value)
        arm = position - (mass @ position / mass.sum())[:, None]
        momentum = mass @ cross(arm, self._moves(rate))
        if len(self._turning):
            turn = self._turns(value)
            rotation = to_matrix(to_quaternion(turn, self._attitudes[self._turning]))
            own = np.vecmat(spin_of(turn, self._turns(rate)), rotation)
            momentum += np.matvec(rotation, np.matvec(self._inertia, own)).sum(axis=1)
        return momentum
