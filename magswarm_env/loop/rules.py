"""Errors, reward and endings."""

from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import Fields, inline, kernel
from magswarm_env.kernels.vectors import Vector, add, dot, norm, put, quaternion, row, sub, turn_between, vector
from magswarm_env.loop.estimator import GAINS, filter_gains
from magswarm_env.loop.housekeeping import housekeeping_names
from magswarm_env.loop.marks import COST, SUCCESS, Reward, dense_reward, guards, is_scored, nearness, steady_reward
from magswarm_env.loop.plant import (
    body_records,
    edge_records,
    moving_pairs,
    observed_rates,
    target_attitudes,
)
from magswarm_env.loop.target import sinusoid_swing
from magswarm_env.physics.rigid import touching
from magswarm_env.tasks import Task

# `info["ending"]` is an index into these, and users store it: add a new one at the end.
REASONS = ("", "horizon", "collision", "left_track", "escape")
RUNNING, HORIZON, COLLISION, LEFT_TRACK, ESCAPE = range(len(REASONS))

# The columns of a report.
POSITION_ERROR, ATTITUDE_ERROR, REWARD = range(3)

_SCALARS = (
    "hold",
    "position_tolerance",
    "attitude_tolerance",
    "length_scale",
    "speed_scale",
    "spin_scale",
    "full_power",
)
_RULES = np.dtype(
    [(name, "f8") for name in _SCALARS]
    + [("track", "f8", 2), ("range_gains", GAINS), ("marker_gains", GAINS)]
    + [("escape", "f8"), ("centred", "i8"), ("centre", "f8", (2, 6))]
    + [("in_plane", "f8"), ("across", "f8")]  # the rates of the target's `Sinusoid`
    + [("duration", "f8")]  # of an episode if its time is observed, and else zero
    + [("steady", "i8"), ("holds", "i8")]  # whether the reward is the steady one, and the task's horizon
    + [("housekeeping", "i8")]  # how many entries of the observation that takes
)


class LoopModel(NamedTuple):
    """The task as the loop's kernels read it."""

    rules: Array  # (1,) `_RULES`
    edges: Array  # (edges,) `EDGE`
    bodies: Array  # (n,) `BODY`
    attitudes: Array  # (n, 4) the targets, as quaternions
    pairs: Array  # the `PAIR`s that may collide
    phase_rates: Array  # of the phases that are observed [rad/s]
    guards: Array  # the pairs that have a cost


def loop_model(task: Task, reward: Reward = "dense") -> LoopModel:
    rules = np.zeros(1, _RULES)
    for name in _SCALARS:
        rules[name] = getattr(task, name)
    rules["track"] = task.track or (-np.inf, np.inf)
    rules["range_gains"] = filter_gains(task.sensors.position_bandwidth, task.hold)
    rules["marker_gains"] = filter_gains(task.sensors.attitude_bandwidth, task.hold)
    rules["steady"] = reward == "steady"
    rules["holds"] = task.steps
    rules["escape"] = task.escape or np.inf
    if sinusoid := task.resolved_target_motion.sinusoid(task):
        rules["in_plane"] = sinusoid.in_plane
        rules["across"] = sinusoid.across
    if task.target_motion:
        rules["duration"] = task.steps * task.hold
    rules["housekeeping"] = len(housekeeping_names(task))
    if task.orbit and task.scored == "centre":
        rules["centred"] = True
        rules["centre"] = task.orbit.centre_matrix
    return LoopModel(
        rules=rules,
        edges=edge_records(task),
        bodies=body_records(task),
        attitudes=target_attitudes(task),
        pairs=moving_pairs(task),
        phase_rates=observed_rates(task),
        guards=guards(task),
    )


