"""A task's physics with nothing hidden in it, as functions of flat batches that keep no state."""

import functools

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.loop.drive import ActionMap, drive, drive_table
from magswarm_env.loop.plant import pair_records
from magswarm_env.physics.rigid import DRAWN
from magswarm_env.simulator.disturbances import conditions_of_hold
from magswarm_env.simulator.integrator import Integrator, Rig, rig_of
from magswarm_env.simulator.scenario import scenario_ranges
from magswarm_env.tasks import Task
from magswarm_env.tasks.disturbances import DISTURBANCE_KINDS
from magswarm_env.tasks.disturbances.disturbance import Disturbance

_HEAVY = 2.0**100  # [kg] and [kg·m²]
_POSES = 32  # at which the wrench is taken through a hold


def _is_known(disturbance: Disturbance, task: Task) -> bool:
    return disturbance.is_typical_at_middle or not any(np.any(draw.spread) for draw in disturbance.draws(task).values())


def _gauge_rig(task: Task) -> Rig:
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


class Nominal:
    """`states` are (lanes, n) `STATE` at the start of a hold, `action` is (lanes, entries) and `time` (lanes,) [s].

    Attributes:
        actions: Where an action's entries go.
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
        self._integrator = Integrator(task, rig_of(task), task.hold)
        self._drawn = np.zeros(len(task.bodies), DRAWN)
        self._drawn["mass"] = task.mass
        self._drawn["gain"] = 1.0
        self._drawn["slope"] = scenario_ranges(task)["slope"]

    @functools.cached_property
    def _gauges(self) -> dict[int, Integrator]:
        """By the number of parts that they cut a hold into."""
        rig = _gauge_rig(self._task)
        return {parts: Integrator(self._task, rig, self._task.hold / parts) for parts in (1, _POSES)}

    def clock(self, time: Array) -> tuple[Array, Array]:
        """The nearest whole number of holds, and what is left over [s]. Mere rounding leaves nothing over."""
        holds = np.rint(time / self._task.hold)
        rest = time - holds * self._task.hold
        return holds.astype(np.int64), np.where(np.abs(rest) > 1e-12 * time, rest, 0.0)

    def amplitudes(self, action: Array) -> Array:
        """(lanes, n, slots, 2, 3) what the coils and wheels get of `action`, within their limits."""
        lanes = len(action)
        amplitudes = np.zeros((lanes, *self.actions.shape))
        steps = np.zeros(lanes, np.int64)
        no_queue = np.zeros((lanes, 0, *self.actions.shape))
        wanted = self.actions.slots(action)
        drive(np.arange(lanes), steps, wanted, len(self._task.carriers), self._table, no_queue, amplitudes)
        return amplitudes

    def _conditions(self, states: Array, amplitudes: Array, steps: Array) -> Array:
        """(lanes, n) `DRAWN` for hold number `steps`."""
        task = self._task
        drawn = np.tile(self._drawn, (len(states), 1))
        if not self.disturbed:
            return drawn
        draws = [
            {name: np.broadcast_to(draw.middle, drawn.shape + draw.shape) for name, draw in each.draws(task).items()}
            for each in task.disturbances
        ]
        return conditions_of_hold(task, np.arange(len(states)), steps, states, amplitudes, drawn, draws)

    def _hold(self, states: Array, action: Array, time: Array) -> tuple[Array, Array, Array]:
        """The integrator's `steps`, `amplitudes` and `drawn`. A start between two holds is a clock that is ahead."""
        holds, rest = self.clock(time)
        amplitudes = self.amplitudes(action)
        drawn = self._conditions(states, amplitudes, holds + 1)
        drawn["clock"] += rest[:, None]
        return holds + 1, amplitudes, drawn

    def step(self, states: Array, action: Array, time: Array) -> Array:
        """(lanes, n) `STATE` one hold later."""
        return self._integrator.trace(states, *self._hold(states, action, time), parts=1)[:, -1]

    def wrench(self, states: Array, action: Array, time: Array, still: bool) -> Array:
        """(lanes, n, 6) the mean magnetic wrench: at `states` if `still`, or else along the motion.

        Each part of the hold has the pose at its middle, and its own stretch of the waveform.
        """
        steps, amplitudes, drawn = self._hold(states, action, time)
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

    def touching(self, states: Array) -> Array:
        """(lanes,) whether two bodies touch."""
        return np.array([self._integrator.any_touch(each) for each in states], bool)
