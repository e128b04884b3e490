"""The simulator behind the `Plant` interface."""

import functools
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import Fields, kernel
from magswarm_env.kernels.threads import share
from magswarm_env.loop.plant import RANGE, body_records, is_crowd, moving_pairs, pair_records, target_attitudes
from magswarm_env.physics.coil import windings
from magswarm_env.physics.moments import moments
from magswarm_env.physics.motion import MotionModel, propagate
from magswarm_env.physics.neighbours import close_pairs
from magswarm_env.physics.regime import regime
from magswarm_env.physics.rigid import DRAWN, STATE, touching
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.physics.table import tabulate
from magswarm_env.simulator.disturbances import conditions_of_hold, draw_disturbances, empty_draws
from magswarm_env.simulator.scenario import draw, scenario_ranges
from magswarm_env.simulator.sensors import sense, sensor_model
from magswarm_env.simulator.streams import EPISODES, STREAMS, first_word
from magswarm_env.tasks import Task

_MOST_TABLES = 1000  # of up to 360 kB each; further pairs are integrated


class _Rig(NamedTuple):
    """The fields of a `MotionModel` that do not depend on the time between samples."""

    pairs: Array
    bodies: Array
    coils: Array
    tables: Array
    carriers: Array


@functools.lru_cache(maxsize=8)
def _rig(task: Task, tabulated: bool) -> _Rig:
    """Pairs that keep to the track may get tables."""
    pairs = moving_pairs(task)
    tables = [np.zeros((0, 9))]
    exact = task.field == "exact"
    rotations = to_matrix(target_attitudes(task))
    for pair in pairs if tabulated else ():
        if len(tables) > _MOST_TABLES:
            break
        j, k = (task.bodies[pair[end]] for end in "jk")
        if task.track is None or j.turns or k.turns or j.slides not in ("", "x") or k.slides not in ("", "x"):
            continue
        (low_j, high_j), (low_k, high_k) = (task.track if b.slides else (b.target[0],) * 2 for b in (j, k))
        nodes, pair["origin"], pair["density"] = tabulate(
            (j.coil, k.coil),
            rotations[[pair["j"], pair["k"]]],
            np.subtract(j.target, k.target),
            pair["contact"],
            (low_j - high_k, high_j - low_k),
            exact,
        )
        pair["first"] = sum(map(len, tables))
        pair["nodes"] = len(nodes)
        tables.append(nodes)
    coils = np.stack([windings(body.coil) for body in task.bodies])
    return _Rig(pairs, body_records(task), coils, np.concatenate(tables), np.array(task.carriers))


@kernel
def _touching(states: Array, pairs: Array) -> bool:
    return touching(states, pairs)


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
        self._adopt(task, tables=not task.randomised)

    def _adopt(self, task: Task, tables: bool) -> None:
        self._task = task
        self._hold = task.hold
        self._ranges = scenario_ranges(task)
        self._sensors = tuple(sensor_model(task))
        self._rig = _rig(task, tables)
        self._models: dict[int, Fields] = {}
        self._hulls = np.array([body.hull for body in task.bodies]) if is_crowd(task) else None

    def _model(self, parts: int) -> Fields:
        """For `propagate`, with `parts` samples to a hold after the first."""
        if parts not in self._models:
            task = self._task
            time = self._hold / parts
            resolved = self._task.fidelity == "resolved"
            smooth = not (resolved or task.turns.any())
            weights = moments(task.carriers, time, resolved)
            model = MotionModel(
                **self._rig._asdict(),
                regime=regime(time, task.field == "exact", smooth, task.ranges, task.orbit),
                terms=weights.terms,
                pair_weights=weights.pair,
                single_weights=weights.single,
            )
            self._models[parts] = tuple(model)
        return self._models[parts]

    def _propagate(self, lanes: Array, path: Array, steps: Array, amplitudes: Array, drawn: Array) -> None:
        model = self._model(path.shape[1] - 1)
        if self._hulls is None or self._task.ranges is None:
            propagate(lanes, path, steps, amplitudes, drawn, self._hold, model)
            return
        for lane in lanes[steps[lanes] > 0]:
            # A little past the cut-off, for pairs that come within it during the hold.
            k, j = close_pairs(path["position"][lane, -1], 1.02 * self._task.ranges[1]).T
            pairs = pair_records(j, k, self._hulls)
            nearby = MotionModel(*model)._replace(pairs=pairs)
            propagate(np.array([lane]), path, steps, amplitudes, drawn, self._hold, tuple(nearby))
            if path is self.path:
                self.touched[lane] = _touching(path[lane, -1], pairs)

    def memory(self) -> tuple[Array, ...]:
        """The arrays that one hold passes on to the next."""
        arrays = [self.path, self.drawn, self._streams, self.touched]
        if self.draws:
            arrays.append(self.conditions)
            arrays += [values for own in self.draws for values in own.values()]
        return tuple(arrays)

    def in_contact(self, lane: int) -> bool:
        """Whether two of a lane's listed pairs touch."""
        return _touching(self.path[lane, 1], self._rig.pairs)

    def seed(self, lane: int, seed: int) -> None:
        """Fix all later episodes of a lane."""
        self._streams[lane, EPISODES] = first_word(seed)

    def restart(self, lanes: Array) -> None:
        """Draw the next episode of `lanes`."""
        self.touched[lanes] = False
        draw(lanes, self._ranges, self._streams, self.path, self.drawn)
        if self.draws:
            draw_disturbances(self._task, lanes, self._streams, self.draws)
            self.conditions[lanes] = self.drawn[lanes]

    def place(self, lanes: Array, start: dict[str, Array]) -> None:
        """Overwrite fields of the drawn start with those from `checked_start`."""
        for field, value in start.items():
            self.path[field][lanes, 1] = value

    def advance(self, lanes: Array, steps: Array, amplitudes: Array) -> None:
        """See `Plant.advance`."""
        if self.draws and len(moving := lanes[steps[lanes] > 0]):
            self.conditions[moving] = conditions_of_hold(
                self._task, moving, steps, self.path[:, 1], amplitudes, self.drawn, self.draws
            )
        self._propagate(lanes, self.path, steps, amplitudes, self.conditions)
        sense(lanes, steps, self.path, self._sensors, self._streams, self.ranges, self.markers)

    def retrace(self, lanes: Array, steps: Array, amplitudes: Array, parts: int) -> Array:
        """(len(lanes), parts + 1, n) `STATE` at even times through the last hold, which stays as it was."""
        path = np.empty((len(lanes), parts + 1, self.path.shape[2]), STATE)
        path[:, -1] = self.path[lanes, 0]
        steps = steps[lanes]
        amplitudes = amplitudes[lanes]
        drawn = self.conditions[lanes]
        chosen = np.arange(len(lanes))
        grain = 1 + 4096 // parts // path.shape[2] ** 2
        share(lambda part: self._propagate(chosen[part], path, steps, amplitudes, drawn), len(lanes), grain)
        return path
