"""The shipped tasks, by suite and by id."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from magswarm_env.base.checks import choose
from magswarm_env.tasks import challenge, space
from magswarm_env.tasks.ground import GROUND_TASKS
from magswarm_env.tasks.task import Task

SUITES: Mapping[str, tuple[Task, ...]] = MappingProxyType(
    {"classic": GROUND_TASKS + space.SPACE_TASKS, "challenge": challenge.CHALLENGE_TASKS}
)
TASKS: Mapping[str, Task] = MappingProxyType({task.id: task for suite in SUITES.values() for task in suite})
# For a task's id, its own options, each with the function that builds the task for a value.
VARIANTS: Mapping[str, Mapping[str, Callable[[Any], Task]]] = space.VARIANTS | challenge.VARIANTS


def shipped_task(given: object) -> Task:
    """From its id. That may drop `MagSwarm/`, and its version too, which then means the newest."""
    names = {known.name: known for known in TASKS.values()}
    newest = {name.rpartition("-v")[0]: name for name in names}
    name = str(given).removeprefix("magswarm_env:").removeprefix("MagSwarm/")
    return names[choose("task", newest.get(name, name), names)]
