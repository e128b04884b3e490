"""Three forms of a batch of states, and the ways between them.

A *vector* (lanes, coordinates) has one number for each way in which the bodies are free. A *packed* state (lanes, 21 n)
is all the arrays of a `State` end to end. *Records* (lanes, n) are the integrator's `STATE`.
"""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.loop.readings import spread
from magswarm_env.physics.rigid import STATE
from magswarm_env.physics.rotations import to_matrix, to_quaternion
from magswarm_env.simulator.state import to_state
from magswarm_env.tasks import Task

# The arrays of a `State`, in their packed order, with the shape of one body's part.
FIELDS = {"position": (3,), "velocity": (3,), "rotation": (3, 3), "angular_velocity": (3,), "wheel_momentum": (3,)}


def _rotation_vectors(matrices: Array) -> Array:
    """(..., 3) for (..., 3, 3) that are nearly rotations, by Shepperd's method. scipy's takes longer than a step."""
    # One Newton step to the nearest rotation, so that the result is a smooth function of all nine entries.
    m = (matrices @ (1.5 * np.eye(3) - 0.5 * matrices.mT @ matrices)).reshape(-1, 3, 3)
    trace = np.trace(m, axis1=1, axis2=2)
    products = np.empty((len(m), 4, 4))  # 4 q qᵀ, whose longest row is the best multiple of the quaternion q
    products[:, :3, :3] = m + m.mT + (1 - trace)[:, None, None] * np.eye(3)
    products[:, 3, :3] = products[:, :3, 3] = (m - m.mT)[:, [2, 0, 1], [1, 2, 0]]
    products[:, 3, 3] = 1 + trace
    q = products[np.arange(len(m)), products.diagonal(0, 1, 2).argmax(axis=1)]
    sine = np.linalg.norm(q[:, :3], axis=1, keepdims=True)
    angle = np.copysign(2 * np.arctan2(sine, np.abs(q[:, 3:])), q[:, 3:])
    return (q[:, :3] * angle / np.where(sine > 0, sine, 1.0)).reshape(matrices.shape[:-1])


class Packing:
    """For one task. What a clamp, a track or a bearing holds is where the task puts it.

    Attributes:
        names: Of a vector's entries.
        scales: (coordinates,) in SI, a change in each that changes a hold's motion about as much as the others do.
        packed_scales: (21 n,) the same, with zero for what is held.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._attitudes = target_attitudes(task)
        self._rotations = to_matrix(self._attitudes)
        self._turning = np.flatnonzero(task.turns.any(axis=1))
        momentum = np.repeat(task.wheel_limits[:, 1:], 3, axis=1)
        quantities = ("position", "velocity", "attitude_error", "angular_velocity", "wheel_momentum")
        self._free = np.stack([task.slides, task.slides, task.turns, task.turns, momentum > 0])
        self.names = tuple(f"{quantities[q]}[{i}].{'xyz'[axis]}" for q, i, axis in np.argwhere(self._free).tolist())
        size = 2 * min(body.coil.reach for body in task.bodies)
        scales = np.stack(np.broadcast_arrays(size, size / task.hold, 1.0, 1 / task.hold, momentum)) * self._free
        self.scales = scales[self._free]
        of_rotation = np.repeat(task.turns.any(axis=1), 9)
        self.packed_scales = np.concatenate([scales[:2].ravel(), of_rotation, scales[3:].ravel()])

    def unpack(self, packed: Array) -> dict[str, Array]:
        """The arrays of a `State`, for any batch axes. It takes a tensor too."""
        fields = {}
        first = 0
        for name, own in FIELDS.items():
            shape = (len(self._task.bodies), *own)
            stop = first + math.prod(shape)
            fields[name] = packed[..., first:stop].reshape(*packed.shape[:-1], *shape)
            first = stop
        return fields

    def vector_of_packed(self, packed: Array) -> Array:
        fields = self.unpack(packed)
        rotation = fields["rotation"]
        turn = np.zeros(rotation.shape[:-1])
        if len(turning := self._turning):
            turn[:, turning] = _rotation_vectors(rotation[:, turning] @ self._rotations[turning].mT)
        wheel = np.vecmat(fields["wheel_momentum"], rotation)
        return self.vector(fields["position"], fields["velocity"], turn, fields["angular_velocity"], wheel)

    def vector(self, position: Array, velocity: Array, turn: Array, spin: Array, wheel: Array) -> Array:
        """From the five quantities of `names`, each of which broadcasts to (..., n, 3)."""
        return np.stack(np.broadcast_arrays(position, velocity, turn, spin, wheel), axis=-3)[..., self._free]

    def records(self, vector: Array) -> Array:
        position, velocity, turn, spin, wheel = spread(vector, self._free).swapaxes(0, 1)
        records = np.empty(position.shape[:-1], STATE)
        records["position"] = np.where(self._task.slides, position, self._task.target)
        records["velocity"] = velocity
        records["attitude"] = to_quaternion(turn, self._attitudes)
        records["spin"] = spin
        records["wheel"] = wheel
        return records

    def records_of_packed(self, packed: Array) -> Array:
        return self.records(self.vector_of_packed(packed))

    def packed(self, records: Array) -> Array:
        state = to_state(records, 0.0)
        sizes = {name: records.shape[1] * math.prod(own) for name, own in FIELDS.items()}
        return np.hstack([getattr(state, name).reshape(len(records), size) for name, size in sizes.items()])
