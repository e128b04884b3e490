"""Tasks in Gymnasium's registry, and the arguments and specs that pass between `gymnasium.make` and an env.

An env ends its own episodes, since it says in `info` how they end. But `gymnasium.make` never tells it of
`max_episode_steps`, and takes the default for its `TimeLimit` from the registry, whatever `task=` says. It has no hook
for either that `make_vec` also accepts, so both are settled here by reading the variables of the running call.
"""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from pydantic import ValidationError

from magswarm_env.base.checks import InputError, one_line
from magswarm_env.tasks import TASKS, Task, get_task, task_id

NO_TIME_LIMIT = -1  # Gymnasium's `max_episode_steps` for no `TimeLimit`, which leaves the task's horizon

GivenTask = str | Task | Mapping[str, Any]


class UnknownOption(InputError, TypeError):
    """Also a TypeError in Python's own words, by which TorchRL finds out which keywords an env takes."""


def given_task(task: GivenTask, options: Mapping[str, Any]) -> Task:
    """As `get_task`, for an env's arguments. The task may also be the JSON data that a spec holds."""
    try:
        return get_task(Task.model_validate(task) if isinstance(task, Mapping) else task, **options)
    except ValidationError as error:
        raise InputError(f"task: {one_line(error)}") from None
    except InputError as error:
        for name in options:
            if str(error).startswith(f"unknown option {name!r}"):
                raise UnknownOption(f"{error}; got an unexpected keyword argument {name!r}") from None
        raise


def running_make() -> Mapping[str, Any]:
    """The variables of `gymnasium.make` if that is what called the caller of this, and otherwise none."""
    frame = inspect.currentframe()
    for _ in range(2):
        frame = frame.f_back if frame else None
    in_make = frame and frame.f_globals.get("__name__") == EnvSpec.__module__ and frame.f_code.co_name == "make"
    return frame.f_locals if frame and in_make else {}


class TaskSpec(EnvSpec):
    """A registered task. Unless it is set, `max_episode_steps` follows the task that the env is made with.

    Attributes:
        limit: What `max_episode_steps` was set to, or None.
    """

    limit: int | None

    @property
    def max_episode_steps(self) -> int | None:
        if self.kwargs.get("max_episode_steps") not in (None, NO_TIME_LIMIT):  # in the spec of a vector env
            return int(self.kwargs["max_episode_steps"])
        if self.limit is not None:
            return self.limit
        if (made := running_make().get("env")) is not None:
            return int(made.unwrapped.task.steps)
        return given_task(self.kwargs["task"], {}).steps if "task" in self.kwargs else None

    @max_episode_steps.setter
    def max_episode_steps(self, limit: int | None) -> None:
        self.limit = limit


def limit_asked(call: Mapping[str, Any]) -> int | None:
    """The `max_episode_steps` of a call of `gymnasium.make`, or else of the spec that it makes."""
    limit = call.get("max_episode_steps")
    if limit is None and (spec := call.get("env_spec")) is not None:
        limit = spec.limit if isinstance(spec, TaskSpec) else spec.max_episode_steps
    return limit


def true_spec(spec: EnvSpec, steps: int) -> EnvSpec:
    """`spec` for an env whose episodes last `steps`, in a form that can be written as JSON."""
    fields: dict[str, Any] = {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init}
    fields |= {"max_episode_steps": steps, "kwargs": _as_json(spec.kwargs)}
    return EnvSpec(**fields)


def _as_json(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """An env's arguments as JSON data. A task that is not a shipped one's name is written out whole."""
    written = dict(arguments)
    task = written.get("task")
    if isinstance(task, Task) or (not isinstance(task, Mapping) and str(task).lower().endswith(".toml")):
        written["task"] = get_task(written["task"]).model_dump(mode="json")
    if isinstance(mode := written.get("autoreset_mode"), gymnasium.vector.AutoresetMode):
        written["autoreset_mode"] = mode.value
    return written


def register(task: Task | str) -> str:
    """Make a task of your own, or a task file, known to `gymnasium.make` and `make_vec`, and return its id.

    A changed task that has kept a shipped id gets its fingerprint in the name. One with an id of its own replaces
    the task that was registered under that id before.
    """
    name = task if isinstance(task, str) and task in TASKS else task_id(task := get_task(task))
    known = gymnasium.registry.get(name)
    if known is not None and name in TASKS:
        return name
    if known is not None and not isinstance(known, TaskSpec):
        raise InputError(f"the id {name} is taken by an environment that magswarm_env.register did not add")
    fields: dict[str, Any] = {
        "entry_point": "magswarm_env:MagSwarmEnv",
        "vector_entry_point": "magswarm_env:MagSwarmVectorEnv",
        "kwargs": _as_json({"task": name if name in TASKS else task}),
    }
    if known is None:
        gymnasium.register(name, **fields)  # for its checks of a new id
    gymnasium.registry[name] = TaskSpec(name, **fields)
    return name
