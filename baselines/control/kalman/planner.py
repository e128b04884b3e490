"""The law of `mpc`: a quadratic program over the accelerations of the coming seconds, solved by DAQP.

Each coordinate is a double integrator. Its acceleration is constant within each of a few blocks of time, which grow
from one hold to the time that a whole approach takes.
"""

import math
from typing import NamedTuple

import daqp
import numpy as np

from baselines.control.kalman.filter import KalmanFilter
from baselines.control.kalman.law import Command, Situation, feedback_rates
from baselines.control.kalman.wheels import Wheels
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import moving_pairs

_BLOCKS = 7
_MARGIN = 0.1  # of the distance at which two hulls touch, or half of their gap at the target if that is less
_REST = 30.0  # the weight of a rate that is left at the end of the plan
_INTRUSION = 1e4  # the weight of entering a keep-out zone, beside the dearest block's
_SPLIT = 1e-4  # the weight of pushing both ways at once, which keeps the program strictly convex
_SPENDABLE = 0.7  # the share of the spare energy that one plan may spend, since its prices are rough
_MOST_ITERATIONS = 2000
_UNBOUNDED = 1e30


class _Horizon(NamedTuple):
    """For the vector (error, rate, each block's acceleration) of one coordinate.

    Attributes:
        lengths: (blocks,) [s].
        times: (checks,) the middle and the end of each block [s].
        errors: (checks, 2 + blocks) the error at those times.
    """

    lengths: Array
    times: Array
    errors: Array


class _Zones(NamedTuple):
    """Keep-out zones as half-spaces: `directions @ (change of the errors) >= -room` at each check.

    Attributes:
        directions: (lanes, pairs, m).
        room: (lanes, pairs, checks) [m].
    """

    directions: Array
    room: Array


def _motion(lengths: Array, times: Array) -> tuple[Array, Array, Array]:
    """Each (times, 2 + blocks): the error, its rate and its acceleration."""
    since = times[:, None] - (np.cumsum(lengths) - lengths)
    within = since.clip(0, lengths)
    one = np.ones((len(times), 1))
    error = np.hstack([one, times[:, None], within * (since - within / 2)])
    rate = np.hstack([0 * one, one, within])
    return error, rate, np.hstack([0 * one, 0 * one, (since > 0) & (since <= lengths)])


def _horizon(hold: float, duration: float) -> _Horizon:
    from scipy.optimize import brentq

    powers = np.arange(_BLOCKS)
    holds = max(duration / hold, 2 * _BLOCKS)
    lengths = hold * brentq(lambda growth: (growth**powers).sum() - holds, 1.0, holds) ** powers
    times = np.sort(np.concatenate([np.cumsum(lengths), np.cumsum(lengths) - lengths / 2]))
    return _Horizon(lengths, times, _motion(lengths, times)[0])


