"""One observation and one action for all the rungs of a ladder, so that an agent can be scored above its training."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from baselines.rl.features import Features
from baselines.rl.naming import acceleration_names, amplitude_names
from magswarm_env import TASKS, ObservationLayout, Task
from magswarm_env.base.arrays import placed
from magswarm_env.base.checks import Array, InputError
from magswarm_env.loop.readings import Observe
from magswarm_env.tasks import LADDERS


def _union(lists: Iterable[Sequence[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for names in lists for name in names))


def _places(names: Sequence[str], among: Sequence[str], task: Task) -> Array:
    if strangers := [name for name in names if name not in among]:
        raise InputError(f"{task.name} has been changed, and its {strangers[0]} is on no rung of its ladder")
    return np.array([among.index(name) for name in names])


class Padding:
    """For a rung, at that level of `actions`, and with or without `features`. It is an `ObservationTransform`.

    An entry has the same place on every rung, and one that a rung lacks is zero. The observation ends with a flag for
    each entry of the action, which is 1 if the rung has it. What is asked of the others is ignored.

    Attributes:
        names: Of the padded observation's entries.
        action_names: Of the padded action's.
        size: Of the padded observation.
    """

    def __init__(self, task: Task, actions: str, features: bool, observe: Observe, wheels: bool = False) -> None:
        rungs = next(([TASKS[name] for name in ids] for ids in LADDERS.values() if task.id in ids), None)
        if rungs is None:
            raise InputError(f"{task.name} is no rung of a ladder, so there is nothing to pad it to")
        if task.controller == "decentralised":
            raise InputError(f"a body of {task.name} needs no padding: under EdgeWrenchAction all its rungs are alike")

        def seen(rung: Task) -> Sequence[str]:
            return (Features if features else ObservationLayout)(rung, observe).names

        def acted(rung: Task) -> Sequence[str]:
            by_forces = actions in ("wrench", "acceleration")
            return acceleration_names(rung, wheels or actions == "wrench") if by_forces else amplitude_names(rung)

        observed, self.action_names = _union(map(seen, rungs)), _union(map(acted, rungs))
        self.names = (*observed, *(f"has_{name}" for name in self.action_names))
        self.size = len(self.names)
        self._seen = _places(seen(task), observed, task)
        self._acted = _places(acted(task), self.action_names, task)
        self._flags = placed(np.ones(len(self._acted)), len(observed) + self._acted, self.size)

    def __call__(self, observation: Array, state: None, fresh: Array) -> tuple[Array, None]:
        return (placed(observation, self._seen, self.size) + self._flags).astype(np.float32), None

    def action(self, padded: Array) -> Array:
        """The rung's own (..., entries)."""
        return padded[..., self._acted]


def padding_of(task: Task, note: Mapping[str, Any]) -> Padding:
    """For what is under the wrappers that left this `note`."""
    level, observe = note.get("actions", "amplitude"), note.get("observe", "estimates")
    return Padding(task, level, bool(note.get("features")), observe, bool(note.get("wheels")))
