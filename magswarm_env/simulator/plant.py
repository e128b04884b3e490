"""The simulator behind the `Plant` interface."""

from collections.abc import Iterator

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import RANGE
from magswarm_env.physics.rigid import DRAWN, STATE
from magswarm_env.simulator.disturbances import conditions_of_hold, draw_disturbances, empty_draws
from magswarm_env.simulator.integrator import Integrator, rig_of
from magswarm_env.simulator.scenario import draw, scenario_ranges
from magswarm_env.simulator.sensors import sense, sensor_model
from magswarm_env.simulator.streams import EPISODES, STREAMS, first_word
from magswarm_env.tasks import Task


class Simulator:
    """`size` independent copies of a task's rig.

    Attributes:
        drawn: (lanes, n) `DRAWN`, the hidden parameters of the episodes under way.
        draws: What the task's `disturbances` have drawn for them.
        conditions: (lanes, n) `DRAWN` as it was in the last hold, with the effects of those. Without any it is `drawn`.
        touched: (lanes,) whether two bodies of a crowd have met.
    """

    def __init__(self, task: Task, size: int) -> None:
        n = len(task.bodies)
        self.path = np.zeros((size, 2, n), STATE)
        self.drawn = np.zeros((size, n), DRAWN)
        self.ranges = np.zeros((size, len(task.edges)), RANGE)
        self.markers = np.zeros((size, n, 4))
        self._streams = np.zeros((size, STREAMS), np.uint64)
        self.touched = np.zeros(size, bool)
        self.draws = empty_draws(task, size)
        self.conditions = self.drawn.copy() if task.disturbances else self.drawn
        self._task = task
        self._ranges = scenario_ranges(task)[None]
        self._sensors = tuple(sensor_model(task))
        self._integrator = Integrator(task, rig_of(task), task.hold)

    def memory(self) -> tuple[Array, ...]:
        """The arrays that one hold passes on to the next."""
        arrays = [self.path, self.drawn, self._streams, self.touched]
        if self.draws:
            arrays.append(self.conditions)
            arrays += [values for own in self.draws for values in own.values()]
        return tuple(arrays)

    def recall(self) -> None:
        """Bring all else into line with a `memory` that has been overwritten."""

    def _by_task(self, lanes: Array) -> Iterator[tuple[Task, Array]]:
        """`lanes` in groups, each with the task that its disturbances are to read."""
        yield self._task, lanes

    def seed(self, lane: int, seed: int) -> None:
        """Fix all later episodes of a lane."""
        self._streams[lane, EPISODES] = first_word(seed)

    def restart(self, lanes: Array) -> None:
        """Draw the next episode of `lanes`."""
        self.touched[lanes] = False
        draw(lanes, self._ranges, self._streams, self.path, self.drawn)
        if self.draws:
            for task, own in self._by_task(lanes):
                draw_disturbances(task, own, self._streams, self.draws)
            self.conditions[lanes] = self.drawn[lanes]

    def place(self, lanes: Array, start: dict[str, Array]) -> None:
        """Overwrite fields of the drawn start with those from `checked_start`."""
        for field, value in start.items():
            self.path[field][lanes, 1] = value

    def disturbed(self, lanes: Array, steps: Array, amplitudes: Array) -> Array:
        """(len(lanes), n) `DRAWN` for hold number `steps`, if it started now with these `amplitudes`."""
        arguments = steps, self.path[:, 1], amplitudes, self.drawn, self.draws
        return np.concatenate([conditions_of_hold(task, own, *arguments) for task, own in self._by_task(lanes)])

    def advance(self, lanes: Array, steps: Array, amplitudes: Array) -> None:
        """See `Plant.advance`."""
        if self.draws and len(moving := lanes[steps[lanes] > 0]):
            self.conditions[moving] = self.disturbed(moving, steps, amplitudes)
        self._integrator.propagate(lanes, self.path, steps, amplitudes, self.conditions, self.touched)
        sense(lanes, steps, self.path, self._sensors, self._streams, self.ranges, self.markers)

    def retrace(self, lanes: Array, steps: Array, amplitudes: Array, parts: int) -> Array:
        """(len(lanes), parts + 1, n) `STATE` at even times through the last hold, which stays as it was."""
        hold = self.path[lanes, 0], steps[lanes], amplitudes[lanes], self.conditions[lanes]
        return self._integrator.of_lanes(lanes).trace(*hold, parts)
