"""Fly a policy with sensors that have no noise but what the evaluator adds."""

from collections.abc import Iterator, Sequence

import numpy as np

from leaderboards.bounds.noise import free_axes
from leaderboards.entries.built import BuiltPolicy
from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env.base.arrays import spread
from magswarm_env.base.checks import Array
from magswarm_env.view import View

FIRST_SEED = 17 * 10**8  # far from the scored, the unscored and the identity check's seeds


class NoBound(Exception):
    """An assumption fails. The message says which."""


class Flight:
    """One lane for each of the `seeds`. `noise` (holds + 1, lanes, m) is added to the readings from time zero on.

    Attributes:
        view: Of the env.
    """

    def __init__(
        self, built: BuiltPolicy, seeds: Sequence[int], noise: Array | None = None, task: Task | None = None
    ) -> None:
        task = (task or built.task).replace(noise=0.0)
        self._built = built
        self._seeds = seeds
        self._holds = task.steps if noise is None else len(noise) - 1
        self._env = MagSwarmVectorEnv(task, len(seeds), self._holds, observe=built.observe)
        self.view = View(self._env)
        if noise is not None:
            free = free_axes(task)
            self.view.add_bias(lambda lanes, steps: spread(noise[steps, lanes], free))

    def holds(self, first: int, failure: str) -> Iterator[int]:
        """The count of holds done, after each from the `first` on. If any lane fails, that is the `NoBound`."""
        caller = self._built.start()
        observation, _ = self._env.reset(seed=list(self._seeds))
        for done in range(1, self._holds + 1):
            observation, _, failed, _, _ = self._env.step(caller(observation))
            if failed.any():
                raise NoBound(failure)
            if done >= first:
                yield done

    def errors(self, parts: int) -> Array:
        """(lanes, parts + 1, edges + n, 3) the scored ones, at even times through the last hold [m, rad]."""
        path = self.view.path(np.arange(len(self._seeds)), parts)
        return np.concatenate([path.position, path.attitude], axis=2)

    def charge(self) -> Array:
        """(lanes, batteries) what is left in each [J]."""
        charge = self._env.state.charge
        return np.zeros((len(self._seeds), 0)) if charge is None else charge[:, np.isfinite(charge[0])]
