"""What stands between a learner and an env: the level of its actions, and the features that it sees.

Each piece is a function of a batch with its memory in `state`, so that a wrapper and a stored agent share it.
"""

from typing import Any, Protocol

import numpy as np

import baselines
from baselines.allocation.barrier import solve_pairs
from baselines.allocation.inverse import invert
from baselines.allocation.noda import shipped_noda
from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import coil_model
from baselines.control.controller import Actuator
from baselines.control.law import TrackingLaw, free_coordinates
from baselines.control.local_laws import is_lattice
from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array, choose, positive_number

LEVELS = ("amplitude", "wrench", "residual")


class Level(Protocol):
    """Turns a learner's actions (lanes, `size`), each within ±1, into the env's."""

    size: int

    def __call__(self, observation: Array, action: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        """The env's action and the next `state`. `fresh` marks lanes whose episode starts."""


class Amplitude:
    """The env's own action."""

    def __init__(self, task: Task) -> None:
        self.size = task.action_size

    def __call__(self, observation: Array, action: Array, state: Any, fresh: Array) -> tuple[Array, None]:
        return action, None


class Wrench:
    """Force over mass on each free axis of each edge, then torque over inertia on each free axis of each body.

    Attributes:
        units: (size,) what an action of 1 asks for [m/s², rad/s²; N·m for a wheel]: as much as the tracking law asks
            for at an observed error of 1.
    """

    def __init__(self, task: Task, allocator: str = "noda", model: Any = "learned") -> None:
        allocators: dict[str, PairAllocator] = {"noda": shipped_noda(), "inverse": invert, "optimal": solve_pairs}
        law, self._free, edges = TrackingLaw(task), free_coordinates(task), len(task.edges)
        units = law.contraction * law.convergence
        units[:edges] *= task.length_scale
        units[-len(task.bodies) :] = task.wheel_limits[:, :1]
        self.units, self.size = np.broadcast_to(units, self._free.shape)[self._free], int(self._free.sum())
        chosen = allocators[choose("allocator", allocator, allocators)]
        self._layout, self._actuator = (
            ObservationLayout(task),
            Actuator(task, chosen, coil_model(model), is_lattice(task)),
        )

    def __call__(self, observation: Array, action: Array, state: Any, fresh: Array) -> tuple[Array, None]:
        wanted = np.zeros((len(action), *self._free.shape))
        wanted[:, self._free] = np.clip(action, -1, 1) * self.units
        return self._actuator(self._layout.decode(observation), wanted)[0], None


class Residual:
    """A baseline's action, plus `scale` times the learner's."""

    def __init__(self, task: Task, baseline: Any = "noda-mmh", scale: float = 0.1) -> None:
        self._baseline = baselines.make(baseline, task) if isinstance(baseline, str) else baseline
        self.size, self._scale = task.action_size, positive_number("scale", scale)

    def __call__(self, observation: Array, action: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        base, state = self._baseline.predict(observation, state, fresh)
        return np.clip(base + self._scale * np.clip(action, -1, 1), -1, 1).astype(np.float32), state


def make_level(name: str, task: Task) -> Level:
    """One of `LEVELS`, with its defaults."""
    kinds: dict[str, Any] = dict(zip(LEVELS, (Amplitude, Wrench, Residual), strict=True))
    return kinds[choose("action level", name, LEVELS)](task)


class Features:
    """The observation within ±5, and for each error a fine view of it, of its rate, and its integral, each within ±1.

    An error of one tolerance is 0.02 in the observation, which a network learns late; and without the integral, a
    policy that has no memory cannot cancel a slope. The scales are fixed by the task, so there are no statistics to
    store.
    """

    def __init__(self, task: Task) -> None:
        names, edges = ObservationLayout(task).names, int(task.edge_slides.sum())
        counts = edges, int(task.turns.sum())
        self._errors = 2 * sum(counts)
        tolerance = np.repeat([task.position_tolerance, task.attitude_tolerance], counts)
        rate = 0.25 * np.repeat([task.sensors.position_bandwidth, task.sensors.attitude_bandwidth], counts)
        observed = np.repeat([[task.length_scale, task.speed_scale], [1.0, task.spin_scale]], counts, axis=0)
        self._gain = (observed / (4 * np.column_stack([tolerance, 2 * tolerance * rate]))).ravel()
        self._step, self.size = 0.6 * rate * task.hold, len(names) + 3 * sum(counts)

    def __call__(self, observation: Array, state: Array | None, fresh: Array) -> tuple[Array, Array]:
        """Features (lanes, size) and the next `state`, which is the integral."""
        scaled = observation[:, : self._errors] * self._gain
        error = scaled[:, ::2]
        # Far from the target the integrand fades, so that the approach does not wind the integral up.
        integral = (0.0 if state is None else state * ~fresh[:, None]) + self._step * error / (1 + 0.25 * error * error)
        integral = integral.clip(-1, 1)
        seen = np.hstack([observation.clip(-5, 5), scaled / np.sqrt(1 + scaled * scaled), integral])
        return seen.astype(np.float32), integral
