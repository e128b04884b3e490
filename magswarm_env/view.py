"""What the evaluator may see of an env, and a policy may not: the true motion, the amplitudes and the hidden draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.interface.core import Core
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import to_matrix, turns_between
from magswarm_env.simulator.dice import Dice
from magswarm_env.simulator.draws import draw_owners, drawing_parts
from magswarm_env.simulator.plant import Bias
from magswarm_env.simulator.randomised import RandomisedSimulator
from magswarm_env.tasks import Task


def edge_labels(task: Task) -> list[str]:
    """Such as "0-1"."""
    return [f"{edge.first}-{edge.second}" for edge in task.edges]


def columns(name: str, values: Array, kept: Array | None = None, labels: Sequence[str] = ()) -> dict[str, Array]:
    """The `kept` entries of `values` (rows, ...), each (rows,), named as in "mass[1]" and "gain[1].x".

    `labels` stand for the first index, and a last axis of three after that is x, y and z.
    """
    has_axes = values.ndim == 3 and values.shape[-1] == 3
    found = {}
    for index in np.argwhere(np.ones(values.shape[1:], bool) if kept is None else kept).tolist():
        parts = [f"[{labels[index[0]]}]"] if labels else [f"[{i}]" for i in index[:1]]
        parts += [f".{'xyz'[i]}" if has_axes else f"[{i}]" for i in index[1:]]
        found[name + "".join(parts)] = values.T[tuple(reversed(index))].copy()
    return found


def reading_names(task: Task) -> list[str]:
    """One for each free axis, such as "range[0-1].x" and "marker[1].z"."""
    ranges = columns("range", task.edge_slides[None], task.edge_slides, edge_labels(task))
    return [*ranges, *columns("marker", task.turns[None], task.turns)]


class HoldPath(NamedTuple):
    """Some lanes at even times through one hold, in the world frame.

    Attributes:
        states: (lanes, samples, n) `STATE` records.
        position: (lanes, samples, edges, 3) each edge's position error [m].
        attitude: (lanes, samples, n, 3) each body's attitude error, as a rotation vector [rad].
    """

    states: Array
    position: Array
    attitude: Array

    @property
    def rotation(self) -> Array:
        """(lanes, n, 3, 3) body to world, at the first sample."""
        return to_matrix(self.states["attitude"][:, 0])


class Truth(NamedTuple):
    """All that an oracle is told, at the end of a hold.

    Attributes:
        holds: (lanes,) done in the episode.
        states: (lanes, n) `STATE`.
        conditions: (lanes, n) `DRAWN` for the coming hold, with the disturbances as they act on idle coils.
        waiting: (lanes, delay, ...) the amplitudes that have been given and not yet acted, the next one first.
    """

    holds: Array
    states: Array
    conditions: Array
    waiting: Array


class View:
    """A window on an env that has been unwrapped. Looking changes nothing in it, but `dice` and `add_bias` do."""

    def __init__(self, env: Core) -> None:
        self._env = env

    @property
    def amplitudes(self) -> Array:
        """(lanes, n, carriers, sin|cos, 3) what the coils got in the last hold, after limits and delay [A·m²].

        If any body has wheels, the sine of one more carrier holds their torque [N·m]. The next step overwrites it.
        """
        return self._env._batch.amplitudes

    @property
    def states(self) -> Array:
        """(lanes, n) `STATE` records at the end of the last hold. The next step overwrites them."""
        return self._env._batch.plant.path[:, 1]

    def draws(self) -> dict[str, Array]:
        """All that the simulated episodes under way have drawn but their starts and noise, by name: (lanes,) in SI."""
        task = self._env.task
        simulator = self._env._simulator
        drawn = simulator.drawn
        wound = np.arange(3) < np.array([[body.coil.axes] for body in task.bodies])
        found = (
            columns("mass", drawn["mass"], np.asarray(task.slides.any(axis=1)))
            | columns("gain", drawn["gain"], wound)
            | columns("clock", drawn["clock"])
            | columns("slope", drawn["slope"], task.slides)
            | {f"earth_field.{axis}": drawn["field"][:, 0, i].copy() for i, axis in enumerate("xyz")}
        )
        if isinstance(simulator, RandomisedSimulator):
            found |= {each.key: own for each, own in zip(task.randomised, simulator.values.T.copy(), strict=True)}
        for owner, part, own in zip(draw_owners(task), drawing_parts(task).values(), simulator.draws, strict=True):
            for name, draw in part.draws(task).items():
                found |= columns(f"{owner}.{name}", own[name][:, 0] if draw.shared else own[name])
        return found

    def error_columns(self) -> dict[str, Array]:
        """The true errors and rates, named as the observation names their estimates: (lanes,) in SI."""
        task = self._env.task
        batch = self._env._batch
        states = self.states
        first, second = task.ends
        position, attitude = batch.errors(states, batch.steps * task.hold)
        edges = edge_labels(task)
        return (
            columns("position_error", position, task.edge_slides, edges)
            | columns("velocity", states["velocity"][:, second] - states["velocity"][:, first], task.edge_slides, edges)
            | columns("attitude_error", attitude, task.turns)
            | columns("angular_velocity", states["spin"], task.turns)
        )

    @property
    def hidden(self) -> Array:
        """(lanes, n) `DRAWN` records: what the simulated episodes under way have drawn. Writing to it changes them."""
        return self._env._simulator.drawn

    def dice(self) -> Dice:
        """New ones, which the simulated episodes take from their next reset on."""
        self._env._simulator.dice = dice = Dice(self._env.task, len(self._env._batch.lanes))
        return dice

    def add_bias(self, bias: Bias) -> None:
        """To all later readings of the simulator."""
        self._env._simulator.bias = bias

    def readings(self) -> Array:
        """(lanes, edges + n, 3) the last: each range [m], and each marker's turn from its target [rad]."""
        plant = self._env._batch.plant
        return np.hstack([plant.ranges["offset"], turns_between(target_attitudes(self._env.task), plant.markers)])

    def truth(self) -> Truth:
        """A copy, of simulated episodes."""
        batch = self._env._batch
        simulator = self._env._simulator
        states = self.states.copy()
        idle = np.zeros_like(batch.amplitudes)
        conditions = simulator.disturbed(batch.lanes, batch.steps + 1, idle)
        delay = batch.queue.shape[1]
        order = (batch.steps[:, None] + 1 + np.arange(delay)) % max(delay, 1)
        return Truth(batch.steps.copy(), states, conditions, batch.queue[batch.lanes[:, None], order])

    def path(self, lanes: Array, parts: int) -> HoldPath:
        """The last hold of `lanes`, simulated again and sampled at its start and after each of `parts` equal parts."""
        batch = self._env._batch
        return self.along(lanes, self._env._simulator.retrace(lanes, batch.steps, batch.amplitudes, parts))

    def along(self, lanes: Array, states: Array) -> HoldPath:
        """For `states` (lanes, samples, n) whose last sample is at the end of the last hold."""
        batch = self._env._batch
        holds = batch.steps[lanes, None] + np.linspace(0, -1, states.shape[1])[::-1]
        return HoldPath(states, *batch.errors(states, holds * self._env.task.hold))
