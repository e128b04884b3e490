"""The true state and the hidden draws as one vector, for a critic."""

from collections.abc import Iterator

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.loop.batch import Batch
from magswarm_env.loop.readings import LIMIT
from magswarm_env.simulator.draws import draw_owners, drawing_parts
from magswarm_env.simulator.plant import Simulator
from magswarm_env.simulator.randomised import RandomisedSimulator
from magswarm_env.tasks import Task

_FIELD_SCALE = 5e-5  # [T]
_Part = tuple[str, Array, Array]  # a name, the values (lanes, *shape), and which of them count (*shape)


class Privileged:
    """Errors and rates have the units of the observation. What is drawn is scaled to about ±1.

    Attributes:
        names: One for each entry.
    """

    def __init__(self, task: Task, batch: Batch, simulator: Simulator) -> None:
        self._task = task
        self._batch = batch
        self._simulator = simulator
        self._ends = task.ends
        self._edge_slides = task.edge_slides
        self._slides = task.slides
        self._turns = task.turns
        self._mass = task.mass
        self._wound = np.arange(3) < np.array([[body.coil.axes] for body in task.bodies])
        self._draws = [each.draws(task) for each in drawing_parts(task).values()]
        self.names = tuple(
            name + "".join(f"[{i}]" for i in index) for name, _, kept in self._parts() for index in np.argwhere(kept)
        )

    def __call__(self) -> Array:
        """(lanes, entries) float32, at the end of the last hold."""
        columns = [values[:, kept] for _, values, kept in self._parts()]
        return np.hstack(columns).clip(-LIMIT, LIMIT).astype(np.float32)

    def _parts(self) -> Iterator[_Part]:
        yield from self._motion()
        yield from self._scenario()
        yield from self._further_draws()

    def _motion(self) -> Iterator[_Part]:
        task = self._task
        steps = self._batch.steps
        states = self._simulator.path[:, 1]
        position, attitude = self._batch.errors(states, steps * task.hold)
        first, second = self._ends
        velocity = states["velocity"][:, second] - states["velocity"][:, first]
        yield "episode_phase", steps / task.steps, np.array(True)
        yield "position_error", position / task.length_scale, self._edge_slides
        yield "relative_velocity", velocity / task.speed_scale, self._edge_slides
        yield "attitude_error", attitude, self._turns
        yield "angular_velocity", states["spin"] / task.spin_scale, self._turns

    def _scenario(self) -> Iterator[_Part]:
        """Each over the spread that the task's own `scenario` gives it."""
        scenario = self._task.scenario
        drawn = self._simulator.drawn
        everyone = np.ones(len(self._mass), bool)
        yield (
            "mass_error",
            (drawn["mass"] / self._mass - 1) / (scenario.mass_spread or 1),
            np.asarray(self._slides.any(axis=1)),
        )
        yield "gain_error", (drawn["gain"] - 1) / (scenario.gain_spread or 1), self._wound
        yield "clock_error", drawn["clock"] / (scenario.clock_spread or 1), everyone
        yield "slope", drawn["slope"] / (scenario.slope or self._task.speed_scale / self._task.horizon), self._slides
        yield "earth_field", drawn["field"][:, 0] / _FIELD_SCALE, np.ones(3, bool)

    def _further_draws(self) -> Iterator[_Part]:
        simulator = self._simulator
        if isinstance(simulator, RandomisedSimulator):
            for each, values in zip(self._task.randomised, simulator.values.T, strict=True):
                yield each.key, (2 * values - each.min - each.max) / (each.max - each.min or 1), np.array(True)
        for index, (owner, draws) in enumerate(zip(draw_owners(self._task), self._draws, strict=True)):
            for name, draw in draws.items():
                values = (simulator.draws[index][name] - draw.middle) / np.where(draw.spread, draw.spread, 1)
                values = values[:, 0] if draw.shared else values
                yield f"{owner}.{name}", values, np.ones(values.shape[1:], bool)
