"""One hold of all bodies' motion, by the method, the weights and the formulas of `physics.motion`.

Each lane takes the substeps that the kernels would. The work is that of the lane which needs the most.
"""

from typing import Any, NamedTuple

import numpy as np

from magswarm_env.base.arrays import (
    AnyArray,
    detached,
    length,
    like,
    namespace,
    parts,
    rows_at,
    stack,
    summed,
    times,
    whole,
)
from magswarm_env.differentiable.backends import Backend
from magswarm_env.differentiable.pairs import interactions
from magswarm_env.differentiable.wrenches import Wrenches
from magswarm_env.kernels.vectors import Vector, scale, unit
from magswarm_env.physics import regime
from magswarm_env.physics.forces import later
from magswarm_env.physics.moments import SUBSTEPS
from magswarm_env.physics.moves import MOST_NUTATION, coasted, nutation_rate, slid, taken_torque, with_steady
from magswarm_env.physics.rigid import DRAWN, RUNGE_KUTTA, STATE, attitude_rate, momentum_of, spin_of
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.simulator.integrator import regime_of, rig_of
from magswarm_env.tasks import Task
from magswarm_env.tasks.disturbances.disturbance import Conditions

States = dict[str, AnyArray]  # the fields of `STATE`, each (lanes, n, ...)

_PLACES = np.array([0.5, 1.0, 1.0])  # the share of a substep to which each stage moves the bodies
# By default, a hold may take this many times the substeps of full power at the target, and never fewer than the second.
_ROOM = 8
_LEAST_MOST = 32


class Motion(NamedTuple):
    """Attributes:
    states: At the end of the hold.
    wrench: (lanes, n, 6) the mean magnetic force [N] and torque [N·m].
    accurate: (lanes,) whether the substeps were enough, and the bodies near enough to their targets for the pairs.
    """

    states: States
    wrench: AnyArray
    accurate: AnyArray


class _Bodies(NamedTuple):
    """Each (lanes, n, ...). The `momentum` is angular, with the wheels', in the world frame."""

    position: AnyArray
    velocity: AnyArray
    attitude: AnyArray
    momentum: AnyArray
    wheel: AnyArray


class _Hold(NamedTuple):
    """What stays the same through a hold."""

    conditions: Conditions
    wheel_torque: AnyArray  # (lanes, n, 3)
    level: AnyArray  # (lanes,) of `SUBSTEPS`
    span: AnyArray  # (lanes, 1) of a substep [s]


def _matrix(values: AnyArray) -> Any:
    """(..., rows, columns) as formulas index it."""
    return {(i, c): values[..., i, c] for i, c in np.ndindex(*values.shape[-2:])}


