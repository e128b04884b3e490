"""A task as many small problems, one for each axis, so that one network serves them all at any number of bodies."""

from typing import NamedTuple

import numpy as np

from baselines.rl.acceleration import acceleration_units
from magswarm_env import AgentLayout, Estimate, ObservationLayout, Task
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import cross, to_matrix, to_quaternion

_OF_AN_AXIS = ("fine", "coarse", "smooth", "context", "nutating")
# Each changes sign with the axis, so a network without biases treats both directions alike and is idle at the target.
# An axis fills the half of its own kind.
FEATURES = tuple(
    f"{kind}.{name}"
    for kind in ("position", "attitude")
    for name in (*(f"{view}_{part}" for view in _OF_AN_AXIS for part in ("error", "rate")), "integral")
)
MESSAGE = 6  # numbers: the mean of the sender's edges' errors, and of their rates
_FINE = np.array([1 / 4, 1 / 4])  # of an error and of its rate
_COARSE = _FINE / 12
_PACE = 0.25  # of the estimator's bandwidth: a rate of 1 covers a tolerance at that pace
_SMOOTHING = 1.0  # the bandwidth of the smooth features, over that pace
_LEAK = 0.3  # of an edge's integral on a lattice, likewise
_FEEDFORWARD = 4.0  # actions, up to which that is nearly linear
_CROWDED = 0.04  # [m] the gap from which a body is felt


def _squashed(values: Array) -> Array:
    """Pairs (..., 2) keep their ratio, so that what is learned of it near the target also holds far from there."""
    return values / np.sqrt(1 + values[..., :1] ** 2 + values[..., 1:] ** 2)


class Axes(NamedTuple):
    """What is known of each axis. `motion` and `context` are (lanes, axes, 2), and `nutation` is (lanes, axes).

    Attributes:
        motion: The error in tolerances, and its rate in tolerances at the `_PACE`.
        context: Two figures on how others bear on it.
        nutation: How far an attitude nutates in a hold [rad]. It is zero for a position.
    """

    motion: Array
    context: Array
    nutation: Array


class AxisFeatures:
    """The `FEATURES` of axes, of which `is_attitude` (axes,) tells the kind.

    An integral makes the long modes of a large lattice unstable. So there an edge has one only against the steady loads
    of a true orbit, and it leaks.
    """

    def __init__(self, task: Task, is_attitude: Array) -> None:
        sensors = task.sensors
        self._is_attitude = is_attitude
        tolerance = np.where(is_attitude, task.attitude_tolerance, task.position_tolerance)
        pace = _PACE * np.where(is_attitude, sensors.attitude_bandwidth, sensors.position_bandwidth)
        self.scale = 1 / np.column_stack([tolerance, tolerance * pace])
        self._smoothing = 1 - np.exp(-_SMOOTHING * pace * task.hold)[:, None]
        # What a moving target asks for must be passed on to within a few per cent, so it is hardly squashed.
        self._context_range = np.where(is_attitude | (task.target_motion is None), 1.0, _FEEDFORWARD)[:, None]
        of_lattice = task.is_lattice & ~is_attitude
        self._integral_gain = 0.6 * pace * task.hold * (~of_lattice | bool(task.true_orbit))
        self._kept = np.exp(-_LEAK * pace * task.hold * of_lattice)

    def views(self, motion: Array) -> Array:
        """(..., 4) the fine and the coarse one."""
        return np.concatenate([_squashed(motion * _FINE), _squashed(motion * _COARSE)], axis=-1)

    def __call__(self, axes: Axes, state: Array | None, fresh: Array) -> tuple[Array, Array]:
        """(lanes × axes, features), and the next `state`."""
        views = self.views(axes.motion)
        last = np.zeros((*views.shape[:2], 3)) if state is None else state * ~fresh[:, None, None]
        smooth = last[..., :2] + self._smoothing * (views[..., :2] - last[..., :2])
        error = axes.motion[..., 0] * _FINE[0]
        near = 1 / (1 + error**4)  # far from the target it is forgotten, so that the approach does not wind it up
        integral = (near * (self._kept * last[..., 2] + self._integral_gain * error)).clip(-1, 1)
        nutating = axes.nutation[..., None] * (views[..., :2] + views[..., 2:])
        context = self._context_range * _squashed(axes.context / self._context_range)
        own = np.dstack([views, smooth, context, nutating, integral]).astype(np.float32)
        features = np.dstack([own * ~self._is_attitude[:, None], own * self._is_attitude[:, None]])
        return features.reshape(-1, len(FEATURES)), np.dstack([smooth, integral])


def _nutation(task: Task, attitude: Array, turn: Array, stored: Array) -> Array:
    """(..., 3) how the wheels' `stored` momentum turns a body's spin in a hold, in the world frame [rad]."""
    return np.matvec(to_matrix(to_quaternion(turn, attitude)), stored) * task.hold / task.inertia.mean()


def _attitude_axes(motion: Array, nutation: Array) -> Axes:
    """For `motion` (..., 3, 2), and with its shape."""
    context = cross(nutation[..., None, :], (motion * _FINE).mT).mT
    return Axes(motion, context, np.linalg.norm(nutation, axis=-1, keepdims=True).repeat(3, axis=-1))


