"""A task's bodies as the integrator's kernel takes them. The simulator and the model both step through this."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import WIDTH, aligned
from magswarm_env.kernels.jit import Fields, kernel
from magswarm_env.kernels.threads import share
from magswarm_env.loop.plant import body_records, is_crowd, moving_pairs, pair_records, target_attitudes
from magswarm_env.physics.coil import windings
from magswarm_env.physics.moments import SUBSTEPS, moments, sample_shares
from magswarm_env.physics.motion import MotionModel, propagate
from magswarm_env.physics.neighbours import close_pairs
from magswarm_env.physics.orbit import Orbit
from magswarm_env.physics.regime import regime
from magswarm_env.physics.rigid import STATE, touching
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.physics.table import PAIR, tabulate
from magswarm_env.simulator.figures import varies_shape
from magswarm_env.tasks import Body, Task

_MOST_TABLE_ROWS = 5_000_000  # of 64 bytes each; further pairs are integrated
_MOST_SAMPLE_WEIGHTS = 2048  # samples times products of waves; beyond it, each part of a hold is one of its own
_LANE_AXES = {"pairs": 2, "bodies": 2, "coils": 3, "hulls": 2}  # how many axes each has, if lanes differ in it


class RigRecords(NamedTuple):
    """What does not depend on the time between samples. The first four are those of a `MotionModel`.

    Where lanes differ, `pairs`, `bodies`, `coils` and `hulls` have one more axis in front, with a row for each lane.
    """

    pairs: Array
    bodies: Array
    coils: Array
    tables: Array
    hulls: Array | None  # (n,) [m] for a crowd, whose pairs are searched for at each step
    orbit: Orbit | None

    def rows(self, name: str) -> Array:
        """One of the fields that may differ between lanes, always with that axis."""
        values = getattr(self, name)
        return values if values.ndim == _LANE_AXES[name] else values[None]


class Rig:
    """As the second release pickled a `RigRecords`. Its tables had another layout, so they are left out."""

    def __new__(cls, pairs: Array, bodies: Array, coils: Array, *rest: Any) -> RigRecords:  # type: ignore[misc]
        renewed = np.zeros(pairs.shape, PAIR)
        for name in ("j", "k", "contact"):
            renewed[name] = pairs[name]
        return RigRecords(renewed, bodies, coils, np.zeros((0, WIDTH)), *rest[-2:])


def _fits_a_table(*pair: Body) -> bool:
    """Both keep to the track. One may turn, if it lies level on a bearing and the coils are thin and planar."""
    turning = [body for body in pair if body.turns]
    level = all(body.turns == "z" and not any(body.target_attitude[:2]) for body in turning)
    planar = all(body.coil.axes < 3 and not (np.any(body.coil.thickness) or np.any(body.coil.height)) for body in pair)
    return all(body.slides in ("", "x") for body in pair) and (not turning or (len(turning) == 1 and level and planar))


@functools.lru_cache(maxsize=8)
def rig_of(task: Task, tabulated: bool = True) -> RigRecords:
    """Pairs that keep to the track may get tables, unless episodes differ in the coils' shapes."""
    fixed = not varies_shape(task)
    pairs = moving_pairs(task)
    tables = [np.zeros((0, WIDTH))]
    exact = task.field == "exact"
    rotations = to_matrix(target_attitudes(task))
    for pair in pairs if tabulated and fixed and task.coupling != "direct" else ():
        j, k = (task.bodies[pair[end]] for end in "jk")
        turners = [side for side, body in enumerate((j, k)) if body.turns]
        if sum(map(len, tables)) > _MOST_TABLE_ROWS:
            break
        if task.track is None or not _fits_a_table(j, k):
            continue
        (low_j, high_j), (low_k, high_k) = (task.track if b.slides else (b.target[0],) * 2 for b in (j, k))
        rows, pair["nodes"], pair["origin"] = tabulate(
            (j.coil, k.coil),
            rotations[[pair["j"], pair["k"]]],
            np.subtract(j.target, k.target),
            pair["contact"],
            (low_j - high_k, high_j - low_k),
            exact,
            *turners,
        )
        pair["first"] = sum(map(len, tables))
        pair["turner"] = pair["jk"[turners[0]]] if turners else -1
        tables.append(rows)
    coils = np.stack([windings(body.coil) for body in task.bodies])
    hulls = np.array([body.hull for body in task.bodies]) if is_crowd(task) else None
    return RigRecords(pairs, body_records(task), coils, aligned(np.concatenate(tables)), hulls, task.orbit)


def regime_of(task: Task, rig: RigRecords, hold: float) -> Array:
    """The `regime` of holds that last so long [s]."""
    ripples = max(task.carriers) * hold / math.pi if task.fidelity == "resolved" else 0.0
    free = (rig.bodies["slides"] * rig.bodies["turns"]).all() and not (rig.bodies["drag"].any() or rig.orbit)
    return regime(ripples, task.field == "exact", bool(free), task.ranges, rig.orbit)


@kernel
def _touching(states: Array, pairs: Array) -> bool:
    return touching(states, pairs)


@kernel
def _note_touches(lanes: Array, path: Array, pairs: Array, touched: Array) -> None:
    for lane in lanes:
        touched[lane] |= touching(path[lane, -1], pairs[lane])


