"""The observation: its entries, how they are written, and how to read them back in SI."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from magswarm_env.base.arrays import spread
from magswarm_env.base.checks import Array, InputError, choose, finite_array
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import quaternion, turn_between
from magswarm_env.loop.estimate import Estimate as Estimate
from magswarm_env.loop.housekeeping import Housekeeping, housekeeping_names
from magswarm_env.loop.plant import edge_records, observed_rates
from magswarm_env.loop.readings import LIMIT, OBSERVE, Observe, ReadingColumns, Readings, reading_names
from magswarm_env.loop.rules import LoopModel
from magswarm_env.loop.target import EdgeTargets
from magswarm_env.normalisation import Normaliser
from magswarm_env.tasks import Task
from magswarm_env.tasks.targets.motion import Sinusoid

_MOST_HOLDS = 2**23  # that an entry of 32 bits tells apart


class _Group(NamedTuple):
    """Entries that come together: for each free axis of each edge or body, one of each quantity."""

    free: Array  # (edges or n, 3)
    quantities: tuple[str, ...]
    units: tuple[float | Array, ...]  # the value of each quantity that is observed as 1
    labels: list[str]  # of the edges or bodies


class ObservationLayout:
    """The entries of a task's observation: the estimates, and with `observe="raw"` the `Readings` after them.

    Attributes:
        names: One for each entry, such as "position_error[0-1].x". A task with a `target_motion` ends its
            estimates with "episode_phase", which is the time over the horizon.
        observe: "estimates" or "raw".
        estimated: How many entries the estimates take. They come first, and are the same in both forms.
        most_holds: The longest episode whose time that entry can tell; None without it.
        housekeeping: The entries for batteries and the Earth's field, which come before the phases; None without any.
    """

    def __init__(self, task: Task, observe: Observe = "estimates") -> None:
        choose("observe", observe, OBSERVE)
        self.observe = observe
        edges = [f"{edge.first}-{edge.second}" for edge in task.edges]
        bodies = [str(i) for i in range(len(task.bodies))]
        wheels = np.repeat(task.wheel_limits[:, 1:], 3, axis=1)
        moving = ("centre_error", "drift_error") if task.normalisation else ("position_error", "velocity")
        self._groups: tuple[_Group, ...] = (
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
        self.housekeeping = Housekeeping(task, len(names)) if housekeeping_names(task) else None
        names += housekeeping_names(task)
        phase = "orbit_phase" if task.orbit else "carrier_phase"
        count = len(observed_rates(task))
        names += [f"{phase}[{c}].{wave}" for c in range(count) for wave in ("sin", "cos")]
        self.most_holds = None
        if task.target_motion:
            names.append("episode_phase")
            self.most_holds = min(int(LIMIT) * task.steps, _MOST_HOLDS)
        self._estimate_names = tuple(names)
        self._task = task
        self.names = self._raw_names if observe == "raw" else self._estimate_names
        self.estimated = len(names)
        self._targets = EdgeTargets(task)
        self._first_target = edge_records(task)["target"]
        self._normaliser = Normaliser(task) if task.normalisation else None
        # Free motion in orbit, whose phases are the ones observed.
        self._free_swing = self._targets.sinusoid if task.orbit and not task.target_motion else None

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if "_edges" in attributes:  # as the first release pickled it, without its task
            edges = attributes["_edges"]
            self.observe = "estimates"
            self.estimated = len(self.names)
            self.most_holds = self.housekeeping = None
            self._raw_names = self.names
            self._groups = tuple(map(_Group._make, self._groups))
            self._first_target = edges["target"]
            self._free_swing = Sinusoid(edges["sine"], edges["cosine"], 0.0, 0.0) if attributes["_orbiting"] else None

    @functools.cached_property
    def _raw_names(self) -> tuple[str, ...]:
        return *self._estimate_names, *reading_names(self._task)

    @functools.cached_property
    def _columns(self) -> ReadingColumns:
        return ReadingColumns.of(self._raw_names)

    def _checked(self, observation: ArrayLike, observe: Observe) -> Array:
        """The entries of the form `observe`, from an observation of either width that has them."""
        try:
            width = np.shape(observation)[-1:]
        except ValueError:  # ragged, which `finite_array` puts into words
            width = ()
        if width == (self.estimated,):
            if observe == "raw":
                raise InputError('this observation has no raw readings: make the env with observe="raw"')
            return finite_array("observation", observation, (..., self.estimated))
        raw = observe == "raw" or width == (len(self._raw_names),)
        whole = finite_array("observation", observation, (..., len(self._raw_names if raw else self.names)))
        return whole if observe == "raw" else whole[..., : self.estimated]

    def select(self, observation: ArrayLike) -> Array:
        """This layout's entries of one observation or a batch, checked, as float64. A raw one has those of both."""
        return self._checked(observation, self.observe)

    def space(self) -> Box:
        """A new observation space."""
        return Box(-LIMIT, LIMIT, (len(self.names),), np.float32)

    def normalise(self, observation: Array, time: Array, info: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
        """For a normalised task: the ground `observation` at `time` in orbital coordinates, and `info` added to."""
        if self._normaliser is None:
            raise InputError("this task has no normalisation")
        shown, more = self._normaliser.forward(observation[..., : self.estimated], time)
        if observation.shape[-1] > self.estimated:  # readings stay as the sensors gave them
            shown = np.concatenate([shown, observation[..., self.estimated :]], axis=-1)
        if observation.ndim > 1:
            more |= {f"_{key}": np.ones(len(observation), bool) for key in more}
        return shown.clip(-LIMIT, LIMIT), info | more

    def decode(self, observation: ArrayLike) -> Estimate:
        """The estimates in one observation or a batch, raw or not, in SI. Normalised ones are mapped to the ground."""
        rest = estimates = self._checked(observation, "estimates")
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
        acceleration = charge = field = None
        if self.housekeeping:
            charge, field = self.housekeeping.decode(estimates)
            rest = rest[..., self.housekeeping.count :]
        phase = np.arctan2(rest[..., :-1:2], rest[..., 1::2])
        if self.most_holds:  # the target has a motion of its own
            task = self._task
            time = self._time(rest[..., -1])
            separation = error + self._targets.separation(time)
            acceleration = self._targets.acceleration(np.asarray(time + (task.delay + 0.5) * task.hold))
        else:
            separation = error + self._first_target
        if self._free_swing:
            separation += self._free_swing.swing(phase)
        fields = error, velocity, attitude_error, spin, phase, separation, momentum
        if self.most_holds or self.housekeeping:
            return Estimate(*fields, target_acceleration=acceleration, charge=charge, earth_field=field)
        return Estimate(*fields)

    def _time(self, episode_phase: Array) -> Array:
        """The time [s] that an "episode_phase" entry stands for."""
        return np.asarray(np.rint(episode_phase * self._task.steps).clip(0) * self._task.hold)

    def readings(self, observation: ArrayLike) -> Readings:
        """The readings in one raw observation or a batch, in SI. They are never normalised."""
        whole = self._checked(observation, "raw")
        task = self._task
        columns = self._columns
        ranged = np.asarray(task.edge_slides.any(axis=1))
        marked = np.asarray(task.turns.any(axis=1))
        error = spread(whole[..., columns.range_error] * task.length_scale, task.edge_slides)
        age = spread(whole[..., columns.range_age] * task.hold, ranged)
        return Readings(
            position_error=error,
            separation=error + self._first_target + self._swing_when_read(whole[..., : self.estimated], age),
            range_age=age,
            range_seen=spread(whole[..., columns.range_seen], ranged) > 0.5,
            attitude_error=spread(whole[..., columns.marker_error], task.turns),
            marker_seen=spread(whole[..., columns.marker_seen], marked) > 0.5,
            last_action=whole[..., columns.last_action],
        )

    def _swing_when_read(self, estimates: Array, age: Array) -> Array | float:
        """(..., edges, 3) how far each edge's target had moved since time zero, `age` (..., edges) ago [m]."""
        task = self._task
        sinusoid = self._targets.sinusoid
        if not (task.target_motion or task.orbit):
            return 0.0
        if not sinusoid:
            swings = self._targets.sample(self._time(estimates[..., -1]).ravel(), age.reshape(-1, age.shape[-1]))
            return swings["when_read"].reshape(*age.shape, 3)
        rates = np.array([sinusoid.in_plane, sinusoid.across])
        if task.target_motion:
            phase = self._time(estimates[..., -1])[..., None] * rates
        else:  # free motion, whose phases are the ones observed
            phase = np.arctan2(estimates[..., -4::2], estimates[..., -3::2])
        angle = (phase[..., None, :] - rates * age[..., None])[..., [0, 0, 1]]
        return sinusoid.sine * np.sin(angle) + sinusoid.cosine * (np.cos(angle) - 1)


@inline
def _write(out: Array, at: np.intp, value: float, rate: float) -> np.intp:
    out[at] = min(max(value, -LIMIT), LIMIT)
    out[at + 1] = min(max(rate, -LIMIT), LIMIT)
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
    at += rule.housekeeping
    for rate in model.phase_rates:
        at = _write(out, at, math.sin(rate * time), math.cos(rate * time))
    if rule.duration > 0.0:
        out[at] = time / rule.duration
