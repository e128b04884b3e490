"""A task's physics on the integrator's records. Nothing is checked, so that a controller can call it in every hold."""

import functools
from typing import NamedTuple

import numpy as np

from magswarm_env.base.arrays import AnyArray, as_records, namespace
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.dynamics.forms import CoilRig, coil_rig
from magswarm_env.loop.battery import Batteries
from magswarm_env.loop.drive import ActionMap, drive, drive_table
from magswarm_env.loop.plant import pair_records
from magswarm_env.loop.power import PowerMeter, wave_overlaps
from magswarm_env.physics.forces import later
from magswarm_env.physics.rigid import DRAWN
from magswarm_env.simulator.disturbances import conditions_of_hold
from magswarm_env.simulator.draws import Draws
from magswarm_env.simulator.integrator import Integrator, RigRecords, rig_of
from magswarm_env.simulator.scenario import scenario_ranges
from magswarm_env.tasks import Task
from magswarm_env.tasks.disturbances import DISTURBANCE_KINDS
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance

_HEAVY = 2.0**100  # [kg] and [kg·m²]
_POSES = 32  # at which the wrench is taken through a hold


def _is_known(disturbance: Disturbance, task: Task) -> bool:
    return disturbance.is_typical_at_middle or not any(np.any(draw.spread) for draw in disturbance.draws(task).values())


def _gauge_rig(task: Task) -> RigRecords:
    """The same coils on free bodies too heavy to move, whose momentum therefore measures the wrench at one pose."""
    rig = rig_of(task, False)
    bodies = rig.bodies.copy()
    bodies["slides"] = 1.0
    bodies["turns"] = 1.0
    bodies["inertia"] = np.eye(3) * _HEAVY
    bodies["mobility"] = np.eye(3) / _HEAVY
    bodies["agility"] = 1 / _HEAVY
    bodies["drag"] = 0.0
    bodies["wheel"] = 0.0
    no_hulls = np.zeros(len(bodies))
    if rig.hulls is not None:
        return rig._replace(bodies=bodies, hulls=no_hulls, orbit=None)
    j, k = np.tril_indices(len(bodies), -1)
    return rig._replace(pairs=pair_records(j, k, no_hulls), bodies=bodies, orbit=None)


class HoldStart(NamedTuple):
    """A batch at the start of a hold."""

    states: AnyArray  # (lanes, n) `STATE`
    time: Array  # (lanes,) [s]
    drawn: Array  # (lanes, n) `DRAWN`, before the task's known disturbances act
    charge: Array | None  # (lanes, n) [J]; None without batteries


class _Hold(NamedTuple):
    """What the integrator takes, and the `charge` that is left after the hold."""

    steps: Array
    amplitudes: Array
    drawn: Array
    charge: Array | None


