"""Gymnasium environments for satellites that push on each other with alternating magnetic fields.

Importing this package registers every task of `TASKS`:

>>> import gymnasium as gym
>>> env = gym.make("MagSwarm/TrackNear-v0", noise=0.5)
>>> observation, info = env.reset(seed=0)
>>> env.unwrapped.observation_names[:2]
('position_error[0-1].x', 'velocity[0-1].x')

`gym.make_vec` gives a native batch on the same kernels. `magswarm_env.physics` has the coil model
and `magswarm_env.tasks` the task definitions.
"""

from typing import TYPE_CHECKING

import gymnasium

from magswarm_env._checks import InputError
from magswarm_env._lazy import lazy
from magswarm_env.tasks import TASKS, Task, get_task, task_id

if TYPE_CHECKING:
    from magswarm_env.env import MagSwarmEnv
    from magswarm_env.loop.observation import Estimate, ObservationLayout
    from magswarm_env.parallel import parallel_env
    from magswarm_env.simulator.state import State
    from magswarm_env.vector import MagSwarmVectorEnv

__all__ = [
    "TASKS",
    "Estimate",
    "MagSwarmEnv",
    "MagSwarmVectorEnv",
    "ObservationLayout",
    "State",
    "Task",
    "get_task",
    "parallel_env",
    "register",
]
__getattr__ = lazy(
    __name__,
    MagSwarmEnv="env",
    MagSwarmVectorEnv="vector",
    Estimate="loop.observation",
    ObservationLayout="loop.observation",
    State="simulator.state",
    parallel_env="parallel",
    physics="",
    wrappers="",
    normalisation="",
)


def register(task: Task | str) -> str:
    """Make a task of your own, or a task file, known to `gymnasium.make` and `make_vec`, and return its id.

    A changed task that has kept a shipped id gets its fingerprint in the name.
    """
    task = get_task(task)
    name, shipped = task_id(task), TASKS.get(task.id) == task
    known = gymnasium.registry.get(name)
    if known is not None and not shipped and known.kwargs.get("task") != task:
        raise InputError(f"the id {name} is taken by another task")
    if known is None:
        gymnasium.register(
            name,
            entry_point="magswarm_env:MagSwarmEnv",
            vector_entry_point="magswarm_env:MagSwarmVectorEnv",
            max_episode_steps=task.steps,
            kwargs={"task": task.id if shipped else task},
        )
    return name


for _id in TASKS:
    register(_id)