def _cost(lengths: Array, rate: float) -> Array:
    """(2 + blocks, 2 + blocks) the integral of `e² + 2 ė²/k² + ë²/k⁴`, whose best feedback has both poles at k."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    times = (np.cumsum(lengths)[:, None] + lengths[:, None] * (nodes - 1) / 2).ravel()
    spans = (lengths[:, None] * weights / 2).reshape(-1, 1)
    terms = zip((1.0, 2 / rate**2, 1 / rate**4), _motion(lengths, times), strict=True)
    running = sum(weight * each.T @ (spans * each) for weight, each in terms)
    last_rate = _motion(lengths, lengths.sum(keepdims=True))[1]
    return running + _REST * lengths.sum() ** 3 * last_rate.T @ last_rate


class Planner:
    """See `Law`. Most holds need no solver: the plan without constraints is linear, and is kept if it breaks none.

    Args:
        task: Its hold, horizon and bodies are used.
        kalman_filter: Its coordinates are steered.
        rate: As for `feedback_rates`.
        braking: The share of the authority that the blocks after the first may count on.
        keep_out: The least distance between two bodies' centres [m]. None, or less, is their hulls and a margin.
        budgeted: Whether energy is limited.
    """

    def __init__(
        self,
        task: Task,
        kalman_filter: KalmanFilter,
        rate: float,
        braking: float,
        keep_out: float | None,
        budgeted: bool,
    ) -> None:
        from scipy.linalg import block_diag

        self._coordinates = coordinates = kalman_filter.coordinates
        poses = task.target, np.array([body.mean_start for body in task.bodies])
        strengths = [kalman_filter.response.forms_at(pose, coordinates.attitudes).strength[0] for pose in poses]
        authority = Wheels(task, coordinates).authority(np.min(strengths, axis=0))
        self._end = task.steps * task.hold
        self._hold = task.hold
        self._budgeted = budgeted
        self._rates = feedback_rates(coordinates, task.hold, rate)
        self._unit = authority
        self._horizon = _horizon(task.hold, self._duration(task, braking))
        # All coordinates of a kind may be at their bounds together.
        together = coordinates.by_kind(coordinates.positions, coordinates.size - coordinates.positions)
        self._shares = np.r_[1.0, np.full(_BLOCKS - 1, min(braking, 1.0))] / np.sqrt(together)[:, None]
        costs = np.array([_cost(self._horizon.lengths, each) for each in self._rates])
        costs /= costs[:, 2:3, 2:3]
        self._hessian = block_diag(*costs[:, 2:, 2:])
        self._gradient = costs[:, 2:, :2].copy()
        self._feedback = -np.linalg.solve(costs[:, 2:, 2:], self._gradient)

        pairs = moving_pairs(task)
        self._j = pairs["j"]
        self._k = pairs["k"]
        gap = np.linalg.norm(task.target[self._j] - task.target[self._k], axis=1) - pairs["contact"]
        self._nearest = np.maximum(pairs["contact"] + np.minimum(_MARGIN * pairs["contact"], gap / 2), keep_out or 0.0)
        self._parting = (coordinates.to_bodies[self._j] - coordinates.to_bodies[self._k]).mT.copy()
        self._moves = task.target_motion is not None or task.orbit is not None
        # The distance that a unit of acceleration covers in the plan is the unit of the slack.
        self._reach = float(authority[coordinates.is_position].max(initial=1e-30) * self._horizon.times[-1] ** 2)

    def _duration(self, task: Task, braking: float) -> float:
        """Of a plan: time enough to come from the farthest start and stop. Saving energy takes longer."""
        coordinates = self._coordinates
        starts = np.array([[body.mean_start for body in task.bodies]]) - task.target
        turns = np.array([[body.start_turn for body in task.bodies]])
        spreads = np.array([(body.start_spread, body.attitude_spread) for body in task.bodies])[coordinates.body]
        way = np.abs(coordinates.gather(starts, turns)[0]) + coordinates.by_kind(*spreads.T)
        approach = 2 * np.sqrt(np.linalg.norm(way / self._unit) / braking)
        longest = max(min(approach, self._end), 6 / self._rates.min())
        return max(longest, self._end / 2) if self._budgeted else longest

    def _zones(self, situation: Situation) -> _Zones:
        """Each zone is replaced by the plane that touches it, facing the other body as it is now."""
        apart = situation.position.take(self._j, axis=1) - situation.position.take(self._k, axis=1)
        distance = np.linalg.norm(apart, axis=-1, keepdims=True)
        normal = apart / np.maximum(distance, 1e-12)
        room = np.repeat(distance - self._nearest[:, None], len(self._horizon.times), axis=2)
        if self._moves:  # a target that moves brings the bodies nearer with no change in the errors
            times = situation.time[:, None] + np.r_[0.0, self._horizon.times]
            targets = self._coordinates.targets(times.ravel()).position.reshape(*times.shape, -1, 3)
            wanted = targets.take(self._j, axis=2) - targets.take(self._k, axis=2)
            lengths = np.linalg.norm(wanted, axis=-1).mT
            room += lengths[..., 1:] - lengths[..., :1]
        return _Zones(np.matvec(self._parting, normal), room)

    def _allowance(self, situation: Situation) -> Array:
        """(lanes,) the energy that a plan may spend [J]. Holding against the drift afterwards is paid for first."""
        plan = self._horizon.times[-1]
        left = np.maximum(self._end - situation.time, self._hold)
        holding = (situation.price * np.abs(situation.drift)).sum(axis=1)
        spare = situation.energy - holding * left
        return np.where(spare > 0, holding * plan + _SPENDABLE * spare, situation.energy * plan / left)

    def __call__(self, situation: Situation) -> Command:
        horizon = self._horizon
        unit = self._unit[:, None]
        start = np.stack([situation.error, situation.rate], axis=-1) / unit
        drift = situation.drift[..., None] / unit
        # From here on a plan is what coils and wheels give, (m, blocks), in `unit`s.
        plan = np.matvec(self._feedback, start) - drift
        # Holding against the drift is always allowed: the authority is a cautious figure, and the allocator has the last word.
        bound = situation.authority[..., None] / unit * self._shares
        upper = np.maximum(bound, bound / 2 - drift)
        lower = np.minimum(-bound, -bound / 2 - drift)
        zones = self._zones(situation)
        coasting = situation.rate[..., None] * horizon.times + situation.drift[..., None] * horizon.times**2 / 2
        room = zones.room + zones.directions @ coasting
        pushed = np.matvec(horizon.errors[:, 2:], plan * unit)
        broken = ((plan > upper) | (plan < lower)).any(axis=(1, 2))
        broken |= (room + zones.directions @ pushed < 0).any(axis=(1, 2))
        joules = situation.price[..., None] * unit * horizon.lengths
        allowance = self._allowance(situation) if self._budgeted else np.full(len(plan), math.inf)
        broken |= (joules * np.abs(plan)).sum(axis=2).sum(axis=1) > allowance
        gradient = np.matvec(self._gradient, start)
        failed = np.zeros(len(plan), bool)
        for lane in np.flatnonzero(broken):
            program = _Program(
                gradient=gradient[lane].ravel() + self._hessian @ np.repeat(drift[lane], _BLOCKS),
                lower=lower[lane].ravel(),
                upper=upper[lane].ravel(),
                zones=_Zones(zones.directions[lane], room[lane]),
                joules=joules[lane].ravel(),
                allowance=allowance[lane],
            )
            solved = self._solve(program)
            failed[lane] = solved is None
            if solved is None:  # stop where it is, which takes no body toward another
                stop = -(self._rates * start[lane, :, 1])[:, None] - drift[lane]
                solved = stop.clip(lower[lane], upper[lane])
            plan[lane] = solved
        return Command(plan[..., 0] * self._unit, failed)

    def _solve(self, program: "_Program") -> Array | None:
        """(m, blocks) the best plan, or None if the solver fails. The last variable is the slack of the zones."""
        size = len(program.gradient)
        pushes = program.zones.directions * self._unit / self._reach
        rows = (pushes[:, None, :, None] * self._horizon.errors[:, None, 2:]).reshape(-1, size)
        least = -program.zones.room.ravel() / self._reach
        reachable = np.abs(rows) @ np.maximum(program.upper, -program.lower) > -least
        rows = rows[reachable]
        least = least[reachable]
        hessian = self._hessian
        gradient = program.gradient
        lower = program.lower
        upper = program.upper
        if self._budgeted:  # power goes with the size of an acceleration, so each is a difference of two positive ones
            hessian = np.kron([[1 + _SPLIT, _SPLIT - 1], [_SPLIT - 1, 1 + _SPLIT]], hessian)
            gradient = np.r_[gradient, -gradient]
            upper = np.r_[upper, -lower]
            lower = np.zeros(2 * size)
            rows = np.hstack([rows, -rows])
        count = len(gradient)
        whole = np.zeros((count + 1, count + 1))
        whole[:count, :count] = hessian
        whole[count, count] = 1.0
        matrix = np.ones((len(rows) + self._budgeted, count + 1))
        matrix[: len(rows), :count] = rows
        matrix[:, count] = 1 / math.sqrt(_INTRUSION * hessian.max())
        most = np.full(len(matrix), _UNBOUNDED)
        if self._budgeted:
            dearest = max(program.joules.max(), 1e-300)
            matrix[-1] = np.r_[program.joules, program.joules, 0.0] / dearest
            least = np.r_[least, -_UNBOUNDED]
            most[-1] = program.allowance / dearest
        x, _, flag, _ = daqp.solve(
            whole,
            np.append(gradient, 0.0),
            matrix,
            np.concatenate([upper, [_UNBOUNDED], most]),
            np.concatenate([lower, [0.0], least]),
            iter_limit=_MOST_ITERATIONS,
        )
        if flag != 1 or not np.isfinite(x).all():
            return None
        return (x[:size] - x[size:count] if self._budgeted else x[:size]).reshape(-1, _BLOCKS)


class _Program(NamedTuple):
    """One lane's program, for its plan as a flat vector."""

    gradient: Array
    lower: Array
    upper: Array
    zones: _Zones
    joules: Array  # that a unit of each entry takes
    allowance: float  # [J]
