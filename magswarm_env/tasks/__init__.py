"""Tasks as data. `get_task` finds a shipped one; `Task.replace` derives another from it."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from magswarm_env.base.checks import InputError, choose
from magswarm_env.tasks.catalogue import SUITE_IDS, SUITES, TASKS, VARIANTS, shipped_task
from magswarm_env.tasks.disturbances.disturbance import Disturbance, Uniform
from magswarm_env.tasks.file import load_task, save_task
from magswarm_env.tasks.frontier import LADDERS
from magswarm_env.tasks.parts import Body, Edge, Normalisation, Range, Scenario, Sensors, Wheels
from magswarm_env.tasks.sensors.sensor import Sensor
from magswarm_env.tasks.starts.start import Start
from magswarm_env.tasks.targets.motion import Kinematics, TargetMotion
from magswarm_env.tasks.task import OPTIONS, Task

__all__ = [
    "LADDERS",
    "SUITES",
    "TASKS",
    "Body",
    "Disturbance",
    "Edge",
    "Kinematics",
    "Normalisation",
    "Range",
    "Scenario",
    "Sensor",
    "Sensors",
    "Start",
    "TargetMotion",
    "Task",
    "Uniform",
    "Wheels",
    "get_task",
    "save_task",
]


def get_task(task: str | os.PathLike[str] | Task, /, **options: Any) -> Task:
    """A task, from itself, its id or a .toml file, with the options of `gymnasium.make` applied.

    An id may drop `MagSwarm/`, and its version too, which then means the newest. The classic ground tasks
    also take `coil`, Swarm and OrbitArray `bodies`, and Formation6DoF `wheels`.
    """
    own: Mapping[str, Callable[[Any], Task]] = {}
    if not isinstance(task, Task) and str(task).lower().endswith(".toml"):
        task = load_task(task)
    elif not isinstance(task, Task):
        task = shipped_task(task)
        own = VARIANTS.get(task.id, {})
    elif task.missing:
        raise InputError(f"{task.name} has {task.missing[0]}, which is a plug-in's: load that with --plugin")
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
    return next((name for name, ids in SUITE_IDS.items() if task.id in ids), None)


def ladder_of(task: Task) -> str | None:
    """Likewise, the ladder."""
    return next((name for name, ids in LADDERS.items() if task.id in ids), None)


def rungs_down_from(task: Task) -> list[str]:
    """Its own id, and if it is a rung, those of the rungs below it."""
    ids = LADDERS.get(ladder_of(task) or "", [task.id])
    return list(ids[ids.index(task.id) :: -1])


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