class Dynamics:
    """`states` are (lanes, n) `STATE`, `drawn` (lanes, n) `DRAWN` and `action` (lanes, entries).

    Attributes:
        actions: Where an action's entries go.
        nominal: (n,) `DRAWN` with nothing hidden in it.
        left_out: The kinds of those of the task's `disturbances` that have no typical draw, and so do not act.
        disturbed: Whether any other does act.
    """

    def __init__(self, task: Task) -> None:
        known = tuple(each for each in task.disturbances if _is_known(each, task))
        self.left_out = tuple(DISTURBANCE_KINDS.name(each) for each in task.disturbances if each not in known)
        self.disturbed = bool(known)
        self.actions = ActionMap(task)
        self._task = task.replace(disturbances=known) if self.left_out else task
        self._table = drive_table(task)
        self._carriers = np.array(task.carriers)
        self._drag = np.array([[body.drag] for body in task.bodies])
        self._orbit = task.orbit.matrix[3:] if task.orbit else None
        self.nominal = np.zeros(len(task.bodies), DRAWN)
        self.nominal["mass"] = task.mass
        self.nominal["gain"] = 1.0
        self.nominal["slope"] = scenario_ranges(task)["slope"]

    @functools.cached_property
    def coordinates(self) -> Coordinates:
        """The independent ones, which `coils` and its forms are in."""
        return Coordinates.of_bodies(self._task)

    @functools.cached_property
    def coils(self) -> CoilRig:
        """For `coil_forms`."""
        return coil_rig(self._task, self.coordinates)

    @functools.cached_property
    def _integrator(self) -> Integrator:
        return Integrator(self._task, rig_of(self._task), self._task.hold)

    @functools.cached_property
    def _gauges(self) -> dict[int, Integrator]:
        """By the number of parts that they cut a hold into."""
        rig = _gauge_rig(self._task)
        return {parts: Integrator(self._task, rig, self._task.hold / parts) for parts in (1, _POSES)}

    def clock(self, time: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The nearest whole number of holds, and what is left over [s]. Mere rounding leaves nothing over."""
        xp = namespace(time)
        holds = xp.round(time / self._task.hold)
        rest = time - holds * self._task.hold
        rounding = max(1e-12, 4 * float(xp.finfo(time.dtype).eps))
        return holds, xp.where(abs(rest) > rounding * time, rest, 0.0)

    def amplitudes(self, action: Array) -> Array:
        """(lanes, n, slots, 2, 3) what the coils and wheels get of `action`, within their limits."""
        lanes = len(action)
        amplitudes = np.zeros((lanes, *self.actions.shape))
        steps = np.zeros(lanes, np.int64)
        no_queue = np.zeros((lanes, 0, *self.actions.shape))
        wanted = self.actions.slots(action)
        drive(np.arange(lanes), steps, wanted, len(self._task.carriers), self._table, no_queue, amplitudes)
        return amplitudes

    def waves(self, action: Array, phase: Array, ahead: int) -> Array:
        """(lanes, n, slots, 2, 3) in SI, for waves that start with the hold in which `action` acts.

        That starts `ahead` holds after the carriers are at `phase` (lanes, carriers) [rad].
        """
        phase = phase + self._carriers * self._task.hold * ahead
        amplitudes = self.actions.slots(action * self.actions.units)
        waves = amplitudes[:, :, : len(self._carriers)]
        sin = np.sin(phase)[:, None, :, None]
        cos = np.cos(phase)[:, None, :, None]
        waves[..., 0, :], waves[..., 1, :] = later(waves[..., 0, :], waves[..., 1, :], sin, cos)
        return amplitudes

    def overlaps(self, phase: Array, ahead: int) -> Array | None:
        """(lanes, waves, waves) twice the mean product of two waves, in the hold that starts `ahead` after `phase`.

        The waves are each carrier's sine and cosine. None stands for the identity, which averaging gives, and which is
        taken in orbit, where the phases are not observed.
        """
        task = self._task
        if task.fidelity != "resolved" or task.orbit:
            return None
        # Each wave is a cosine with this phase in the middle of the hold.
        middle = np.repeat(phase + self._carriers * (ahead + 0.5) * task.hold, 2, axis=1)
        middle[:, ::2] -= np.pi / 2
        beat, ripple = wave_overlaps(np.repeat(self._carriers, 2), task.hold)
        return beat * np.cos(middle[:, :, None] - middle[:, None]) + ripple * np.cos(
            middle[:, :, None] + middle[:, None]
        )

    def energy(self, waves: Array) -> Array:
        """(lanes, n) what the windings take in a hold of these `waves` [J]."""
        return self._meter.of(np.ones(len(waves), np.int64), waves) * self._task.hold

    @functools.cached_property
    def _meter(self) -> PowerMeter:
        return PowerMeter(self._task, 0)

    def advance(self, states: Array, waves: Array, drawn: Array) -> Array:
        """`states` after one hold of these `waves`, under `drawn` and nothing else."""
        return self._integrator.trace(states, np.ones(len(states), np.int64), waves, drawn, 1)[:, 1].copy()

    def coasting(self, states: Array) -> Array:
        """(lanes, n, 3) the bodies' accelerations from drag and the orbit, in the middle of the coming hold [m/s²]."""
        velocity = states["velocity"]
        linear = -self._drag * velocity
        if self._orbit is not None:
            position = states["position"] + velocity * self._task.hold / 2
            linear += np.matvec(self._orbit, np.concatenate([position, velocity], axis=-1))
        return linear

    def _conditions(self, start: HoldStart, amplitudes: Array, steps: Array) -> Array:
        """`DRAWN` for hold number `steps`."""
        drawn = start.drawn.copy()
        if not self.disturbed:
            return drawn
        lanes = np.arange(len(drawn))
        return conditions_of_hold(self._task, lanes, steps, start.states, amplitudes, drawn, self._middles(len(drawn)))

    def _middles(self, lanes: int) -> Draws:
        """What the known disturbances are taken to have drawn."""
        bodies = lanes, len(self._task.bodies)
        return [
            {name: np.broadcast_to(draw.middle, bodies + draw.shape) for name, draw in each.draws(self._task).items()}
            for each in self._task.disturbances
        ]

    def _hold(self, start: HoldStart, action: Array) -> _Hold:
        """A start between two holds is a clock that is ahead."""
        holds, rest = self.clock(start.time)
        steps = holds.astype(np.int64) + 1
        amplitudes = self.amplitudes(action)
        charge = None
        if start.charge is not None:
            batteries = Batteries(self._task, len(action))
            batteries.charge[:] = start.charge
            power = self._meter.of(steps + rest / self._task.hold, amplitudes)
            batteries.drain(np.arange(len(action)), steps, amplitudes, power)
            charge = batteries.charge
        drawn = self._conditions(start, amplitudes, steps)
        drawn["clock"] += rest[:, None]
        return _Hold(steps, amplitudes, drawn, charge)

    def step(self, start: HoldStart, action: Array) -> tuple[Array, Array | None]:
        """The states and the charge one hold later."""
        steps, amplitudes, drawn, charge = self._hold(start, action)
        return self._integrator.trace(start.states, steps, amplitudes, drawn, parts=1)[:, -1], charge

    def wrench(self, start: HoldStart, action: Array, still: bool) -> Array:
        """(lanes, n, 6) the mean magnetic wrench: at the start if `still`, or else along the motion.

        Each part of the hold has the pose at its middle, and its own stretch of the waveform.
        """
        states = start.states
        steps, amplitudes, drawn, _ = self._hold(start, action)
        poses = states[:, None]
        if not still:
            poses = self._integrator.trace(states, steps, amplitudes, drawn, 2 * _POSES)[:, 1::2]
        parts = poses.shape[1]
        drawn["mass"] = _HEAVY
        drawn["slope"] = 0.0
        drawn["torque"] = 0.0
        wrench = np.zeros((*states.shape, 6))
        for part in range(parts):
            pose = poses[:, part].copy()
            for rate in ("velocity", "spin", "wheel"):
                pose[rate] = 0.0
            after = self._gauges[parts].trace(pose, (steps - 1) * parts + part + 1, amplitudes, drawn, 1)[:, -1]
            wrench += np.concatenate([after["velocity"], after["spin"]], axis=-1)
        return wrench * (_HEAVY / self._task.hold)

    def is_accurate(self, start: HoldStart, action: Array) -> Array:
        """(lanes,) whether `step` keeps to the kernels' result."""
        return np.ones(len(action), bool)

    def touching(self, states: Array) -> Array:
        """(lanes,) whether two bodies touch."""
        return np.array([self._integrator.any_touch(each) for each in states], bool)


def to_records(conditions: Conditions) -> Array:
    """`DRAWN` records, in the shape of the masses. The other fields broadcast to it."""
    return as_records(DRAWN, conditions._asdict() | {"mass": np.asarray(conditions.mass)})


def to_conditions(records: AnyArray) -> Conditions:
    """Views of the fields of `DRAWN` records."""
    return Conditions._make(records[name] for name in Conditions._fields)
