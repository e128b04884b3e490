"""What a judge may see of an env, and a policy may not: the true motion, the amplitudes and the hidden draws."""

from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.interface.core import Core
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.simulator.randomised import RandomisedSimulator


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
    """A window on an env that has been unwrapped. Looking changes nothing in it."""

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

    @property
    def further_draws(self) -> list[Array]:
        """Each (lanes, ...): what the simulated episodes have drawn beyond `hidden`, for ranges and disturbances."""
        simulator = self._env._simulator
        ranges = [simulator.values] if isinstance(simulator, RandomisedSimulator) else []
        return ranges + [values for own in simulator.draws for values in own.values()]

    @property
    def hidden(self) -> Array:
        """(lanes, n) `DRAWN` records: what the simulated episodes under way have drawn. Writing to it changes them."""
        return self._env._simulator.drawn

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
