"""Our lattice controllers as policies for one body that ask for forces, for an analysis that leaves the coils out."""

import copy
from typing import Any, NamedTuple

import numpy as np

from baselines.control.laws.local import LocalLaw
from baselines.control.neighbourhood.body import LatticeBody
from baselines.control.neighbourhood.grouping import Allotted, Surroundings
from magswarm_env import AgentLayout, Task
from magswarm_env.base.checks import Array


class Pushing(NamedTuple):
    """A body's `policy` at the level "edge-wrench". It sends so many `messages`, and a 1 is that `unit` [m/s²]."""

    policy: Any
    messages: int
    unit: float = 1.0


class _Exact:
    """See `Grouping`. It gives each edge its force, with no coils."""

    def __init__(self, size: int) -> None:
        self.size = size

    def survey(self, present: Array, separation: Array) -> Array:
        return np.zeros((len(present), 0))

    def allocate(self, around: Surroundings, surveyed: Array) -> Allotted:
        bodies = len(around.force)
        return Allotted(np.zeros((bodies, 1, 2, 3)), around.force, 0 * around.force, np.zeros((bodies, self.size)))


class _OfBody:
    def __init__(self, body: LatticeBody) -> None:
        self._body = copy.copy(body)
        self._body._grouping = _Exact(body._grouping.size)

    def predict(self, observation: Array, state: Any, episode_start: Array, **_: object) -> tuple[Array, Any]:
        action, state = self._body.predict(observation, state, episode_start)
        pushes = (state.sign * state.push).reshape(len(action), -1)
        return np.hstack([pushes, action[:, -state.sign.shape[1] * self._body.message :]]), state


class _OfLaw:
    def __init__(self, law: LocalLaw, task: Task) -> None:
        self._law = law
        self._task = task
        self._entries = [AgentLayout(task).entries(name) for name in ("position_error", "velocity")]

    def predict(self, observation: Array, **_: object) -> tuple[Array, None]:
        error, rate = (observation[:, entries] for entries in self._entries)
        pushes = self._law.pushes(error * self._task.length_scale, rate * self._task.speed_scale)
        return pushes.reshape(len(observation), -1), None


def pushing(part: object, task: Task) -> Pushing | None:
    """For a `LatticeBody` or a `LocalLaw`. None for anything else."""
    if isinstance(part, LatticeBody):
        return Pushing(_OfBody(part), part.message)
    return Pushing(_OfLaw(part, task), 0) if isinstance(part, LocalLaw) else None
