"""The simulator behind the `Plant` interface."""

from collections.abc import Callable, Iterator
from statistics import NormalDist

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import RANGE
from magswarm_env.physics.rigid import DRAWN, STATE
from magswarm_env.physics.rotations import to_quaternion
from magswarm_env.simulator.dice import Dice
from magswarm_env.simulator.disturbances import conditions_of_hold, delivered
from magswarm_env.simulator.draws import draw_parts, empty_draws, normals, stream_key
from magswarm_env.simulator.extra_sensors import ExtraSensors
from magswarm_env.simulator.integrator import Integrator, rig_of
from magswarm_env.simulator.scenario import draw, roll, scenario_ranges
from magswarm_env.simulator.sensors import sense, sensor_model
from magswarm_env.simulator.starts import place_starts
from magswarm_env.simulator.streams import EPISODES, STREAMS, first_word
from magswarm_env.tasks import Task

# Takes some lanes, and the number of the hold that each has just run. It gives (len(lanes), edges + n, 3) what is added
# to each range [m] and to each marker [rad].
Bias = Callable[[Array, Array], Array]


class Simulator:
    """`size` independent copies of a task's rig.

    Attributes:
        drawn: (lanes, n) `DRAWN`, the hidden parameters of the episodes under way.
        draws: What the task's `disturbances` and `extra_sensors` have drawn for them.
        conditions: (lanes, n) `DRAWN` as it was in the last hold, with the effects of those. Without any it is `drawn`.
        touched: (lanes,) whether two bodies of a crowd have met.
        extra: The task's `extra_sensors`; None without any.
        dice, bias: None, unless the evaluator chooses the draws, or adds to the readings.
    """

    extra: ExtraSensors | None = None
    dice: Dice | None = None
    bias: Bias | None = None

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
        if task.extra_sensors:
            self.extra = ExtraSensors(task, size, self._streams, self.draws[len(task.disturbances) :])
        self._task = task
        self._ranges = scenario_ranges(task)[None]
        self._sensors = tuple(sensor_model(task))
        self._integrator = Integrator(task, rig_of(task), task.hold)

    def memory(self) -> tuple[Array, ...]:
        """The arrays that one hold passes on to the next."""
        arrays = [self.path, self.drawn, self._streams, self.touched]
        arrays += [self.conditions] if self._task.disturbances else []
        arrays += [values for own in self.draws for values in own.values()]
        return *arrays, *(self.extra.given if self.extra else ())

    def recall(self) -> None:
        """Bring all else into line with a `memory` that has been overwritten."""

    def _by_task(self, lanes: Array) -> Iterator[tuple[Task, Array]]:
        """`lanes` in groups, each with the task that its kinds are to read."""
        yield self._task, lanes

    def seed(self, lane: int, seed: int) -> None:
        """Fix all later episodes of a lane."""
        self._streams[lane, EPISODES] = first_word(seed)

    def _chosen(self, block: str, lanes: Array, drawn: Array) -> Array:
        """See `Choice`."""
        return self.dice.chosen(block, lanes, drawn) if self.dice else drawn

    def restart(self, lanes: Array) -> None:
        """Draw the next episode of `lanes`."""
        self.touched[lanes] = False
        numbers = self._chosen("scenario", lanes, roll(lanes, len(self._task.bodies), self._streams))
        draw(lanes, self._ranges, numbers, self.path, self.drawn)
        if self.draws or self._task.starts:
            for task, own in self._by_task(lanes):
                draw_parts(task, own, self._streams, self.draws, self._chosen)
                place_starts(task, own, self._streams, self.path[:, 1], self.drawn["mass"])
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
        if self._task.disturbances and len(moving := lanes[steps[lanes] > 0]):
            self.conditions[moving] = self.disturbed(moving, steps, amplitudes)
            amplitudes = delivered(self._task, moving, steps, self.path[:, 1], amplitudes, self.draws)
        self._integrator.propagate(lanes, self.path, steps, amplitudes, self.conditions, self.touched)
        sense(lanes, steps, self.path, self._sensors, self._streams, self.ranges, self.markers)
        if self.bias:
            of_ranges, of_markers = np.split(self.bias(lanes, steps[lanes]), [len(self._task.edges)], axis=1)
            self.ranges["offset"][lanes] += of_ranges
            self.markers[lanes] = to_quaternion(of_markers, self.markers[lanes])
        if self.extra:
            for task, own in self._by_task(lanes):
                self.extra.read(task, own, steps, self.path[:, 1], self.ranges["offset"], self.markers)

    def links(self, lanes: Array, steps: Array) -> Array:
        """(len(lanes), 2 · edges) whether each message of hold number `steps` arrives. See `Housekeeping`."""
        luck = np.empty((len(lanes), 2 * len(self._task.edges)))
        normals(lanes, steps, self._streams, stream_key("messages", "loss"), luck)
        loss = self._task.message_loss
        return luck > (NormalDist().inv_cdf(loss) if loss < 1 else np.inf)

    def retrace(self, lanes: Array, steps: Array, amplitudes: Array, parts: int) -> Array:
        """(len(lanes), parts + 1, n) `STATE` at even times through the last hold, which stays as it was."""
        amplitudes = delivered(self._task, lanes, steps, self.path[:, 0], amplitudes, self.draws)
        hold = self.path[lanes, 0], steps[lanes], amplitudes[lanes], self.conditions[lanes]
        return self._integrator.of_lanes(lanes).trace(*hold, parts)
