"""The linear form of one body's law, in the middle of a lattice, by central differences through its memory too."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from baselines.control.neighbourhood.pushing import Pushing
from baselines.inner import call_policy
from magswarm_env import AgentLayout, Task, parallel_vector_env
from magswarm_env.base.checks import Array, InputError, finite_array

_WAKING = 4  # holds at the target, in which the messages settle
_STEP = 1e-5  # of an entry of the observation or the memory


class BodyLaw(NamedTuple):
    """`(pushes, sent, memory) = matrix · (errors, rates, heard, memory)`. Each but the memory has a part for each slot.

    Errors are in m, rates in m/s, and pushes in m/s². Only memory that both hears and is heard is kept.

    Attributes:
        opposite: (slots,) the slot on the body's other side.
        messages: The numbers in one.
    """

    matrix: Array
    opposite: Array
    messages: int


def _leaves(memory: Any) -> Iterator[Array]:
    if isinstance(memory, np.ndarray) and memory.dtype.kind == "f":
        yield memory
    elif isinstance(memory, tuple | list | dict):
        for part in memory.values() if isinstance(memory, dict) else memory:
            yield from _leaves(part)
    elif not (memory is None or isinstance(memory, np.ndarray | int)):
        raise InputError(f"the policy's state must be made of NumPy's arrays, and has a {type(memory).__name__}")


def _mapped(memory: Any, change: Callable[[Array], Array]) -> Any:
    """With `change` made to each of its `_leaves`, in their order."""
    if isinstance(memory, dict):
        return {name: _mapped(part, change) for name, part in memory.items()}
    if isinstance(memory, tuple | list):
        return getattr(memory, "_make", type(memory))([_mapped(part, change) for part in memory])
    return change(memory) if any(True for _ in _leaves(memory)) else memory


def _flat(memory: Any, rows: int) -> Array:
    return np.hstack([np.zeros((rows, 0)), *(leaf.reshape(rows, -1) for leaf in _leaves(memory))])


def _moved(memory: Any, steps: Array) -> Any:
    """By `steps` (rows, entries)."""
    ends = np.cumsum([leaf.size // len(steps) for leaf in _leaves(memory)], dtype=int)
    parts = iter(np.split(steps, ends, axis=1))
    return _mapped(memory, lambda leaf: leaf + next(parts).reshape(leaf.shape))


def _linked(links: Array, first: Array) -> Array:
    """Which entries follow from the `first`, where `links[i, j]` says that i follows from j."""
    for _ in range(len(first)):
        first = first | links @ first
    return first


class _Middle:
    """A body whose neighbours are all on their targets, and say what it says."""

    def __init__(self, law: Pushing, task: Task) -> None:
        self._law = law
        self.layout = layout = AgentLayout(task, messages=law.messages)
        seen = parallel_vector_env(task, 1, messages=law.messages).reset(seed=0)[0][0].astype(float)
        self._seen = seen[seen[:, layout.entries("present")].sum(axis=(1, 2)).argmax()]
        apart = self._seen[layout.entries("separation")]
        self.opposite = (apart @ apart.T).argmin(axis=1)
        names = ["position_error", "velocity", *["message"] * bool(law.messages)]
        self.inputs = np.concatenate([layout.entries(name).ravel() for name in names])
        self._seen[self.inputs] = 0.0

    def __call__(self, seen: Array, memory: Any, fresh: bool = False) -> tuple[Array, Any]:
        answer, memory = call_policy(self._law.policy, seen, memory, np.full(len(seen), fresh))
        return finite_array(
            "the policy's action", answer, (len(seen), self.layout.slots * (3 + self._law.messages))
        ), memory

    def awake(self, rows: int) -> tuple[Array, Any]:
        """So many copies of its observation and its memory."""
        layout, memory = self.layout, None
        seen = np.tile(self._seen, (rows, 1))
        for hold in range(_WAKING):
            answer, memory = self(seen.copy(), memory, hold == 0)
            if layout.messages:
                seen[:, layout.entries("heard")] = 1.0
                sent = answer[:, -layout.sent_size :].reshape(rows, layout.slots, -1)
                seen[:, layout.entries("message")] = sent[:, self.opposite]
        return seen, memory


def body_law(law: Pushing, task: Task) -> BodyLaw:
    """For a lattice in which some body has four neighbours."""
    body = _Middle(law, task)
    inputs, forces = len(body.inputs), 3 * body.layout.slots
    count = inputs + _flat(body.awake(1)[1], 1).size
    steps = _STEP * np.vstack([np.eye(count), -np.eye(count)])
    seen, memory = body.awake(2 * count)
    seen[:, body.inputs] += steps[:, :inputs]
    answer, memory = body(seen, _moved(memory, steps[:, inputs:]))
    above, below = np.split(np.hstack([answer, _flat(memory, 2 * count)]), 2)
    matrix = (above - below).T / (2 * _STEP)
    matrix[:forces] *= law.unit
    matrix[:, : 2 * forces] /= np.repeat([task.length_scale, task.speed_scale], forces)
    outputs = answer.shape[1]
    links = matrix[outputs:, inputs:] != 0
    hears = _linked(links, matrix[outputs:, :inputs].any(axis=1))
    kept = hears & _linked(links.T, matrix[:outputs, inputs:].any(axis=0))
    matrix = matrix[np.r_[np.ones(outputs, bool), kept]][:, np.r_[np.ones(inputs, bool), kept]]
    return BodyLaw(matrix, body.opposite, law.messages)