class Integrator:
    """Moves a `rig` through holds of `hold` [s], with the task's carriers, fidelity and field."""

    def __init__(self, task: Task, rig: RigRecords, hold: float) -> None:
        self._task = task
        self._rig = rig
        self._hold = hold
        self._own_pairs = rig.pairs.ndim == _LANE_AXES["pairs"]  # whether each lane has its own
        self._magnets = task.magnets if task.is_steady else None
        self._models: dict[int, Fields] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Without the task's own tables, which are large."""
        return {
            "_task": self._task,
            "_rig": None if self._rig is rig_of(self._task) else self._rig,
            "_hold": self._hold,
        }

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        task = attributes["_task"]
        Integrator.__init__(self, task, attributes["_rig"] or rig_of(task), attributes["_hold"])

    def of_lanes(self, lanes: Array) -> "Integrator":
        """For a batch of just those lanes."""
        rig = self._rig
        own = {
            name: getattr(rig, name)[lanes] for name, axes in _LANE_AXES.items() if np.ndim(getattr(rig, name)) == axes
        }
        return Integrator(self._task, rig._replace(**own), self._hold) if own else self

    def _model(self, parts: int) -> Fields:
        """For `propagate`, with `parts` samples to a hold after the first."""
        if parts not in self._models:
            task = self._task
            rig = self._rig
            resolved = task.fidelity == "resolved"
            shares = np.hstack([np.tile([0.5, 1.0], (len(SUBSTEPS), 1)), sample_shares(parts)])
            times = self._hold * shares / SUBSTEPS[:, None]
            angles = np.outer(self._hold / SUBSTEPS, task.carriers)
            weights = moments(task.carriers, self._hold, resolved, parts)
            model = MotionModel(
                pairs=rig.rows("pairs"),
                bodies=rig.rows("bodies"),
                coils=rig.rows("coils"),
                tables=rig.tables,
                carriers=np.array(task.carriers),
                turns=np.stack([np.sin(angles), np.cos(angles)], axis=-1),
                regime=regime_of(task, rig, self._hold),
                flows=np.ascontiguousarray(rig.orbit.transition(times))
                if rig.orbit
                else np.zeros((*times.shape, 0, 0)),
                terms=weights.terms,
                pair_weights=weights.pair,
                single_weights=weights.single,
            )
            self._models[parts] = tuple(model)
        return self._models[parts]

    def _pairs(self, states: Array, lane: int = 0) -> Array:
        """The `PAIR`s that may interact in a hold that starts from `states` (n,)."""
        if self._rig.hulls is None or self._task.ranges is None:
            return self._rig.pairs
        hulls = self._rig.rows("hulls")
        # A little past the cut-off, for pairs that come within it during the hold.
        k, j = close_pairs(states["position"], 1.02 * self._task.ranges[1]).T
        return pair_records(j, k, hulls[min(lane, len(hulls) - 1)])

    def propagate(
        self, lanes: Array, path: Array, steps: Array, amplitudes: Array, drawn: Array, touched: Array | None = None
    ) -> None:
        """As `physics.motion.propagate`.

        For a crowd, and for lanes with hulls of their own, it notes in `touched` (lanes,) whether two bodies have met.
        """
        model = self._model(path.shape[1] - 1)
        if self._magnets is not None:
            amplitudes = amplitudes + self._magnets
        if self._rig.hulls is None:
            propagate(lanes, path, steps, amplitudes, drawn, self._hold, model)
            if self._own_pairs and touched is not None:
                _note_touches(lanes, path, self._rig.pairs, touched)
            return
        for lane in lanes[steps[lanes] > 0]:
            pairs = self._pairs(path[lane, -1], lane)
            nearby = MotionModel(*model)._replace(pairs=pairs[None])
            propagate(np.array([lane]), path, steps, amplitudes, drawn, self._hold, tuple(nearby))
            if touched is not None:
                touched[lane] = _touching(path[lane, -1], pairs)

    def trace(self, start: Array, steps: Array, amplitudes: Array, drawn: Array, parts: int) -> Array:
        """(lanes, parts + 1, n) `STATE` at even times through hold number `steps`, from `start` (lanes, n)."""
        lanes, n = start.shape
        path = np.empty((lanes, parts + 1, n), STATE)
        path[:, -1] = start
        waves = 2 * len(self._task.carriers)
        if parts > 1 and parts * waves ** (1 + (self._task.fidelity == "resolved")) > _MOST_SAMPLE_WEIGHTS:
            path[:, 0] = start
            shorter = Integrator(self._task, self._rig, self._hold / parts)
            for part in range(parts):
                number = (steps - 1) * parts + part + 1
                path[:, part + 1] = shorter.trace(path[:, part], number, amplitudes, drawn, 1)[:, 1]
            return path
        chosen = np.arange(lanes)
        grain = 1 + 4096 // (1 + parts // 4) // n**2
        share(lambda part: self.propagate(chosen[part], path, steps, amplitudes, drawn), lanes, grain)
        return path

    def any_touch(self, states: Array) -> bool:
        """Whether any two bodies touch in `states` (n,), other than two that are both clamped."""
        return _touching(states, self._pairs(states))
