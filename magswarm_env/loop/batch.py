"""One step of the control loop, for a batch of lanes on any plant."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from magswarm_env.base.checks import Array, InputError
from magswarm_env.kernels.jit import Fields, kernel, prefetch
from magswarm_env.kernels.threads import share
from magswarm_env.kernels.vectors import vector
from magswarm_env.loop.battery import Batteries
from magswarm_env.loop.drive import ActionMap, drive, drive_table
from magswarm_env.loop.estimator import BODY_ESTIMATE, EDGE_ESTIMATE, track_attitude, track_edge
from magswarm_env.loop.marks import Reward
from magswarm_env.loop.observation import ObservationLayout, encode
from magswarm_env.loop.plant import Plant
from magswarm_env.loop.power import PowerMeter
from magswarm_env.loop.readings import LIMIT, Observe, write_readings
from magswarm_env.loop.rules import (
    COLLISION,
    HORIZON,
    REWARD,
    RUNNING,
    LoopModel,
    assess,
    error_vectors,
    loop_model,
    mark,
)
from magswarm_env.loop.target import SWING, EdgeTargets, sinusoid_swing
from magswarm_env.tasks import Task


class _Outputs(NamedTuple):
    """What a step writes. The last three are those of `Batch`."""

    edge_estimates: Array  # (lanes, edges) `EDGE_ESTIMATE`
    body_estimates: Array  # (lanes, n) `BODY_ESTIMATE`
    observation: Array
    report: Array
    ending: Array


@kernel
def _observe(
    lanes: Array,
    steps: Array,
    horizon: int,
    of_bodies: Array,
    power: Array,
    ranges: Array,
    markers: Array,
    path: Array,
    touched: Array,
    swings: Array,
    marks: Array,
    fields: Fields,
    outputs: Fields,
) -> None:
    """Take in each lane's readings, which are a `Plant`'s; write its `power`, `marks` and `_Outputs`."""
    model = LoopModel(*fields)
    out = _Outputs(*outputs)
    rule = model.rules[0]
    edges = model.edges
    bodies = model.bodies
    for lane in lanes:
        prefetch((path, out.edge_estimates), lane)
        fresh = steps[lane] == 0
        time = steps[lane] * rule.hold
        for e in range(len(edges)):
            if swings.shape[1]:
                swing = vector(swings[lane, e].when_read)
            else:
                swing, _ = sinusoid_swing(edges[e], rule, time if fresh else time - ranges[lane, e].age)
            track_edge(out.edge_estimates[lane, e], ranges[lane, e], swing, rule.range_gains, rule.hold, fresh)
        for i in range(len(bodies)):
            if bodies[i].agility > 0.0:
                estimate = out.body_estimates[lane, i]
                track_attitude(estimate, markers[lane, i], bodies[i].turns, rule.marker_gains, rule.hold, fresh)
        power[lane] = 0.0
        for i in range(len(bodies)):
            power[lane] += of_bodies[lane, i]
        states = path[lane, 1]
        encode(out.observation[lane], out.edge_estimates[lane], out.body_estimates[lane], states, time, model)
        out.ending[lane] = assess(states, time, swings[lane], power[lane], model, out.report[lane])
        if touched[lane]:
            out.ending[lane] = COLLISION
            out.report[lane, REWARD] = 0.0
        mark(states, steps[lane], horizon, out.ending[lane] != RUNNING, model, out.report[lane], marks[lane])
        if fresh:
            out.report[lane, REWARD] = 0.0
        elif out.ending[lane] == RUNNING and steps[lane] >= horizon:
            out.ending[lane] = HORIZON


class Batch:
    """The state of the loop. Its arrays have lanes as their first axis and are overwritten by each step.

    Attributes:
        layout: That of the observation.
        steps: Holds done in the episode.
        amplitudes: (lanes, n, carriers, 2, 3) what the coils got in the last hold [A·m²]. If any body has wheels, one
            more carrier's sine holds their torque [N·m], and its cosine the steady dipoles.
        queue: (lanes, delay, ...) a ring of those that wait. Hold number k gets entry `k % delay`.
        power: Mean power over the last hold [W].
        meter: Has each body's part of that.
        batteries: None if no body has one.
        observation: (lanes, entries) float32.
        report: (lanes, 3) errors and reward, in the columns that `rules` names.
        marks: (lanes, 2) the cost, and 1 for success.
        ending: An index into `rules.REASONS`.
    """

    _links: Callable[[Array, Array], Array] | None = None

    def __init__(
        self, task: Task, plant: Plant, horizon: int, observe: Observe = "estimates", reward: Reward = "dense"
    ) -> None:
        size = len(plant.path)
        n, carriers, _, _ = task.action_shape
        self._carriers = carriers
        self._actions = ActionMap(task)
        slots = self._actions.shape[1]
        self._has_wheels = slots > carriers
        # Lanes in a thread's share. Disturbances act through numpy, whose overhead needs more of them.
        self._grain = 1 + (2048 // n if task.disturbances else 1024 // n**2 * 2)
        self.plant = plant
        if task.message_loss:
            if not hasattr(plant, "links"):
                raise InputError("only the simulator loses messages: leave out message_loss")
            self._links = plant.links
        self.horizon = horizon
        self.layout = ObservationLayout(task, observe)
        self._raw = observe == "raw"
        self.lanes = np.arange(size)
        self.steps = np.zeros(size, np.int64)
        self.amplitudes = np.zeros((size, n, slots, 2, 3))
        self.power = np.zeros(size)
        self.observation = np.zeros((size, len(self.layout.names)), np.float32)
        self.report = np.zeros((size, 3))
        self.marks = np.zeros((size, 2))
        self.ending = np.zeros(size, np.int64)
        self._action_shape = (size, *task.action_shape)
        self.queue = np.zeros((size, task.delay, n, slots, 2, 3))
        self._table = drive_table(task)
        self.meter = PowerMeter(task, size)
        self.batteries = Batteries(task, size) if task.has_batteries else None
        self._model = tuple(loop_model(task, reward))
        self._edges = len(task.edges)
        self._hold = task.hold
        self._targets = EdgeTargets(task)
        self._swings = np.zeros((size, self._targets.sampled), SWING)
        self._most_holds = self.layout.most_holds
        outputs = _Outputs(
            edge_estimates=np.zeros((size, len(task.edges)), EDGE_ESTIMATE),
            body_estimates=np.zeros((size, n), BODY_ESTIMATE),
            observation=self.observation,
            report=self.report,
            ending=self.ending,
        )
        self._out = tuple(outputs)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if "meter" not in attributes and "batteries" in attributes:  # as the second release pickled it
            self.meter = PowerMeter(self.layout._task, len(self.lanes))

    def memory(self) -> tuple[Array, ...]:
        """The arrays that one step leaves for the next, and for its caller."""
        charge = [self.batteries.charge] if self.batteries else []
        return self.steps, self.amplitudes, self.power, self.queue, *self._out, *charge

    def restart(self, lanes: Array) -> None:
        """Make the next step of `lanes` the first reading of a new episode, whatever its action."""
        self.steps[lanes] = -1
        self.plant.restart(lanes)

    def step(self, action: Array | None = None, lanes: Array | None = None) -> None:
        """Apply a finite float64 `action` (none: zeros) for one hold, on `lanes` (none: all)."""
        if action is None:
            shaped = np.zeros(self.amplitudes.shape)
        elif self._has_wheels:
            shaped = self._actions.slots(action.reshape(len(self.lanes), -1))
        else:
            shaped = action.reshape(self._action_shape)
        chosen = self.lanes if lanes is None else lanes
        if self._most_holds and (self.steps[chosen] >= self._most_holds).any():
            raise InputError(f"an episode of a task with a target_motion may last {self._most_holds:,} holds at most")
        if len(chosen) == 1:
            self._step(chosen, shaped)
        else:
            share(lambda part: self._step(chosen[part], shaped), len(chosen), self._grain)

    def _step(self, lanes: Array, action: Array) -> None:
        plant = self.plant
        steps = self.steps
        drive(lanes, steps, action, self._carriers, self._table, self.queue, self.amplitudes)
        self.meter.measure(lanes, steps, self.amplitudes)
        if self.batteries:
            self.batteries.drain(lanes, steps, self.amplitudes, self.meter.of_bodies)
        plant.advance(lanes, steps, self.amplitudes)
        if self._targets.sampled:
            self._swings[lanes] = self._targets.sample(steps[lanes] * self._hold, plant.ranges["age"][lanes])
        _observe(
            lanes,
            steps,
            self.horizon,
            self.meter.of_bodies,
            self.power,
            plant.ranges,
            plant.markers,
            plant.path,
            plant.touched,
            self._swings,
            self.marks,
            self._model,
            self._out,
        )
        if self.layout.housekeeping:
            charge = self.batteries.charge[lanes] if self.batteries else None
            links = self._links(lanes, steps) if self._links else None
            entries = self.layout.housekeeping.encode(steps[lanes] * self._hold, charge, links)
            self.observation[lanes, self.layout.housekeeping.entries] = entries
        if self._raw:
            self._add_readings(lanes)

    def _add_readings(self, lanes: Array) -> None:
        plant = self.plant
        first = self.layout.estimated
        write_readings(
            lanes, self.steps, plant.ranges, plant.markers, self._swings, self._model, first, self.observation
        )
        delay = self.queue.shape[1]
        newest = self.queue[lanes, self.steps[lanes] % delay] if delay else self.amplitudes[lanes]
        action = self._actions.action(newest)
        if extra := getattr(plant, "extra", None):  # only the simulator has such sensors
            action = np.hstack([extra.given.entries[lanes].clip(-LIMIT, LIMIT), action])
        self.observation[lanes, -action.shape[1] :] = action

    def errors(self, states: Array, times: Array) -> tuple[Array, Array]:
        """Of `states` (..., n) at `times` (...): position (..., edges, 3) [m] and attitude (..., n, 3) [rad]."""
        flat = np.ascontiguousarray(states).reshape(-1, states.shape[-1])
        position = np.empty((len(flat), self._edges, 3))
        attitude = np.empty((*flat.shape, 3))
        times = times.ravel()
        error_vectors(flat, times, self._targets.sample(times), self._model, position, attitude)
        return position.reshape(*states.shape[:-1], -1, 3), attitude.reshape(*states.shape, 3)
