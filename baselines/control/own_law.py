"""A user's law on the free coordinates, put on an allocator and a coil model."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CoilModel
from baselines.control.controller import Actuator
from baselines.control.coordinates import Coordinates
from baselines.policy import StateSpace, with_memory
from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array, InputError, finite_array

# From the errors, their rates and the memory, to the accelerations and the next memory. Each is (lanes, ...).
OwnLaw = Callable[[Array, Array, Array], tuple[ArrayLike, ArrayLike]]


class OwnController:
    """See `Policy`. Its `state` is the law's memory, (lanes, `memory`), which starts as zeros.

    Attributes:
        coil_model: What it allocates on.
    """

    def __init__(self, task: Task, law: OwnLaw, memory: int, allocator: PairAllocator, model: CoilModel) -> None:
        self.coil_model = model
        self._law = law
        self._memory = memory
        self._actuator = Actuator(task, allocator, model, local=False)
        self._coordinates = Coordinates(task)
        self._layout = ObservationLayout(task)

    def predict(
        self,
        observation: ArrayLike,
        state: ArrayLike | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Array]:
        """See `Policy`."""
        (shape, batch, _), memory = with_memory(observation, self._layout, self._memory, state, episode_start)
        seen = self._layout.decode(batch)
        coordinates = self._coordinates
        answer = self._law(coordinates.errors(seen), coordinates.rates(seen), memory)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise InputError(f"the law must return (accelerations, memory), got {type(answer).__name__}")
        command = finite_array("the law's accelerations", answer[0], (len(batch), coordinates.count))
        memory = finite_array("the law's memory", answer[1], memory.shape)
        return self._actuator(seen, coordinates.spread(command)).action.reshape(*shape, -1), memory


def _times(matrix: Array, vectors: Array) -> Array:
    """Unlike `matmul`, it sums in an order that does not depend on the batch."""
    return np.ascontiguousarray(vectors[:, None] * matrix).sum(axis=2)


class LinearController(OwnController):
    """It follows `state_space`, and has that as an attribute. Nothing stops its memory from winding up."""

    def __init__(self, task: Task, state_space: StateSpace, allocator: PairAllocator, model: CoilModel) -> None:
        if len(state_space.D) != (count := Coordinates(task).count):
            raise InputError(f"the law is for {len(state_space.D)} coordinates, and {task.name} has {count}")
        self.state_space = state_space
        super().__init__(task, self._follow, len(state_space.A), allocator, model)

    def _follow(self, error: Array, rate: Array, memory: Array) -> tuple[Array, Array]:
        law = self.state_space
        seen = np.hstack([error, rate])
        return _times(law.C, memory) + _times(law.D, seen), _times(law.A, memory) + _times(law.B, seen)
