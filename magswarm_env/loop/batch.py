"""One turn of the control loop, for a batch of lanes on any plant."""

from typing import Any

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import kernel, prefetch
from magswarm_env.kernels.threads import share
from magswarm_env.loop.drive import drive, drive_table
from magswarm_env.loop.estimator import BODY_ESTIMATE, EDGE_ESTIMATE, track_attitude, track_edge
from magswarm_env.loop.observation import ObservationLayout, encode
from magswarm_env.loop.plant import Plant
from magswarm_env.loop.rules import COLLISION, HORIZON, REWARD, RUNNING, error_vectors, judge, loop_model, target_swing
from magswarm_env.tasks import Task


@kernel
def _observe(lanes: Array, steps: Array, horizon: int, power: Array, sensed: Any, model: Any, out: Any) -> None:
    """Take in each lane's readings; write its estimates, observation, report and ending."""
    ranges, markers, path, touched = sensed
    rules, edges, bodies, _, _, _ = model
    edge_estimates, body_estimates, observation, report, ending = out
    rule = rules[0]
    for lane in lanes:
        prefetch((path, edge_estimates), lane)
        fresh, time = steps[lane] == 0, steps[lane] * rule.hold
        for e in range(len(edges)):
            swing, _ = target_swing(edges[e], rule, time if fresh else time - ranges[lane, e].age)
            track_edge(edge_estimates[lane, e], ranges[lane, e], swing, rule.range_gains, rule.hold, fresh)
        for i in range(len(bodies)):
            if bodies[i].agility > 0.0:
                estimate = body_estimates[lane, i]
                track_attitude(estimate, markers[lane, i], bodies[i].turns, rule.marker_gains, rule.hold, fresh)
        encode(observation[lane], edge_estimates[lane], body_estimates[lane], path[lane, 1], time, model)
        ending[lane] = judge(path[lane, 1], time, power[lane], model, report[lane])
        if touched[lane]:
            ending[lane], report[lane, REWARD] = COLLISION, 0.0
        if fresh:
            report[lane, REWARD] = 0.0
        elif ending[lane] == RUNNING and steps[lane] >= horizon:
            ending[lane] = HORIZON


class Batch:
    """The state of the loop. Its arrays have lanes as their first axis and are overwritten by each turn.

    Attributes:
        layout: That of the observation.
        steps: Holds done in the episode.
        amplitudes: (lanes, n, carriers, 2, 3) what the coils got in the last hold [A·m²]. If any body has wheels, one
            more carrier's sine holds their torque [N·m].
        power: Mean power of that hold [W].
        observation: (lanes, entries) float32.
        report: (lanes, 3) errors and reward, in the columns that `rules` names.
        ending: An index into `rules.REASONS`.
    """

    def __init__(self, task: Task, plant: Plant, horizon: int) -> None:
        size, (n, carriers, _, _) = len(plant.path), task.action_shape
        self._carriers, self._wheeled = carriers, np.flatnonzero(task.wheel_limits[:, 0])
        slots, self._grain = carriers + (len(self._wheeled) > 0), 1 + 1024 // n**2 * 2
        self.plant, self.horizon, self.layout = plant, horizon, ObservationLayout(task)
        self.lanes = np.arange(size)
        self.steps = np.zeros(size, np.int64)
        self.amplitudes = np.zeros((size, n, slots, 2, 3))
        self.power = np.zeros(size)
        self.observation = np.zeros((size, len(self.layout.names)), np.float32)
        self.report = np.zeros((size, 3))
        self.ending = np.zeros(size, np.int64)
        self._action_shape = (size, *task.action_shape)
        self._queue = np.zeros((size, task.delay, n, slots, 2, 3))
        self._table, self._model = drive_table(task), loop_model(task)
        estimates = np.zeros((size, len(task.edges)), EDGE_ESTIMATE), np.zeros((size, n), BODY_ESTIMATE)
        self._out = (*estimates, self.observation, self.report, self.ending)

    def memory(self) -> tuple[Array, ...]:
        """The arrays that one turn leaves for the next, and for its caller."""
        return self.steps, self.amplitudes, self.power, self._queue, *self._out

    def restart(self, lanes: Array) -> None:
        """Make the next turn of `lanes` the first reading of a new episode, whatever its action."""
        self.steps[lanes] = -1
        self.plant.restart(lanes)

    def turn(self, action: Array | None = None, lanes: Array | None = None) -> None:
        """Apply a finite float64 `action` (none: zeros) for one hold, on `lanes` (none: all)."""
        if action is None:
            shaped = np.zeros(self.amplitudes.shape)
        else:
            shaped = self._with_wheels(action) if len(self._wheeled) else action.reshape(self._action_shape)
        chosen = self.lanes if lanes is None else lanes
        if len(chosen) == 1:
            self._turn(chosen, shaped)
        else:
            share(lambda part: self._turn(chosen[part], shaped), len(chosen), self._grain)

    def _with_wheels(self, action: Array) -> Array:
        shaped, flat = np.zeros(self.amplitudes.shape), action.reshape(len(self.lanes), -1)
        coils, wheels = np.split(flat, [-3 * len(self._wheeled)], axis=1)
        shaped[:, :, :-1, :, : self._action_shape[-1]] = coils.reshape(self._action_shape)
        shaped[:, self._wheeled, -1, 0] = wheels.reshape(len(flat), -1, 3)
        return shaped

    def _turn(self, lanes: Array, action: Array) -> None:
        plant, steps = self.plant, self.steps
        drive(lanes, steps, action, self._carriers, self._table, self._queue, self.amplitudes, self.power)
        plant.advance(lanes, steps, self.amplitudes)
        sensed = plant.ranges, plant.markers, plant.path, plant.touched
        _observe(lanes, steps, self.horizon, self.power, sensed, self._model, self._out)

    def errors(self, states: Array, times: Array) -> tuple[Array, Array]:
        """Of `states` (..., n) at `times` (...): position (..., edges, 3) [m] and attitude (..., n, 3) [rad]."""
        flat = np.ascontiguousarray(states).reshape(-1, states.shape[-1])
        position, attitude = np.empty((len(flat), len(self._model[1]), 3)), np.empty((*flat.shape, 3))
        error_vectors(flat, times.ravel(), self._model, position, attitude)
        return position.reshape(*states.shape[:-1], -1, 3), attitude.reshape(*states.shape, 3)
