"""Unloading the wheels with steady dipoles against the Earth's field."""

from typing import Self

import numpy as np

from baselines.control.batched import times_transposed
from magswarm_env import Estimate, Task
from magswarm_env.base.arrays import clip, dot, join, like, namespace, placed
from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import cross, to_matrix, to_quaternion

_HOLDS = 15  # in which momentum across the field falls to 1/e


def unloading_share(momentum: Array, field: Array, most: Array | float, hold: float) -> Array:
    """The cross-product law. Momentum along the field stays until the orbit has turned the field.

    The wheels' `momentum` [N·m·s], the `field` [T] and the dipole are (..., 3) in the body frame, and that is given as
    a share of the `most` [A·m²].
    """
    square = clip(dot(field, field), 1e-30)[..., None]
    share = cross(momentum, field) / (_HOLDS * hold * square * most)
    return share / clip(abs(share).max(axis=-1, keepdims=True), 1.0)


class Unloader:
    """It unloads every body that has a steady dipole."""

    def __init__(self, task: Task) -> None:
        self._bodies = np.flatnonzero(task.steady_dipoles)
        self._attitudes = target_attitudes(task)[self._bodies]
        self._most = task.steady_dipoles[self._bodies, None]
        self._wheel_torque = task.wheel_limits[self._bodies, :1]
        self._hold = task.hold
        wheeled = np.flatnonzero(task.wheel_limits[:, 0])
        self._wheel_entries = (
            3 * (np.searchsorted(wheeled, self._bodies) - len(wheeled))[:, None] + np.arange(3)
        ).ravel()

    @classmethod
    def of(cls, task: Task) -> Self | None:
        """None for a task without steady dipoles."""
        return cls(task) if task.steady_dipoles.any() else None

    def __call__(self, action: Array, seen: Estimate) -> Array:
        """The whole action, from one (lanes, entries) that ends with the wheels. These take up the dipoles' torque."""
        assert seen.earth_field is not None
        lanes = len(action)
        rotation = to_matrix(to_quaternion(seen.attitude_error[:, self._bodies], self._attitudes))
        field = times_transposed(
            rotation, namespace(rotation).broadcast_to(seen.earth_field[:, None], rotation.shape[:-1])
        )
        share = unloading_share(seen.wheel_momentum[:, self._bodies], field, self._most, self._hold)
        taken = (cross(share * self._most, field) / self._wheel_torque).reshape(lanes, -1)
        whole = clip(action + placed(taken, self._wheel_entries, action.shape[1]), -1.0, 1.0)
        return like(join([whole, share.reshape(lanes, -1)]), action)
