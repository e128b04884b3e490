"""The observation: its entries, how they are written, and how to read them back in SI."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from magswarm_env.base.checks import Array, InputError, finite_array
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import quaternion, turn_between
from magswarm_env.loop.plant import edge_records, observed_rates
from magswarm_env.loop.rules import LoopModel
from magswarm_env.loop.target import EdgeTargets
from magswarm_env.normalisation import Normaliser
from magswarm_env.tasks import Task

_LIMIT = 20.0  # entries are clipped to this
_MOST_HOLDS = 2**23  # that an entry of 32 bits tells apart


class Estimate(NamedTuple):
    """An observation in SI units and the world frame. What cannot move is zero.

    Attributes:
        position_error: (..., edges, 3) each edge's second body less its first, less the target for that [m].
        velocity: (..., edges, 3) the rate of that [m/s].
        attitude_error: (..., n, 3) rotation vector from the target attitude to the body's [rad].
        angular_velocity: (..., n, 3) [rad/s].
        carrier_phase: (..., carriers) ωt at the start of the next hold, in (−π, π] [rad]. In orbit, instead, the phases
            of free motion in its plane and across it.
        separation: (..., edges, 3) each edge's second body less its first [m].
        wheel_momentum: (..., n, 3) in the body frames [N·m·s].
    """

    position_error: Array
    velocity: Array
    attitude_error: Array
    angular_velocity: Array
    carrier_phase: Array
    separation: Array
    wheel_momentum: Array

    @property
    def target_acceleration(self) -> Array | None:
        """(..., edges, 3) what each edge needs, beyond free motion, to stay on its target [m/s²].

        It is for the middle of the hold in which the next action takes effect. None without a `target_motion`.
        """
        return None


class _MovingEstimate(Estimate):
    """For a task with a `target_motion`. The acceleration is not an eighth item, since users unpack the seven."""

    _acceleration: Array

    def needing(self, acceleration: Array) -> Self:
        self._acceleration = acceleration
        return self

    @property
    def target_acceleration(self) -> Array:
        return self._acceleration

    def _replace(self, **changes: Array) -> Self:
        return super()._replace(**changes).needing(self._acceleration)


class _Group(NamedTuple):
    """Entries that come together: for each free axis of each edge or body, one of each quantity."""

    free: Array  # (edges or n, 3)
    quantities: tuple[str, ...]
    units: tuple[float | Array, ...]  # the value of each quantity that is observed as 1
    labels: list[str]  # of the edges or bodies


class ObservationLayout:
    """The entries of a task's observation.

    Attributes:
        names: One for each entry, such as "position_error[0-1].x". A task with a `target_motion` has a last one,
            "episode_phase", which is the time over the horizon.
        most_holds: The longest episode whose time that entry can tell; None without it.
    """

    def __init__(self, task: Task) -> None:
        edges = [f"{edge.first}-{edge.second}" for edge in task.edges]
        bodies = [str(i) for i in range(len(task.bodies))]
        wheels = np.repeat(task.wheel_limits[:, 1:], 3, axis=1)
        moving = ("centre_error", "drift_error") if task.normalisation else ("position_error", "velocity")
        self._groups = (
            _Group(task.edge_slides, moving, (task.length_scale, task.speed_scale), edges),
            _Group(task.turns, ("attitude_error", "angular_velocity"), (1.0, task.spin_scale), bodies),
            _Group(wheels > 0, ("wheel_momentum",), (wheels[wheels > 0],), bodies),
        )
        names = [
            f"{quantity}[{group.labels[i]}].{'xyz'[axis]}"
            for group in self._groups
            for i, axis in np.argwhere(group.free).tolist()
            for quantity in group.quantities
        ]
        phase = "orbit_phase" if task.orbit else "carrier_phase"
        count = len(observed_rates(task))
        names += [f"{phase}[{c}].{wave}" for c in range(count) for wave in ("sin", "cos")]
        self.most_holds = None
        if task.target_motion:
            names.append("episode_phase")
            self.most_holds = min(int(_LIMIT) * task.steps, _MOST_HOLDS)
        self.names = tuple(names)
        self._task = task
        self._targets = EdgeTargets(task)
        self._first_target = edge_records(task)["target"]
        self._normaliser = Normaliser(task) if task.normalisation else None

    def space(self) -> Box:
        """A new observation space."""
        return Box(-_LIMIT, _LIMIT, (len(self.names),), np.float32)

    def normalise(self, observation: Array, time: Array, info: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
        """For a normalised task: the ground `observation` at `time` in orbital coordinates, and `info` added to."""
        if self._normaliser is None:
            raise InputError("this task has no normalisation")
        shown, more = self._normaliser.forward(observation, time)
        if observation.ndim > 1:
            more |= {f"_{key}": np.ones(len(observation), bool) for key in more}
        return shown.clip(-_LIMIT, _LIMIT), info | more

    def decode(self, observation: ArrayLike) -> Estimate:
        """One observation, or a batch `(..., entries)`, in SI. A normalised one is mapped back to the ground."""
        rest = finite_array("observation", observation, (..., len(self.names)))
        if self._normaliser:
            rest = self._normaliser.backward(rest)
        parts = []
        for group in self._groups:
            stride = len(group.units)
            count = stride * np.count_nonzero(group.free)
            for first, unit in enumerate(group.units):
                parts.append(np.zeros(rest.shape[:-1] + group.free.shape))
                parts[-1][..., group.free] = rest[..., first:count:stride] * unit
            rest = rest[..., count:]
        error, velocity, attitude_error, spin, momentum = parts
        phase = np.arctan2(rest[..., :-1:2], rest[..., 1::2])
        task = self._task
        if task.target_motion:
            time = np.asarray(np.rint(rest[..., -1] * task.steps).clip(0) * task.hold)
            separation = error + self._targets.separation(time)
            estimate = _MovingEstimate(error, velocity, attitude_error, spin, phase, separation, momentum)
            return estimate.needing(self._targets.acceleration(np.asarray(time + (task.delay + 0.5) * task.hold)))
        separation = error + self._first_target
        if task.orbit and self._targets.sinusoid:  # free motion, whose phases are the ones observed
            separation += self._targets.sinusoid.swing(phase)
        return Estimate(error, velocity, attitude_error, spin, phase, separation, momentum)


@inline
def _write(out: Array, at: np.intp, value: float, rate: float) -> np.intp:
    out[at] = min(max(value, -_LIMIT), _LIMIT)
    out[at + 1] = min(max(rate, -_LIMIT), _LIMIT)
    return at + 2


@inline
def encode(
    out: Array, edge_estimates: Array, body_estimates: Array, states: Array, time: float, model: LoopModel
) -> None:
    """Write one lane's observation, in the order of `ObservationLayout.names`."""
    rule = model.rules[0]
    edges = model.edges
    bodies = model.bodies
    at = np.intp(0)
    for e in range(len(edges)):
        for axis in range(3):
            if edges[e].slides[axis] > 0.0:
                error = edge_estimates[e].offset[axis] - edges[e].target[axis]
                at = _write(out, at, error / rule.length_scale, edge_estimates[e].velocity[axis] / rule.speed_scale)
    for i in range(len(bodies)):
        if bodies[i].agility > 0.0:
            turn = turn_between(quaternion(model.attitudes[i]), quaternion(body_estimates[i].attitude))
            for axis in range(3):
                if bodies[i].turns[axis] > 0.0:
                    at = _write(out, at, turn[axis], body_estimates[i].spin[axis] / rule.spin_scale)
    for i in range(len(bodies)):
        for axis in range(3 if bodies[i].wheel > 0.0 else 0):
            out[at] = states[i].wheel[axis] / bodies[i].wheel
            at += 1
    for rate in model.phase_rates:
        at = _write(out, at, math.sin(rate * time), math.cos(rate * time))
    if rule.duration > 0.0:
        out[at] = time / rule.duration