@inline
def _edge_error(states: Array, edge: np.record, rule: np.record, moved: Vector, velocity: Vector) -> Vector:
    """For a target that has `moved` and has this `velocity`."""
    j = states[edge.second]
    k = states[edge.first]
    error = sub(sub(vector(j.position), vector(k.position)), add(vector(edge.target), moved))
    if rule.centred:
        rate = sub(sub(vector(j.velocity), vector(k.velocity)), velocity)
        radial = dot(row(rule.centre, 0), error) + dot(vector(rule.centre[0, 3:]), rate)
        return radial, dot(row(rule.centre, 1), error) + dot(vector(rule.centre[1, 3:]), rate), 0.0
    return error


@inline
def _position_error(states: Array, model: LoopModel, e: int, time: float, swings: Array) -> Vector:
    """Of edge `e`. `swings` is (edges,) `SWING` at that time, or empty for a target that has a sinusoid."""
    edge = model.edges[e]
    rule = model.rules[0]
    if len(swings):
        return _edge_error(states, edge, rule, vector(swings[e].position), vector(swings[e].velocity))
    moved, velocity = sinusoid_swing(edge, rule, time)
    return _edge_error(states, edge, rule, moved, velocity)


@inline
def _attitude_error(state: np.record, body: np.record, target: Array) -> Vector:
    return turn_between(quaternion(target), quaternion(state.attitude)) if body.agility > 0.0 else (0.0, 0.0, 0.0)


@kernel
def error_vectors(states: Array, times: Array, swings: Array, fields: Fields, position: Array, attitude: Array) -> None:
    """For `states` (m, n) at `times` (m,), write `position` (m, edges, 3) [m] and `attitude` (m, n, 3) [rad]."""
    model = LoopModel(*fields)
    edges = model.edges
    bodies = model.bodies
    for m in range(len(states)):
        for e in range(len(edges)):
            put(position[m, e], _position_error(states[m], model, e, times[m], swings[m]))
        for i in range(len(bodies)):
            put(attitude[m, i], _attitude_error(states[m, i], bodies[i], model.attitudes[i]))


@inline
def assess(states: Array, time: float, swings: Array, power: float, model: LoopModel, report: Array) -> int:
    """Write one lane's errors and reward into `report`, and return how it has failed, or `RUNNING`."""
    rule = model.rules[0]
    edges = model.edges
    bodies = model.bodies
    ending = COLLISION if touching(states, model.pairs) else RUNNING
    position = attitude = 0.0
    for e in range(len(edges)):
        position = max(position, norm(_position_error(states, model, e, time, swings)))
        apart = sub(vector(states[edges[e].second].position), vector(states[edges[e].first].position))
        if dot(apart, apart) > rule.escape * rule.escape:
            ending = ESCAPE
    for i in range(len(bodies)):
        attitude = max(attitude, norm(_attitude_error(states[i], bodies[i], model.attitudes[i])))
        if bodies[i].slides[0] > 0.0 and not rule.track[0] <= states[i].position[0] <= rule.track[1]:
            ending = LEFT_TRACK
    miss = max(position / rule.position_tolerance, attitude / rule.attitude_tolerance)
    report[POSITION_ERROR] = position
    report[ATTITUDE_ERROR] = attitude
    report[REWARD] = dense_reward(miss, power / rule.full_power) if ending == RUNNING else 0.0
    return ending


@inline
def mark(states: Array, step: int, horizon: int, failed: bool, model: LoopModel, report: Array, marks: Array) -> None:
    """After `assess`, write one lane's `marks`, and put the steady reward into its `report` if that is asked for."""
    rule = model.rules[0]
    length = min(horizon, rule.holds)
    scored = is_scored(step, length) and not failed
    miss = max(report[POSITION_ERROR] / rule.position_tolerance, report[ATTITUDE_ERROR] / rule.attitude_tolerance)
    held_so_far = marks[SUCCESS] > 0.0 or not is_scored(step - 1, length)
    marks[SUCCESS] = 1.0 if scored and held_so_far and miss <= 1.0 else 0.0
    marks[COST] = 1.0 if failed else nearness(states, model.guards)
    if rule.steady:
        report[REWARD] = steady_reward(report[REWARD], miss, scored)
