"""Gentle pushes with one winding of each of two bodies, and the motion that each pair of windings would give.

A push is made twice, the second time the other way round. A track's slope and drag move the glider by far more than
such a push does, but they do so alike both times.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hardware_env.drivers.checked import CheckedDriver
from hardware_env.drivers.protocol import DriverFactory, Marker
from hardware_env.errors import SafetyStop
from hardware_env.layout import Layout, about_z, heading
from hardware_env.plant import RigPlant
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.physics import coupling
from magswarm_env.physics.coil import MU0_OVER_4PI
from magswarm_env.physics.rotations import to_matrix

_LANE = np.arange(1)
_PRECISION = 0.15  # that one run should give on the size of its push
_LONGEST = 40.0  # [s] of a run
_LEAST_HOLDS = 16
_LEEWAY = 30.0  # a miswired rig must move for its mistake to be named, and the pushes are gentle and short
_NEAR = 0.01  # [m] of room, at which a run ends early


class Push(NamedTuple):
    """The windings `axes` of an edge's two bodies, the second with a `wave` of 0 for sine or 1 for cosine.

    It is watched on a `channel`, which counts the ranges and then the angles, for so many `holds`.
    """

    edge: int
    axes: tuple[int, int]
    channel: int
    holds: int
    wave: int = 0


class Recording(NamedTuple):
    """What was seen in each hold.

    Attributes:
        readings: (holds, channels) ranges [m] and angles [rad]; NaN for none.
        positions, headings: (holds, n, 3) [m] and (holds, n) [rad], as last read.
        outliers, misses: Counts of wild readings and of late holds.
    """

    readings: Array
    positions: Array
    headings: Array
    outliers: int
    misses: int


class Bench:
    """A rig that is opened anew for each run, which puts a virtual one back at its start.

    Args:
        strength: The share of the peak current that a push takes.
        release: Is called just before each push, for a person to let go of the bodies.
    """

    def __init__(
        self, task: Task, factory: DriverFactory, marker: Marker | None, strength: float, release: Callable[[], object]
    ) -> None:
        self.task = task
        self.layout = Layout(task)
        self._factory = factory
        self._marker = marker
        self._strength = strength
        self._release = release

    @contextlib.contextmanager
    def opened(self) -> Iterator[RigPlant]:
        """Its coils are off afterwards, whatever happens."""
        plant = RigPlant(self.task.replace(sensors=self.task.sensors.replace(leeway=_LEEWAY)), self.layout)
        with contextlib.closing(CheckedDriver(self._factory, self.task)) as driver:
            plant.attach(driver, self._marker)
            yield plant

    def _dipoles(self, push: Push, sign: float) -> Array:
        """(1, n, carriers, 2, 3) [A·m²]."""
        edge = self.task.edges[push.edge]
        dipoles = np.zeros((1, *self.task.action_shape[:3], 3))
        for body, wave, axis, share in (
            (edge.first, 0, push.axes[0], sign if self.task.bodies[edge.second].coil.magnet else abs(sign)),
            (edge.second, push.wave, push.axes[1], sign),
        ):
            peak = self.task.bodies[body].coil.driven_dipole[axis]
            dipoles[0, body, edge.carrier, 1 if self.task.is_steady else wave, axis] = share * self._strength * peak
        return dipoles

    def run(self, push: Push, signs: Sequence[float | None]) -> Recording:
        """Give `push` each of `signs` for a hold. For None, send nothing. It ends early if the bodies come near."""
        readings = []
        states = []
        with self.opened() as plant:
            plant.restart(_LANE)
            if any(signs):
                self._release()
                plant.restart(_LANE)
            plant.advance(_LANE, np.array([0]), self._dipoles(push, 0))
            for hold, sign in enumerate(signs, 1):
                if any(signs) and plant.room < _NEAR:
                    break
                if sign is None:
                    plant.coast(hold)
                else:
                    plant.advance(_LANE, np.array([hold]), self._dipoles(push, sign))
                readings.append(np.r_[plant.senses.ranges, plant.senses.angles])
                states.append(plant.path[0, 1].copy())
        if len(states) < _LEAST_HOLDS // 2:
            raise SafetyStop("two bodies came too near each other for a push: start them further apart")
        path = np.array(states)
        return Recording(np.array(readings), path["position"], heading(path["attitude"]), plant.outliers, plant.misses)

    def accelerations(self, push: Push, positions: Array, headings: Array) -> Array:
        """(holds, axes, axes) of `push`'s channel, had each pair of the two bodies' windings been given it in phase."""
        task = self.task
        layout = self.layout
        edge = task.edges[push.edge]
        rotations = to_matrix(about_z(headings))
        slides = np.zeros((len(positions), 3, 3, len(task.bodies)))
        turns = np.zeros_like(slides)
        for j, k in (edge.second, edge.first), (edge.first, edge.second):
            body = task.bodies[j]
            offset = positions[:, j] - positions[:, k]
            matrix = coupling(offset, rotations[:, j], rotations[:, k], body.coil, coil_k=task.bodies[k].coil)
            wrench = task.mean_square * MU0_OVER_4PI * matrix.reshape(-1, 6, 3, 3)  # by k's winding and then j's
            wrench = wrench if j == edge.second else wrench.swapaxes(2, 3)
            slides[..., j] = wrench[:, 0] / body.mass * bool(body.slides)
            turns[..., j] = wrench[:, 5] / body.inertia[2]
        channels = np.concatenate([layout.lengths(slides), turns[..., layout.turners]], axis=-1)
        coils = (task.bodies[i].coil for i in (edge.first, edge.second))
        first, second = ((1.0 if coil.magnet else self._strength) * coil.peak_dipole for coil in coils)
        return (channels[..., push.channel] * np.outer(first, second))[:, : layout.axes, : layout.axes]

    def noise(self, still: Recording) -> Array:
        """(channels,) what the task expects of one hold's reading, for bodies where they lay in `still`."""
        sensors = self.task.sensors
        lengths = np.hypot(self.layout.lengths(still.positions[-1, :, 0]), self.layout.beside)
        ranges = np.maximum(np.interp(lengths, *np.transpose(sensors.range_noise)), 5e-4)
        readings = max(self.task.hold / sensors.range_period, 1)
        return np.r_[ranges / math.sqrt(readings), np.full(len(self.layout.turners), max(sensors.marker_noise, 1e-3))]

    def plan(self, still: Recording) -> list[Push]:
        """Like windings show in an edge's range, and crossed ones in an angle. Each push is as long as it needs."""
        layout = self.layout
        noise = self.noise(still)
        pushes = []
        for e, edge in enumerate(self.task.edges):
            sliding = np.flatnonzero(layout.edges == e).tolist()
            turning = (len(layout.edges) + np.flatnonzero(np.isin(layout.turners, (edge.first, edge.second)))).tolist()
            windings = (range(min(self.task.bodies[i].coil.axes, 2)) for i in (edge.first, edge.second))
            for first, second in itertools.product(*windings):
                if channels := (sliding if first == second else turning) or turning * (layout.axes == 1):
                    push = Push(e, (first, second), channels[0], 0)
                    size = abs(self.accelerations(push, still.positions[:1], still.headings[:1])[0, first, second])
                    # A push and its reverse, L seconds in all, leave 0.014 · size · L² RMS after the best parabola.
                    needed = noise[push.channel] * math.sqrt(self.task.hold) / (0.014 * _PRECISION * (size + 1e-12))
                    holds = max(min(needed**0.4, _LONGEST) / self.task.hold, _LEAST_HOLDS)
                    pushes.append(push._replace(holds=2 * round(holds / 2)))
        return pushes


def travel(accelerations: Array, hold: float) -> Array:
    """(holds, ...) at the middle of each hold, from rest, under `accelerations` of that shape."""
    speeds = (np.cumsum(accelerations, axis=0) - accelerations / 2) * hold
    return (np.cumsum(speeds, axis=0) - speeds / 2) * hold


def without_drift(runs: list[Array]) -> Array:
    """`runs`, each (holds, columns), joined and less what needs no push: a parabola for each, and one cubic for all.

    Rows with a NaN are left out.
    """
    longest = max(map(len, runs))
    times = np.concatenate([np.arange(len(run)) / longest for run in runs])
    owner = np.concatenate([np.full(len(run), i) for i, run in enumerate(runs)])
    own = [(owner == i) * times**power for i in range(len(runs)) for power in range(3)]
    joined = np.vstack(runs)
    known = ~np.isnan(joined).any(axis=1)
    drift = np.column_stack([*own, times**3])[known]
    return joined[known] - drift @ np.linalg.lstsq(drift, joined[known])[0]


def continuous(readings: Array) -> Array:
    """(holds,) of a channel, without an angle's jumps by a turn."""
    known = ~np.isnan(readings)
    joined = readings.copy()
    joined[known] = np.unwrap(readings[known])
    return joined
