"""Tasks as data. `get_task` finds a shipped one; `Task.replace` derives another from it."""

import os
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from magswarm_env.base.checks import InputError, choose
from magswarm_env.tasks import challenge, space
from magswarm_env.tasks.file import load_task, save_task
from magswarm_env.tasks.ground import GROUND_TASKS
from magswarm_env.tasks.parts import Body, Edge, Normalisation, Range, Scenario, Sensors, Wheels
from magswarm_env.tasks.task import OPTIONS, Task

__all__ = [
    "SUITES",
    "TASKS",
    "Body",
    "Edge",
    "Normalisation",
    "Range",
    "Scenario",
    "Sensors",
    "Task",
    "Wheels",
    "get_task",
    "save_task",
]

SUITES: Mapping[str, tuple[Task, ...]] = MappingProxyType(
    {"classic": GROUND_TASKS + space.SPACE_TASKS, "challenge": challenge.CHALLENGE_TASKS}
)
TASKS: Mapping[str, Task] = MappingProxyType({task.id: task for suite in SUITES.values() for task in suite})
_VARIANTS = space.VARIANTS | challenge.VARIANTS


def get_task(task: str | os.PathLike[str] | Task, /, **options: Any) -> Task:
    """A task, from itself, its id or a .toml file, with the options of `gymnasium.make` applied.

    An id may drop `MagSwarm/`, and its version too, which then means the newest. The classic ground tasks
    also take `coil`, Swarm and OrbitArray `bodies`, and Formation6DoF `wheels`.
    """
    own: Mapping[str, Callable[[Any], Task]] = {}
    if not isinstance(task, Task) and str(task).lower().endswith(".toml"):
        task = load_task(task)
    elif not isinstance(task, Task):
        names = {known.name: known for known in TASKS.values()}
        newest = {name.rpartition("-v")[0]: name for name in names}
        name = str(task).removeprefix("magswarm_env:").removeprefix("MagSwarm/")
        task = names[choose("task", newest.get(name, name), names)]
        own = _VARIANTS.get(task.id, {})
    for option in list(options):
        if choose("option", option, (*OPTIONS, *own)) in own:
            # A variant can take a second to build, so the plain options are tried first.
            task.replace(**{name: options[name] for name in OPTIONS if name in options})
            task = own[option](options.pop(option))
    if any(each.key in options for each in task.randomised):  # an option's value takes the place of its range
        options["randomised"] = [each for each in task.randomised if each.key not in options]
    return task.replace(**options)


def suite_of(task: Task) -> str | None:
    """The suite that has a task of this id, if one has."""
    return next((name for name, tasks in SUITES.items() if any(each.id == task.id for each in tasks)), None)


def task_id(task: Task) -> str:
    """The id under which a task is listed. A changed task that has kept a shipped id gets its fingerprint in it."""
    shipped = TASKS.get(task.id, task)
    if shipped is task or shipped.fingerprint == task.fingerprint:
        return task.id
    name, _, version = task.id.rpartition("-v")
    return f"{name}.{task.fingerprint[:8]}-v{version}"


def task_with(name: str, options: list[str] | None) -> Task:
    """As `get_task`, for a command's `--option KEY=VALUE`."""
    for option in options or ():
        if "=" not in option:
            raise InputError(f"--option takes KEY=VALUE, as in noise=2; got {option!r}")
    return get_task(name, **dict(option.split("=", 1) for option in options or ()))