class GroupAxes:
    """The axes of the level "acceleration", from the whole observation.

    A position's context is how the keep-out spheres press on it and how fast that grows, or else, if the target moves,
    the acceleration that this takes.

    Attributes:
        layout: Of the observation.
        count: Of the axes.
        features: Theirs.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self.layout = ObservationLayout(task)
        self._coordinates = coordinates = Coordinates.of_edges(task)
        self._attitudes = target_attitudes(task)
        self._units = acceleration_units(task)
        self.count = coordinates.size
        self.features = AxisFeatures(task, ~coordinates.is_position)

    def _crowding(self, seen: Estimate) -> Array:
        """(lanes, edges, 3, 2) each near body's push on an edge, and that times the speed at which it closes."""
        task, coordinates = self._task, self._coordinates
        still = 0 * seen.attitude_error
        moved, speed = (coordinates.displacements(coordinates.flat(each, still)) for each in seen[:2])
        apart = (task.target + moved)[:, :, None] - (task.target + moved)[:, None]
        distance = np.linalg.norm(apart, axis=-1)
        hulls = np.array([body.hull for body in task.bodies])
        contact = hulls[:, None] + hulls
        reach = np.minimum(np.linalg.norm(task.target[:, None] - task.target, axis=-1) - contact, 2 * _CROWDED)
        nearness = (1 - (distance - contact) / reach.clip(1e-9)).clip(0, 1) * (distance > 0)
        away = apart / distance.clip(1e-9)[..., None]
        closing = -np.vecdot(away, speed[:, :, None] - speed[:, None]) * self.features.scale[0, 1] * _FINE[1]
        pushes = (np.vecmat(weight, away) for weight in (2 * nearness, nearness * closing))
        return np.stack([coordinates.across(push) for push in pushes], axis=-1)

    def _context(self, seen: Estimate) -> Array:
        if seen.target_acceleration is not None:
            return np.stack([seen.target_acceleration / self._units[0], 0 * seen.velocity], axis=-1)
        return np.zeros((*seen.velocity.shape, 2)) if self._task.is_lattice else self._crowding(seen)

    def __call__(self, observation: Array, state: Array | None, fresh: Array) -> tuple[Array, Array]:
        """See `AxisFeatures`."""
        task = self._task
        seen = self.layout.decode(observation)
        edges = np.stack([seen.position_error, seen.velocity], axis=-1) * self.features.scale[0]
        of_edges = Axes(edges, self._context(seen), np.zeros(seen.velocity.shape))
        bodies = np.stack([seen.attitude_error, seen.angular_velocity], axis=-1) * self.features.scale[-1]
        of_bodies = _attitude_axes(bodies, _nutation(task, self._attitudes, seen.attitude_error, seen.wheel_momentum))
        axes = Axes._make(np.hstack(both)[:, self._coordinates.free] for both in zip(of_edges, of_bodies, strict=True))
        return self.features(axes, state, fresh)


class BodyAxes:
    """The axes of one body at the level "edge-wrench": three for each slot, and its attitude's. Lanes are bodies.

    An edge's context is its far end's message less its own, which tells a short mode of the lattice from a long one.

    Attributes:
        layout, count, features: As for `GroupAxes`.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self.layout = layout = AgentLayout(task, messages=MESSAGE)
        self._entries = {name: layout.entries(name) for name in layout.quantities}
        self._slots = layout.slots
        self._attitude = target_attitudes(task)[0]
        self.count = 3 * (layout.slots + bool(task.turns.any()))
        self.features = AxisFeatures(task, np.arange(self.count) >= 3 * layout.slots)

    def _seen(self, observation: Array, *quantities: str) -> Array:
        return np.stack([observation[:, self._entries[name]] for name in quantities], axis=-1).astype(float)

    def _edges(self, observation: Array) -> tuple[Array, Array]:
        """The slots' motion (bodies, slots, 3, 2), and the message (bodies, 3, 2) that sums it up."""
        scales = np.array([self._task.length_scale, self._task.speed_scale]) * self.features.scale[0]
        motion = self._seen(observation, "position_error", "velocity") * scales
        neighbours = self._seen(observation, "present").sum(axis=1).clip(1)
        return motion, _squashed(motion.sum(axis=1) / neighbours * _FINE)

    def __call__(self, observation: Array, state: Array | None, fresh: Array) -> tuple[Array, Array]:
        """See `AxisFeatures`."""
        task = self._task
        motion, own = self._edges(observation)
        told = self._seen(observation, "message").reshape(motion.shape)
        context = self._seen(observation, "heard") * (own[:, None] - told)
        axes = Axes(motion, context, np.zeros(motion.shape[:-1]))
        if task.turns.any():
            turning = self._seen(observation, "attitude_error", "angular_velocity")[:, None] * [1.0, task.spin_scale]
            stored = self._seen(observation, "wheel_momentum").mT * task.wheel_limits[0, 1]
            nutation = _nutation(task, self._attitude, turning[..., 0], stored)
            of_attitude = _attitude_axes(turning * self.features.scale[-1], nutation)
            axes = Axes._make(map(np.hstack, zip(axes, of_attitude, strict=True)))
        return self.features(
            Axes._make(part.reshape(len(own), self.count, *part.shape[3:]) for part in axes), state, fresh
        )

    def action(self, observation: Array, outputs: Array) -> Array:
        """The bodies' actions with their messages, from the network's `outputs` (bodies × axes, 1)."""
        message = self._edges(observation)[1].reshape(len(observation), MESSAGE)
        return np.hstack([outputs.reshape(len(observation), -1), np.tile(message, self._slots)])
