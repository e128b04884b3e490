"""Keep any policy clear of collisions."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.control.safety.barrier import Barrier
from baselines.control.safety.forces import Encounters, PairForces, within_peak
from baselines.control.safety.forecast import Forecast, Track
from baselines.control.safety.worst_case import worst_case
from baselines.inner import call_policy, inherit_needs
from baselines.policy import Policy, as_batch
from baselines.wrapping.adoption import adopted
from magswarm_env import Model, ObservationLayout, Task, get_task
from magswarm_env.base.checks import Array, InputError, finite_array, positive_number

_MOST_BODIES = 200
_BLENDS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)  # the backup's shares of the action, tried in turn
_BACKUP_ROUNDS = 4
_RESERVE = 1.7  # the backup's push over what is needed, which leaves room for its own uncertainty


class SafetyState(NamedTuple):
    """A `SafetyFilter`'s `state`.

    Attributes:
        changed: (lanes,) whether the last action was changed.
        track: The filter's own memory.
        policy: The wrapped policy's `state`.
    """

    changed: Array
    track: Track
    policy: object


class _Demand(NamedTuple):
    """The acceleration apart that is `needed` in each encounter of `near` [m/s²], in a hold with these `overlaps`."""

    near: Encounters
    needed: Array
    overlaps: Array | None

    def within(self, lanes: Array) -> "_Demand":
        """Of the `lanes` (lanes,) that are marked."""
        kept = lanes[self.near.lane]
        return _Demand(self.near.take(kept), self.needed[kept], self.overlaps)


class SafetyFilter:
    """A control barrier filter around `policy`: an object with `predict`, or a function from observation to action.

    A safe action is returned as it came. In any other, the coils' part is blended toward a drive that pushes the bodies
    at risk apart, by the least of a few shares that is safe. With batteries, an action is dropped if it would spend the
    charge that braking may yet need. It guards against collisions alone, and only as far as the coils have the
    authority. It observes what the policy does, and has the policy's `reset`.

    Args:
        policy: A function gets one lane at a time. A Stable-Baselines3 model keeps the wrappers of its training.
        task: A task or its id, with up to 200 bodies.
        clearance: To keep between the bodies' hulls, beyond the filter's own margins [m].
    """

    def __init__(self, policy: Policy | Callable[[Array], ArrayLike], task: Task | str, clearance: float = 0.0) -> None:
        task = get_task(task)
        margin = 0.0 if clearance == 0 else positive_number("clearance", clearance)
        if len(task.bodies) > _MOST_BODIES:
            raise InputError(f"a safety filter takes up to {_MOST_BODIES} bodies; {task.name} has {len(task.bodies)}")
        if task.is_steady:
            raise InputError(f"a safety filter is for an alternating drive, and {task.name} has a steady one")
        self.policy = adopted(policy, task)
        inherit_needs(self, self.policy)
        self._action_shape = task.action_shape
        self._action_size = task.action_size
        self._layout = ObservationLayout(task)
        worst = worst_case(task)
        self._dynamics = Model(task).dynamics
        self._delay = task.delay
        self._horizon = task.steps * task.hold
        self._forces = PairForces(task, worst)
        self._forecast = Forecast(task)
        self._barrier = Barrier(task, self._forces, self._forecast, worst, margin)
        self._hold = task.hold

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if "_dynamics" not in attributes:  # as the second release pickled it
            SafetyFilter.__init__(self, self.policy, vars(self._layout)["_task"], self._barrier.clearance)

    def predict(
        self,
        observation: ArrayLike,
        state: SafetyState | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, SafetyState]:
        """See `Policy`. The policy gets the whole observation, and the filter reads the plain entries at its start."""
        observation = np.asarray(observation)
        entries = len(self._layout.names)
        plain = observation[..., :entries] if observation.ndim else observation
        shape, batch, fresh = as_batch(plain, entries, state, episode_start)
        inner = state.policy if state else None
        proposed, inner = call_policy(self.policy, observation, inner, episode_start, deterministic)
        action = self._checked(proposed, shape)

        seen = self._layout.decode(batch)
        track = self._forecast.started(seen, state.track if state else None, fresh)
        motion = self._forecast.motion(seen, track)
        near = self._forces.encounters(motion.position + motion.velocity * self._hold / 2, motion.rotation)
        drive = self._drive_of(action)
        overlaps = self._dynamics.overlaps(seen.carrier_phase, self._delay)
        changed = np.zeros(len(drive), bool)
        if seen.charge is not None:
            # Every action that waits is taken to cost as much as this one.
            spent = (self._delay + 1) * self._joules(drive)
            reserve = self._barrier.reserve(near, motion, np.maximum(self._horizon - track.time, 0.0))
            changed = ((seen.charge - spent < reserve) & (spent > 0)).any(axis=1)
            drive[changed] = 0.0
        changed |= self._make_safe(drive, _Demand(near, self._barrier.needed(near, motion), overlaps))
        coils = drive[..., : self._action_shape[-1]].reshape(len(action), -1)
        action[changed, : coils.shape[1]] = coils[changed]

        if seen.charge is not None:  # a battery that runs out weakens the push
            drive *= np.sqrt(np.minimum(seen.charge / np.maximum(self._joules(drive), 1e-12), 1.0))[..., None, None]
        track = self._forecast.advanced(seen, track, self._forces.effect(near, drive, overlaps))
        return action.reshape(*shape, -1), SafetyState(changed, track, inner)

    def _checked(self, proposed: ArrayLike, shape: tuple[int, ...]) -> Array:
        """A copy (lanes, entries), of the policy's own type if that is a float."""
        action = finite_array("the policy's action", proposed, (*shape, self._action_size))
        given = np.asarray(proposed).dtype
        return action.astype(given if given.kind == "f" else float).reshape(-1, self._action_size)

    def _drive_of(self, action: Array) -> Array:
        bodies, carriers, waves, axes = self._action_shape
        drive = np.zeros((len(action), bodies, carriers * waves, 3))
        drive[..., :axes] = action[:, : math.prod(self._action_shape)].reshape(*drive.shape[:3], axes)
        return within_peak(drive)

    def _joules(self, drive: Array) -> Array:
        """(lanes, n) what a hold of `drive` takes, at its mean power."""
        return self._hold * (drive**2 * self._forces.watts[:, None]).sum(axis=3).sum(axis=2)

    def _shortfall(self, drive: Array, demand: _Demand) -> Array:
        """For each encounter, what `drive` gives less than is needed, if the forces err against it [m/s²]."""
        near = demand.near
        effect = self._forces.effect(near, drive, demand.overlaps)
        return np.maximum(
            demand.needed - near.along(effect.acceleration) + near.uncertainty_along(effect.uncertainty), 0.0
        )

    def _unsafe(self, drive: Array, demand: _Demand) -> Array:
        """(lanes,)."""
        return demand.near.in_lanes(self._shortfall(drive, demand) > 0, len(drive))

    def _backup(self, lanes: int, demand: _Demand) -> Array:
        """A drive that only repels. One pair's push can press a body toward a third, so it is built up in rounds."""
        wanted = np.zeros(len(demand.needed))
        shortfall = np.maximum(demand.needed, 0.0)
        for _ in range(_BACKUP_ROUNDS):
            wanted += _RESERVE * shortfall
            backup = self._forces.repelling_drive(lanes, demand.near.take(wanted > 0), wanted[wanted > 0])
            shortfall = self._shortfall(backup, demand)
            if not shortfall.any():
                break
        return backup

    def _make_safe(self, drive: Array, demand: _Demand) -> Array:
        """Change `drive` in place, and return (lanes,) where that was done."""
        changed = self._unsafe(drive, demand)
        if not changed.any():
            return changed
        proposed = drive.copy()
        backup = self._backup(len(drive), demand.within(changed))
        unsafe = changed
        for share in _BLENDS:
            drive[unsafe] = (1 - share) * proposed[unsafe] + share * backup[unsafe]
            demand = demand.within(unsafe)
            unsafe = self._unsafe(drive, demand)
            if not unsafe.any():
                break
        return changed
