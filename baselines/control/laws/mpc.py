"""The law "mpc": in each hold, the best plan of accelerations that keeps to its constraints."""

import math
from typing import NamedTuple

import numpy as np

from baselines.control.actuators import Actuators
from baselines.control.laws.braking import feedback_rates
from baselines.control.laws.horizon import BLOCKS, Horizon
from baselines.control.laws.program import Program, solve
from baselines.control.messages import Command
from baselines.control.situation import Situation
from magswarm_env import Task
from magswarm_env.base.checks import Array

_SPENDABLE = 0.7  # the share of the spare energy that one plan may spend, since its prices are rough
_SETTLING = 6  # time constants of the feedback that a plan lasts at least


class _Zones(NamedTuple):
    """Keep-out zones as half-spaces: what a plan adds to the coordinates, along `directions`, is at least `-room`.

    Attributes:
        directions: (lanes, pairs, m).
        room: (lanes, pairs, checks) that is left if the bodies coast [m].
    """

    directions: Array
    room: Array


class MpcLaw:
    """See `Law`. Most holds need no solver: the plan without constraints is linear, and is kept if it breaks none.

    A plan is the acceleration that coils and wheels give each coordinate in each block, (m, blocks), in units of that
    coordinate's typical authority.

    Args:
        actuators: Their coordinates are steered.
        rate: As for `feedback_rates`.
        braking: The share of the authority that the blocks after the first may count on.
        keep_out: The least distance between two bodies' centres [m]. None, or less, is their hulls and a margin.
        budgeted: Whether energy is limited.
    """

    def __init__(
        self,
        actuators: Actuators,
        rate: float,
        braking: float,
        keep_out: float | None,
        budgeted: bool,
    ) -> None:
        from scipy.linalg import block_diag

        task = actuators.model.task
        self._actuators = actuators
        self._coordinates = coordinates = actuators.coordinates
        self._end = task.steps * task.hold
        self._hold = task.hold
        self._budgeted = budgeted
        self._rates = feedback_rates(actuators, rate)
        poses = task.target, np.array([body.mean_start for body in task.bodies])
        strengths = [actuators.forms_at(pose).strength[0] for pose in poses]
        self._unit = actuators.wheels.authority(np.min(strengths, axis=0))
        self._horizon = Horizon(task.hold, self._duration(task, braking))
        # All coordinates of a kind may be at their bounds together.
        together = coordinates.by_kind(coordinates.positions, coordinates.size - coordinates.positions)
        self._shares = np.r_[1.0, np.full(BLOCKS - 1, min(braking, 1.0))] / np.sqrt(together)[:, None]
        costs = np.array([self._horizon.cost(each) for each in self._rates])
        costs /= costs[:, 2:3, 2:3].copy()
        self._hessian = block_diag(*costs[:, 2:, 2:])
        self._by_start = costs[:, 2:, :2].copy()  # this and the next give the cost's gradient
        self._by_drift = costs[:, 2:, 2:].sum(axis=2)
        self._feedback = -np.linalg.solve(costs[:, 2:, 2:], self._by_start)

        pairs = actuators.model.dynamics.coils.pairs
        self._j = pairs["j"]
        self._k = pairs["k"]
        self._nearest = np.maximum(pairs["contact"] + actuators.margins, keep_out or 0.0)
        moved = coordinates.displacements(np.eye(coordinates.size))
        self._parting = (moved[:, self._j] - moved[:, self._k]).swapaxes(0, 1).copy()
        self._targets_move = task.target_motion is not None or task.orbit is not None
        # The zones' rows are in units of the distance that a plan can cover.
        self._reach = self._unit[coordinates.is_position].max(initial=1e-30) * self._horizon.duration**2

    def _duration(self, task: Task, braking: float) -> float:
        """Of a plan: time enough to come from the farthest start and stop. Saving energy takes longer."""
        coordinates = self._coordinates
        starts = np.array([[body.mean_start for body in task.bodies]]) - task.target
        turns = np.array([[body.start_turn for body in task.bodies]])
        spreads = np.array([(body.start_spread, body.attitude_spread) for body in task.bodies])[coordinates.item]
        way = np.abs(coordinates.gather(starts, turns)[0]) + coordinates.by_kind(*spreads.T)
        approach = 2 * math.sqrt(np.linalg.norm(way / self._unit) / braking)
        longest = max(min(approach, self._end), _SETTLING / self._rates.min())
        return max(longest, self._end / 2) if self._budgeted else longest

    def _zones(self, situation: Situation) -> _Zones:
        """Each zone is replaced by the plane that touches it and faces the other body as it is now."""
        checks = self._horizon.checks
        position = situation.states["position"]
        apart = position.take(self._j, axis=1) - position.take(self._k, axis=1)
        distance = np.linalg.norm(apart, axis=-1, keepdims=True)
        directions = np.matvec(self._parting, apart / np.maximum(distance, 1e-12))
        from_target = situation.toward(None)  # a setpoint moves no body
        rate, drift = (self._actuators.from_edges(each)[..., None] for each in (from_target.rate, from_target.drift))
        coasting = rate * checks + drift * checks**2 / 2
        room = distance - self._nearest[:, None] + directions @ coasting
        if self._targets_move:  # which changes the distances with no change in the errors
            now, which = np.unique(situation.time, return_inverse=True)
            times = now[:, None] + np.append(0.0, checks)
            targets = self._coordinates.targets(times.ravel()).position.reshape(*times.shape, -1, 3)
            lengths = np.linalg.norm(targets.take(self._j, axis=2) - targets.take(self._k, axis=2), axis=-1).mT
            room += (lengths[..., 1:] - lengths[..., :1])[which]
        return _Zones(directions, room)

    def _allowance(self, situation: Situation, holding: Array) -> Array:
        """(lanes,) the energy that a plan may spend [J]. The `holding` power [W] to the end is paid for first."""
        if not self._budgeted:
            return np.full(len(situation.time), math.inf)
        plan = self._horizon.duration
        left = np.maximum(self._end - situation.time, self._hold)
        spare = situation.energy - holding * left
        return np.where(spare > 0, holding * plan + _SPENDABLE * spare, situation.energy * plan / left)

    def command(self, situation: Situation, memory: None) -> tuple[Command, None]:
        actuators = self._actuators
        horizon = self._horizon
        unit = self._unit[:, None]
        start = np.stack([actuators.from_edges(situation.error), actuators.from_edges(situation.rate)], axis=-1) / unit
        # The allocator cancels the gyroscopic torque, and that takes some of the authority too.
        unforced = actuators.from_edges(situation.drift) + situation.gyroscopic
        drift = unforced[..., None] / unit
        plan = np.matvec(self._feedback, start) - drift

        # The authority is a cautious figure, so it never forbids holding against the drift.
        bound = actuators.authority(situation.forms)[..., None] / unit * self._shares
        upper = np.maximum(bound, bound / 2 - drift)
        lower = np.minimum(-bound, -bound / 2 - drift)
        zones = self._zones(situation)
        price = actuators.price(situation.forms)
        joules = price[..., None] * unit * horizon.lengths
        allowance = self._allowance(situation, (price * np.abs(unforced)).sum(axis=1))
        broken = ((plan > upper) | (plan < lower)).any(axis=(1, 2))
        broken |= (zones.room + zones.directions @ np.matvec(horizon.displacement, plan * unit) < 0).any(axis=(1, 2))
        broken |= (joules * np.abs(plan)).sum(axis=2).sum(axis=1) > allowance

        gradient = np.matvec(self._by_start, start) + self._by_drift * drift
        failed = np.zeros(len(plan), bool)
        for lane in np.flatnonzero(broken):
            pushes = zones.directions[lane] * (self._unit / self._reach)
            program = Program(
                hessian=self._hessian,
                gradient=gradient[lane].ravel(),
                lower=lower[lane].ravel(),
                upper=upper[lane].ravel(),
                zones=(pushes[:, None, :, None] * horizon.displacement[:, None]).reshape(-1, len(self._hessian)),
                least=-zones.room[lane].ravel() / self._reach,
                joules=joules[lane].ravel(),
                allowance=allowance[lane],
            )
            solved = solve(program)
            if solved is None:  # brake to rest beside the targets, as hard as the bounds allow
                failed[lane] = True
                stop = -2 * self._rates[:, None] * start[lane, :, 1:] - drift[lane]
                solved = stop.clip(lower[lane], upper[lane])
            plan[lane] = solved.reshape(-1, BLOCKS)
        return Command(actuators.to_edges(plan[..., 0] * self._unit + situation.gyroscopic), failed=failed), None
