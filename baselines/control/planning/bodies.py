"""The bodies at points of a path."""

import numpy as np

from baselines.control.actuators import Actuators
from baselines.control.planning.path import spin_map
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
        self._task = actuators.model.task
        self._coordinates = coordinates = actuators.coordinates
        self.planned = np.flatnonzero(~actuators.wheels.steered)
        units = np.eye(coordinates.size)[self.planned]
        self.moved = coordinates.displacements(units)
        self._turning = np.flatnonzero(coordinates.angular(units).any(axis=(0, 2)))
        self._turned = coordinates.angular(units)[:, self._turning]
        self._sliding = np.diag(coordinates.is_position[self.planned] * 1.0)

    def positions(self, value: Array) -> Array:
        """(points, n, 3) [m]."""
        return self._task.target + np.tensordot(value, self.moved, 1)

    def _turns(self, value: Array) -> Array:
        return np.tensordot(value, self._turned, 1)

    def rate_map(self, value: Array) -> Array:
        """(points, p, p) from the path's rates to the coordinates' own, which for an attitude is its spin."""
        spins = np.matvec(spin_map(self._turns(value))[:, None], self._turned)
        return self._sliding + np.tensordot(spins, self._turned, ([2, 3], [1, 2])).mT

    def states(self, value: Array) -> Array:
        """(points, n) `STATE`, at rest."""
        states = np.zeros((len(value), len(self._task.bodies)), STATE)
        states["position"] = self.positions(value)
        states["attitude"] = attitudes = self._coordinates.attitudes
        states["attitude"][:, self._turning] = to_quaternion(self._turns(value), attitudes[self._turning])
        return states

    def momentum(self, value: Array, rate: Array, mass: Array) -> Array:
        """(points, 3) the bodies' angular momentum about their centre of mass, without their wheels' [N·m·s]."""
        position = self.positions(value)
        arm = position - (mass @ position / mass.sum())[:, None]
        momentum = mass @ cross(arm, np.tensordot(rate, self.moved, 1))
        if len(self._turning):
            turn = self._turns(value)
            rotation = to_matrix(to_quaternion(turn, self._coordinates.attitudes[self._turning]))
            own = np.vecmat(np.matvec(spin_map(turn), self._turns(rate)), rotation)
            momentum += np.matvec(rotation, np.matvec(self._task.inertia[self._turning], own)).sum(axis=1)
        return momentum