class Integrator:
    """For a `task`, with at most so many `substeps` in a hold, or else the `_usual_most`."""

    def __init__(self, task: Task, backend: Backend, substeps: int | None) -> None:
        self._task = task
        self._backend = backend
        rig = rig_of(task, False)
        self._bodies = rig.bodies
        self._rule = regime_of(task, rig, task.hold)[0]
        self._interactions = interactions(task)
        self._pairs = pairs = self._interactions.pairs
        self._wrenches = Wrenches(task, self._interactions, backend)
        moves = np.array([bool(body.slides or body.turns) for body in task.bodies])
        hulls = np.array([body.hull for body in task.bodies])
        self.contact = (hulls[pairs.j] + hulls[pairs.k]) * (moves[pairs.j] | moves[pairs.k])
        self._levels = SUBSTEPS[: np.searchsorted(SUBSTEPS, substeps or self._usual_most(), "right")]

    def _usual_most(self) -> float:
        """From what bodies on their targets need with every winding at its peak."""
        task = self._task
        states, drawn = (np.zeros((1, len(task.bodies)), kind) for kind in (STATE, DRAWN))
        states["position"] = task.target
        drawn["mass"] = task.mass
        peaks = np.array([[np.linalg.norm(body.coil.peak_dipole) for body in task.bodies]])
        conditions = Conditions._make(drawn[name] for name in Conditions._fields)
        return max(_ROOM * float(self._needed(states, peaks, states["wheel"], conditions)[0]), _LEAST_MOST)  # type: ignore[arg-type]

    def _own(self, name: str, model: AnyArray) -> AnyArray:
        """A field of the `BODY` records."""
        return like(self._bodies[name].copy(), model)

    def touching(self, position: AnyArray) -> AnyArray:
        """(lanes,) whether two bodies at `position` (lanes, n, 3) touch."""
        return (length(self._pairs.across(position)) < like(self.contact, position)).any(axis=1)

    def _needed(self, states: States, dipole: AnyArray, wheel_torque: AnyArray, conditions: Conditions) -> AnyArray:
        """(lanes,) substeps, as in `regime.plan`. Each must also be short enough for one step of the attitude."""
        xp = namespace(dipole)
        time = self._task.hold
        j, k = (end[: self._interactions.near] for end in (self._pairs.j, self._pairs.k))
        agility, reach = self._own("agility", dipole), self._own("reach", dipole)
        nutation = nutation_rate(agility, parts(states["wheel"]), parts(wheel_torque), time)
        distance = length(states["position"][:, j] - states["position"][:, k])
        per_metre, per_radian, force = regime.sensitivities(distance, reach[j] + reach[k], dipole[:, j] * dipole[:, k])
        speed = per_metre * length(states["velocity"][:, j] - states["velocity"][:, k])
        shove = 0 * speed
        for i in (j, k):
            own = Conditions._make(each[:, i] for each in conditions)
            slides = like(self._task.slides[i].any(axis=1), dipole)
            shove = shove + slides * per_metre * regime.most_acceleration(force, own.mass, parts(own.slope))
            torque = regime.most_torque(force, distance, dipole[:, i], parts(own.field), parts(own.torque))
            shove = shove + per_radian * agility[i] * torque
            spin = regime.most_spin(parts(states["spin"][:, i]), parts(wheel_torque[:, i]), agility[i], time)
            speed = speed + per_radian * spin
        speed = regime.with_nutation(speed + 0.5 * shove * time, xp.maximum(nutation[:, j], nutation[:, k]))
        limits = (float(self._rule[name]) for name in ("most_drift", "most_push", "ripple_substeps"))
        of_pairs = regime.substeps_needed(speed * time, shove * time**2, *limits)
        of_pairs = xp.where(distance**2 > float(self._rule["near"]), 0.0, of_pairs)
        of_bodies = (nutation + length(states["spin"])) * time / MOST_NUTATION
        return xp.max(xp.concat([of_pairs, of_bodies], axis=1), axis=1)

    def _moved(self, start: _Bodies, sums: AnyArray, place: AnyArray, hold: _Hold) -> _Bodies:
        """The bodies at that `place` of a substep, from the `sums` (lanes, n, impulse|swept, 6) up to it."""
        conditions = hold.conditions
        time = hold.span * like(_PLACES, sums)[place]
        gained, moved = (times(sums[:, :, integral, :3], 1 / conditions.mass[..., None]) for integral in range(2))
        if orbit := self._task.orbit:
            flows = orbit.transition(np.outer(self._task.hold / self._levels, _PLACES))
            flow = _matrix(rows_at(flows, hold.level, sums)[:, place][:, None])
            loads = with_steady(parts(conditions.slope), parts(gained), parts(moved), time)
            before = parts(start.position), parts(start.velocity)
            position, velocity = map(stack, coasted(flow, *before, *loads, orbit.rates.coriolis, time))
        else:
            slides, drag = self._own("slides", sums), self._own("drag", sums)[:, None]
            gained, moved, slope = (slides * each for each in (gained, moved, conditions.slope))
            position, velocity = slid(start.position, start.velocity, gained, moved, slope, drag, time[..., None])
        if not self._task.turns.any():
            return start._replace(position=position, velocity=velocity)
        impulse, swept = with_steady(parts(conditions.torque), parts(sums[:, :, 0, 3:]), parts(sums[:, :, 1, 3:]), time)
        spun = scale(parts(hold.wheel_torque), time)
        attitude = self._turned(start, (impulse, swept, spun), time)
        return _Bodies(position, velocity, attitude, start.momentum + stack(impulse), start.wheel + stack(spun))

    def _turned(self, start: _Bodies, loads: tuple[Vector, ...], time: AnyArray) -> AnyArray:
        """The attitudes after one step of `rigid.turn`. Unrolled, its gradient would take JAX minutes to compile."""
        mobility = _matrix(self._own("mobility", time))
        before = parts(start.momentum), parts(start.wheel), loads

        def stage(number: AnyArray, carry: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
            after, change = carry
            place, weight = like(np.array(RUNGE_KUTTA), time)[number]
            q = parts(start.attitude + place * change)
            change = stack(attitude_rate(mobility, q, *before, time, place)) * time[..., None]
            return after + weight * change, change

        after, _ = self._backend.repeat(stage, (start.attitude, 0 * start.attitude), len(RUNGE_KUTTA))
        return stack(unit(parts(after)))

    def _substep(self, start: _Bodies, waves: AnyArray, hold: _Hold, still: bool) -> tuple[_Bodies, AnyArray]:
        """The bodies at its end, and the impulse (lanes, n, 6). If they are `still`, no stage moves them."""
        products = self._wrenches.products(waves)
        weights = rows_at(self._wrenches.weights, hold.level, waves)

        def stage(number: AnyArray, carry: tuple[_Bodies, AnyArray]) -> tuple[_Bodies, AnyArray]:
            now, sums = carry
            wrench = self._wrenches(now.position, to_matrix(now.attitude), waves, products, hold.conditions.field)
            sums = sums + summed(times(weights[:, number][:, None, ..., None], wrench[:, :, :, None, None]), 2)
            return now if still else self._moved(start, sums[:, :, number], number, hold), sums

        nothing = like(np.zeros((3, 2, 6)), waves) + 0 * waves[:, :, :1, :1, None]
        end, sums = self._backend.repeat(stage, (start, nothing), len(_PLACES))
        return end, sums[:, :, -1, 0]

    def _waves(self, amplitudes: AnyArray, phase: AnyArray, time: AnyArray, conditions: Conditions) -> AnyArray:
        """(lanes, n, 2 · carriers, 3) the true amplitudes, of waves that start `time` (lanes, 1) into the hold."""
        xp = namespace(amplitudes)
        carriers = like(np.array(self._task.carriers), phase)
        angle = (phase[:, None] + carriers * (time + conditions.clock)[..., None])[..., None]
        if self._task.is_steady:
            amplitudes = amplitudes + like(self._task.magnets, amplitudes)
        true = times(amplitudes[:, :, : len(carriers)], conditions.gain[:, :, None, None])
        waves = stack(later(true[..., 0, :], true[..., 1, :], xp.sin(angle), xp.cos(angle)), axis=3)
        return waves.reshape(*waves.shape[:2], 2 * len(carriers), 3)

    def advance(
        self,
        states: States,
        amplitudes: AnyArray,
        phase: AnyArray,
        conditions: Conditions,
        unused: AnyArray,
        still: bool = False,
    ) -> Motion:
        """One hold of `amplitudes`, as for `physics.motion.propagate`, from the carriers' `phase` (lanes, carriers).

        Lanes that are `unused` (lanes,) stay where they are, and ask for no substeps.
        """
        task, backend = self._task, self._backend
        xp = namespace(amplitudes)
        carriers = len(task.carriers)
        asked = amplitudes[:, :, carriers:, 0].sum(axis=2)  # of one slot, or of none
        wheel_torque = taken_torque(asked, states["wheel"], self._own("wheel", asked)[:, None], task.hold)
        dipole = length(amplitudes[:, :, :carriers].reshape(*asked.shape[:2], carriers, 6)).sum(axis=2)
        needed = self._needed(*backend.tree_map(detached, (states, dipole, wheel_torque, conditions)))
        needed = xp.where(unused | still, 0.0, needed)
        level = whole((like(self._levels[:-1], needed) < needed[:, None]).sum(axis=1))
        count = rows_at(self._levels, level, needed)
        hold = _Hold(conditions, wheel_torque, level, task.hold / count[:, None])

        def substep(number: AnyArray, carry: tuple[_Bodies, AnyArray]) -> tuple[_Bodies, AnyArray]:
            start, impulse = carry
            waves = self._waves(amplitudes, phase, number * hold.span, conditions)
            end, more = self._substep(start, waves, hold, still)
            goes = ((number < count) & ~(unused | self.touching(start.position)))[:, None, None]
            return backend.tree_map(lambda new, old: xp.where(goes, new, old), (end, impulse + more), carry)

        turning = parts(states["attitude"]), parts(states["spin"]), parts(states["wheel"])
        momentum = stack(momentum_of(_matrix(self._own("inertia", asked)), *turning))
        start = _Bodies(states["position"], states["velocity"], states["attitude"], momentum, states["wheel"])
        no_impulse = 0 * xp.concat([asked, asked], axis=2)
        if still or len(self._levels) == 1:
            end, impulse = substep(0, (start, no_impulse))
        else:
            end, impulse = backend.repeat_for_all(substep, (start, no_impulse), whole(count), int(self._levels[-1]))
        mobility = _matrix(self._own("mobility", asked))
        spin = stack(spin_of(mobility, parts(end.attitude), parts(end.momentum), parts(end.wheel)))
        after = {"position": end.position, "velocity": end.velocity, "attitude": end.attitude, "wheel": end.wheel}
        listed = (length(self._pairs.across(end.position)) >= like(self._interactions.least, asked)).all(axis=1)
        return Motion(after | {"spin": spin}, impulse / task.hold, listed & (needed <= count))
