"""Three forms of a batch of states, and the ways between them.

A *vector* (lanes, coordinates) has one number for each way in which the bodies are free. A *packed* state (lanes, 21 n)
is all the arrays of a `State` end to end. *Records* (lanes, n) are the integrator's `STATE`.
"""

import math

import numpy as np

from magswarm_env.base.arrays import AnyArray, as_records, join, like, matvec, picked, spread, stack
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rigid import STATE
from magswarm_env.physics.rotations import from_matrix, to_matrix, to_quaternion, to_turn
from magswarm_env.simulator.state import to_state
from magswarm_env.tasks import Task

# The arrays of a `State`, in their packed order, with the shape of one body's part.
FIELDS = {"position": (3,), "velocity": (3,), "rotation": (3, 3), "angular_velocity": (3,), "wheel_momentum": (3,)}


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
        momentum = np.repeat(task.wheel_limits[:, 1:], 3, axis=1)
        quantities = ("position", "velocity", "attitude_error", "angular_velocity", "wheel_momentum")
        self._free = np.stack([task.slides, task.slides, task.turns, task.turns, momentum > 0])
        self.names = tuple(f"{quantities[q]}[{i}].{'xyz'[axis]}" for q, i, axis in np.argwhere(self._free).tolist())
        size = 2 * min(body.coil.reach for body in task.bodies)
        scales = np.stack(np.broadcast_arrays(size, size / task.hold, 1.0, 1 / task.hold, momentum)) * self._free
        self.scales = scales[self._free]
        of_rotation = np.repeat(task.turns.any(axis=1), 9)
        self.packed_scales = np.concatenate([scales[:2].ravel(), of_rotation, scales[3:].ravel()])

    def unpack(self, packed: AnyArray) -> dict[str, AnyArray]:
        """The arrays of a `State`, for any batch axes."""
        fields = {}
        first = 0
        for name, own in FIELDS.items():
            shape = (len(self._task.bodies), *own)
            stop = first + math.prod(shape)
            fields[name] = packed[..., first:stop].reshape(*packed.shape[:-1], *shape)
            first = stop
        return fields

    def vector_of_packed(self, packed: AnyArray) -> AnyArray:
        fields = self.unpack(packed)
        rotation = fields["rotation"]
        turn = 0 * fields["position"]
        if self._task.turns.any():
            turn = to_turn(from_matrix(matvec(self._rotations[:, None], rotation)))
        wheel = matvec(rotation.mT, fields["wheel_momentum"])
        return self.vector(fields["position"], fields["velocity"], turn, fields["angular_velocity"], wheel)

    def vector(self, *quantities: AnyArray) -> AnyArray:
        """From the five quantities of `names`, each of which broadcasts to (..., n, 3)."""
        return picked(stack(quantities, axis=-3), self._free)

    def records(self, vector: AnyArray) -> AnyArray:
        whole = spread(vector, self._free)
        position, velocity, turn, spin, wheel = (whole[:, quantity] for quantity in range(len(self._free)))
        position = position + like(self._task.target * ~self._task.slides, vector)
        attitude = to_quaternion(turn, self._attitudes)
        fields = {"position": position, "velocity": velocity, "attitude": attitude, "spin": spin, "wheel": wheel}
        return as_records(STATE, fields)

    def packed_of_vector(self, vector: AnyArray) -> AnyArray:
        return self.packed(self.records(vector))

    def records_of_packed(self, packed: AnyArray) -> AnyArray:
        return self.records(self.vector_of_packed(packed))

    def packed(self, records: AnyArray) -> AnyArray:
        state = to_state(records, 0.0)
        sizes = {name: len(self._task.bodies) * math.prod(own) for name, own in FIELDS.items()}
        return join([getattr(state, name).reshape(len(state.position), size) for name, size in sizes.items()])
