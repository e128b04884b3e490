"""The reference "planned": each episode's own path of least energy, which is planned again as it is flown."""

import math

import numpy as np

from baselines.control.actuators import Actuators
from baselines.control.messages import Setpoint
from baselines.control.planning.energy import Episode
from baselines.control.planning.search import FIRST_STEPS, PathSearch, Plan
from baselines.control.situation import Situation
from magswarm_env.base.checks import Array
from magswarm_env.physics.rotations import turns_between

_SEGMENTS = 16
_MOST_UNKNOWNS = 840  # segments × coordinates. A large group has fewer segments, so that a step fits in a hold
_LEAST_WAITING = 4  # holds in which the first plan is made, so that no call takes long. A large group takes more
_LATER_STEPS = 3  # at the start of each segment


def knots_between(first: int, last: int, segments: int) -> Array:
    """Whole holds. The segments are shortest at both ends, where a path of least energy pushes."""
    even = np.linspace(0, 1, segments + 1)
    share = 0.15 * even + 0.85 * (1 - np.cos(np.pi * even)) / 2
    return np.unique(np.rint(first + (last - first) * share))


class Planned:
    """See `Reference`. Its memory is each lane's `Plan`. After the share `arrival` of the horizon it is the target."""

    def __init__(self, actuators: Actuators, arrival: float, most_load: float) -> None:
        task = actuators.model.task
        self._actuators = actuators
        self._hold = task.hold
        self._arrival = round(arrival * task.steps)
        self._search = PathSearch(actuators, most_load)
        self._bodies = self._search.bodies
        coordinates = len(self._bodies.planned)
        self._segments = min(_SEGMENTS, max(_MOST_UNKNOWNS // coordinates, _SEGMENTS // 2))
        self._waiting = max(_LEAST_WAITING, coordinates // 4)
        self._steps_of_a_call = math.ceil(FIRST_STEPS / self._waiting)

    def _episode(self, situation: Situation, lane: int) -> Episode:
        wheels = self._actuators.wheels
        drift = np.zeros(self._actuators.coordinates.size)
        if situation.belief.disturbance is not None and not wheels.floating:
            drift = self._actuators.from_edges(situation.belief.disturbance[lane])
        drawn = situation.drawn[lane]
        momentum = np.zeros(3)
        if wheels.count:
            momentum = wheels.total_momentum(situation.states[lane], drawn["mass"])
        return Episode(drawn, drift[self._bodies.planned], momentum)

    def _miss(self, situation: Situation, lanes: Array, value: Array) -> Array:
        """(lanes, m) how far the bodies are from the points `value` (lanes, p), with attitudes as small turns."""
        there = self._bodies.states(value)
        here = situation.states[lanes]
        turn = turns_between(there["attitude"], here["attitude"])
        return self._actuators.coordinates.gather(here["position"] - there["position"], turn)

    def _start(self, situation: Situation, lane: int, near: Array) -> tuple[Array, Array]:
        """The lane's value and rate as a path has them. Of an attitude's rotation vectors, it is the one `near`."""
        planned = self._bodies.planned
        value = near
        for _ in range(3):
            miss = self._miss(situation, np.array([lane]), value[None])[0, planned]
            value = value + np.linalg.solve(self._bodies.rate_map(value[None])[0], miss)
        rate = self._actuators.from_edges(situation.rate[lane])[planned]
        return value, np.linalg.solve(self._bodies.rate_map(value[None])[0], rate)

    def _replan(self, situation: Situation, lane: int, plan: Plan | None, now: int) -> Plan | None:
        """None once there is nothing left to plan."""
        search = self._search
        if plan is None:
            if now + self._waiting + 2 > self._arrival:
                return None
            value = self._actuators.from_edges(situation.error[lane])[self._bodies.planned]
            knots = knots_between(now + self._waiting, self._arrival, self._segments) * self._hold
            plan = search.straight(knots, value, self._episode(situation, lane))
        path = plan.path
        holds = np.rint(path.knots / self._hold)
        if now < holds[0]:
            return search.improve(plan, self._episode(situation, lane), self._steps_of_a_call, True)
        if now >= holds[-1]:
            return None
        if now == holds[1] and len(holds) > 3:
            start = self._start(situation, lane, path.at(path.knots[1:2])[0][0])
            rest = plan._replace(path=path.rest(*start), ease=plan.ease[1:])
            return search.improve(rest, self._episode(situation, lane), min(_LATER_STEPS, self._steps_of_a_call), False)
        return plan

    def setpoint(self, situation: Situation, memory: Array | None) -> tuple[Setpoint | None, Array]:
        actuators = self._actuators
        planned = self._bodies.planned
        plans = np.full(len(situation.time), None) if memory is None else memory.copy()
        plans[situation.fresh] = None
        for lane, now in enumerate(np.rint(situation.time / self._hold).astype(int).tolist()):
            plans[lane] = self._replan(situation, lane, plans[lane], now)
        lanes = np.flatnonzero([plan is not None for plan in plans])
        if not len(lanes):
            return None, plans
        spans = situation.time[:, None] + [0, self._hold]
        points = [plans[lane].path.at(spans[lane].clip(plans[lane].path.knots[0])) for lane in lanes]
        value, rate = np.swapaxes(points, 0, 1)
        rate = np.matvec(self._bodies.rate_map(np.concatenate(value)), np.concatenate(rate)).reshape(rate.shape)
        offset = actuators.from_edges(situation.error[lanes]) - self._miss(situation, lanes, value[:, 0])
        parts = np.zeros((3, len(plans), actuators.coordinates.size))
        parts[:, lanes[:, None], planned] = offset[:, planned], rate[:, 0], (rate[:, 1] - rate[:, 0]) / self._hold
        return Setpoint._make(map(actuators.to_edges, parts)), plans
