"""The observation: its entries, how they are written, and how to read them back in SI."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from magswarm_env._checks import Array, finite_array
from magswarm_env._jit import inline
from magswarm_env.physics._vectors import quaternion, turn_between
from magswarm_env.tasks import Task

_LIMIT = 20.0  # entries are clipped to this


class Estimate(NamedTuple):
    """An observation in SI units and the world frame. What cannot move is zero.

    Attributes:
        position_error: (..., edges, 3) each edge's second body less its first, less the target for that [m].
        velocity: (..., edges, 3) the rate of that [m/s].
        attitude_error: (..., n, 3) rotation vector from the target attitude to the body's [rad].
        angular_velocity: (..., n, 3) [rad/s].
        carrier_phase: (..., carriers) ωt at the start of the next hold, in (−π, π] [rad].
    """

    position_error: Array
    velocity: Array
    attitude_error: Array
    angular_velocity: Array
    carrier_phase: Array


class ObservationLayout:
    """The entries of a task's observation.

    Attributes:
        names: One for each entry, such as "position_error[0-1].x".
    """

    def __init__(self, task: Task) -> None:
        edges = [f"{edge.first}-{edge.second}" for edge in task.edges]
        bodies = [str(i) for i in range(len(task.bodies))]
        self._groups = (
            (task.edge_slides, ("position_error", "velocity"), (task.length_scale, task.speed_scale), edges),
            (task.turns, ("attitude_error", "angular_velocity"), (1.0, task.spin_scale), bodies),
        )
        moving = [
            f"{quantity}[{labels[i]}].{'xyz'[axis]}"
            for free, quantities, _, labels in self._groups
            for i, axis in np.argwhere(free)
            for quantity in quantities
        ]
        phases = [f"carrier_phase[{c}].{wave}" for c in range(len(task.carriers)) for wave in ("sin", "cos")]
        self.names = (*moving, *phases)

    def space(self) -> Box:
        """A new observation space."""
        return Box(-_LIMIT, _LIMIT, (len(self.names),), np.float32)

    def decode(self, observation: ArrayLike) -> Estimate:
        """One observation, or a batch `(..., entries)`, in SI."""
        rest = finite_array("observation", observation, (..., len(self.names)))
        parts = []
        for free, _, units, _ in self._groups:
            count = 2 * np.count_nonzero(free)
            for first, unit in enumerate(units):
                parts.append(np.zeros(rest.shape[:-1] + free.shape))
                parts[-1][..., free] = rest[..., first:count:2] * unit
            rest = rest[..., count:]
        return Estimate._make([*parts, np.arctan2(rest[..., ::2], rest[..., 1::2])])


@inline
def _write(out: Array, at: Any, value: float, rate: float) -> Any:
    out[at], out[at + 1] = min(max(value, -_LIMIT), _LIMIT), min(max(rate, -_LIMIT), _LIMIT)
    return at + 2


@inline
def encode(out: Array, edge_estimates: Array, body_estimates: Array, time: float, model: Any) -> None:
    """Write one lane's observation, in the order of `ObservationLayout.names`."""
    rules, edges, bodies, targets, _, carriers = model
    rule, at = rules[0], np.intp(0)
    for e in range(len(edges)):
        for axis in range(3):
            if edges[e].slides[axis] > 0.0:
                error = edge_estimates[e].offset[axis] - edges[e].target[axis]
                at = _write(out, at, error / rule.length_scale, edge_estimates[e].velocity[axis] / rule.speed_scale)
    for i in range(len(bodies)):
        if bodies[i].agility > 0.0:
            turn = turn_between(quaternion(targets[i]), quaternion(body_estimates[i].attitude))
            for axis in range(3):
                if bodies[i].turns[axis] > 0.0:
                    at = _write(out, at, turn[axis], body_estimates[i].spin[axis] / rule.spin_scale)
    for c in range(len(carriers)):
        at = _write(out, at, math.sin(carriers[c] * time), math.cos(carriers[c] * time))
