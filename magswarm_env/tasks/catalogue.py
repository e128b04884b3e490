"""The shipped tasks, by suite and by id."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from magswarm_env.base.checks import choose
from magswarm_env.tasks import challenge, frontier, space
from magswarm_env.tasks.ground import GROUND_TASKS
from magswarm_env.tasks.task import Task

_Value = TypeVar("_Value")


class _OnDemand(Mapping[str, _Value]):
    """Each value is built once, when it is first asked for."""

    def __init__(self, keys: Iterable[str], build: Callable[[str], _Value]) -> None:
        self._keys = dict.fromkeys(keys)
        self._build = functools.cache(build)

    def __getitem__(self, key: str) -> _Value:
        if key not in self:
            raise KeyError(key)
        return self._build(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


_CLASSIC = {task.id: task for task in GROUND_TASKS + space.SPACE_TASKS}
_CHALLENGE = {task.id: task for task in challenge.CHALLENGE_TASKS}
_BUILT = _CLASSIC | _CHALLENGE

SUITE_IDS: Mapping[str, tuple[str, ...]] = {
    "classic": tuple(_CLASSIC),
    "challenge": tuple(_CHALLENGE),
    "frontier": tuple(frontier.BUILDERS),
}
TASKS: Mapping[str, Task] = _OnDemand([*_BUILT, *frontier.BUILDERS], lambda i: _BUILT.get(i) or frontier.BUILDERS[i]())
SUITES: Mapping[str, tuple[Task, ...]] = _OnDemand(SUITE_IDS, lambda suite: tuple(TASKS[i] for i in SUITE_IDS[suite]))
# For a task's id, its own options, each with the function that builds the task for a value.
VARIANTS: Mapping[str, Mapping[str, Callable[[Any], Task]]] = space.VARIANTS | challenge.VARIANTS


def shipped_id(given: object) -> str:
    """From a name that may drop `MagSwarm/`, and its version too, which then means the newest."""
    names = {known.removeprefix("MagSwarm/"): known for known in TASKS}
    newest = {name.rpartition("-v")[0]: name for name in names}
    name = str(given).removeprefix("magswarm_env:").removeprefix("MagSwarm/")
    return names[choose("task", newest.get(name, name), names)]


def shipped_task(given: object) -> Task:
    """From such a name."""
    return TASKS[shipped_id(given)]
