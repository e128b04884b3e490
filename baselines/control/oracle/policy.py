"""The oracle as the judge calls it."""

import numpy as np
from numpy.typing import ArrayLike

from baselines.control.local_laws import is_lattice
from baselines.control.oracle.group import GroupOracle
from baselines.control.oracle.lattice import LatticeOracle
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.simulator.integrator import Integrator, rig_of
from magswarm_env.view import Truth, View


class Oracle:
    """See `Policy`. It acts on the `View` that it is to `watch`, with the coils, delay and batteries of any policy.

    It knows the conditions of the coming hold, and nothing further of the future.
    """

    def __init__(self, task: Task, rate: float, braking: float) -> None:
        self._act = LatticeOracle(task, rate) if is_lattice(task) else GroupOracle(task, rate, braking)
        self._integrator = Integrator(task, rig_of(task), task.hold)
        self._view: View | None = None

    def watch(self, view: View) -> None:
        """Look at this env from now on."""
        self._view = view

    def predict(
        self,
        observation: ArrayLike,
        state: Array | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Array | None]:
        """See `Policy`. All lanes must start together."""
        if self._view is None:
            raise InputError("the oracle needs the simulator's hidden state: score it by name, as --policy oracle")
        action, state = self._act(self._after_delay(self._view.truth()), state)
        return action.reshape(*np.shape(observation)[:-1], -1), state

    def _after_delay(self, truth: Truth) -> Truth:
        """At the start of the hold in which the next action takes effect."""
        holds, states = truth.holds, truth.states
        for amplitudes in truth.waiting.swapaxes(0, 1):
            holds = holds + 1
            states = self._integrator.trace(states, holds, amplitudes.copy(), truth.conditions, 1)[:, 1].copy()
        return truth._replace(holds=holds, states=states)
