"""Domain randomisation: each episode of each lane runs on a rig of its own, drawn from the task's ranges."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import free_turns, put_inertia
from magswarm_env.physics.coil import WINDING, dipole_per_amp, reach_of
from magswarm_env.simulator.figures import FigureMap, Figures, varies_shape
from magswarm_env.simulator.integrator import Integrator, rig_of
from magswarm_env.simulator.plant import Simulator
from magswarm_env.simulator.scenario import put_hidden_ranges
from magswarm_env.simulator.sensors import sensor_model, sensor_rows
from magswarm_env.simulator.streams import EPISODES
from magswarm_env.tasks import Task
from magswarm_env.tasks.parts import hull_about

_HIDDEN = ("bodies.mass", "bodies.slope", "scenario.", "disturbance", "mismatch")
_SENSING = ("sensors.", "noise")
_MOVING = ("bodies.inertia", "bodies.drag")


def _dipoles(figures: Figures) -> Array:
    """(lanes, n, 3) the dipole that an action of 1 gives, up to a factor that no range changes.

    An action is a current. What it makes of the dipole follows the true coil.
    """
    names = "turns", "radius", "thickness", "permeability", "demagnetisation"
    return dipole_per_amp(*(figures[f"bodies.coil.{name}"] for name in names)) * figures["bodies.coil.peak"]


class RandomisedSimulator(Simulator):
    """The kernels read a row for each lane of whatever has a range. A restart draws that row anew.

    Attributes:
        values: (lanes, ranges) what the episodes under way have drawn.
    """

    def __init__(self, task: Task, size: int) -> None:
        super().__init__(task, size)
        self._least, self._most = np.array([(each.min, each.max) for each in task.randomised]).T
        self.values = np.tile(self._least, (size, 1))
        self._map = FigureMap(task)
        self._slides = task.slides
        self._free_turns = free_turns(task)
        self._keep_out = np.array([body.keep_out or 0.0 for body in task.bodies])
        self._nominal_dipoles = _dipoles(self._map.nominal)
        self._hidden, self._sensing, self._moving, self._wound = (
            any(name.startswith(group) for name in self._map.varied)
            for group in (_HIDDEN, _SENSING, _MOVING, "bodies.coil.")
        )
        self._shaped = varies_shape(task)
        self._tasks: dict[int, Task] = {}

        rig = rig_of(task)
        own = ["bodies"] * (self._moving or self._shaped)
        own += ["coils", "pairs" if rig.hulls is None else "hulls"] * self._shaped
        by_lane: dict[str, Any] = {name: rig.rows(name).repeat(size, axis=0) for name in own}
        self._rig = rig._replace(**by_lane)
        self._integrator = Integrator(task, self._rig, task.hold)
        self._ranges = self._ranges.repeat(size if self._hidden else 1, axis=0)
        self._sensor_model = sensor_model(task, size if self._sensing else 1)
        self._sensors = tuple(self._sensor_model)

    def memory(self) -> tuple[Array, ...]:
        return *super().memory(), self.values

    def recall(self) -> None:
        self._equip(np.arange(len(self.values)))

    def restart(self, lanes: Array) -> None:
        count = len(self._least)
        shares = [np.random.default_rng(word).random(count) for word in self._streams[lanes, EPISODES].tolist()]
        numbers = self._chosen("ranges", lanes, 2 * np.reshape(shares, (len(lanes), count)) - 1)
        self.values[lanes] = self._least + (self._most - self._least) * (numbers + 1) / 2
        figures = self._equip(lanes)
        super().restart(lanes)
        if self._wound:
            nominal = self._nominal_dipoles
            self.drawn["gain"][lanes] *= np.where(nominal > 0, _dipoles(figures) / np.where(nominal > 0, nominal, 1), 1)

    def _by_task(self, lanes: Array) -> Iterator[tuple[Task, Array]]:
        """Disturbances read the task's scales, and a true orbit its inertia. If those vary, each lane goes alone.

        A start or a sensor may read anything.
        """
        read = {"disturbance", "mismatch", *["bodies.inertia"] * bool(self._task.true_orbit)}
        if not (read & self._map.varied or self._task.starts or self.extra):
            yield self._task, lanes
            return
        for index, lane in enumerate(lanes.tolist()):
            if lane not in self._tasks:
                self._tasks[lane] = self._task.drawn(self.values[lane])
            yield self._tasks[lane], lanes[index : index + 1]

    def _equip(self, lanes: Array) -> Figures:
        """Write the rows of `lanes` from their `values`."""
        figures = self._map.drawn(self.values[lanes])
        for lane in lanes.tolist() if self._tasks else ():
            self._tasks.pop(lane, None)
        if self._hidden:
            ranges = self._ranges[lanes]
            put_hidden_ranges(ranges, self._slides, figures)
            self._ranges[lanes] = ranges
        if self._sensing:
            model = self._sensor_model
            model.settings[lanes], model.range_noise[lanes] = sensor_rows(figures, len(lanes))
        if self._moving:
            bodies = self._rig.bodies[lanes]
            bodies["drag"] = figures["bodies.drag"]
            if "bodies.inertia" in self._map.varied:
                put_inertia(bodies, figures["bodies.inertia"][..., None] * np.eye(3), self._free_turns)
            self._rig.bodies[lanes] = bodies
        if self._shaped:
            self._shape(lanes, figures)
        return figures

    def _shape(self, lanes: Array, figures: Figures) -> None:
        rig = self._rig
        for name in WINDING.names or ():
            rig.coils[name][lanes] = figures[f"bodies.coil.{name}"]
        coils = rig.coils[lanes]
        rig.bodies["reach"][lanes] = reach = reach_of(coils)
        rig.bodies["centred"][lanes] = ~coils["offset"].any(axis=(2, 3))
        hulls = np.maximum(self._keep_out, hull_about(reach))
        if rig.hulls is None:
            pairs = rig.pairs[0]
            rig.pairs["contact"][lanes] = hulls[:, pairs["j"]] + hulls[:, pairs["k"]]
        else:
            rig.hulls[lanes] = hulls
