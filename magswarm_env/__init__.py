"""Gymnasium environments for satellites that push on each other with alternating magnetic fields.

Importing this package registers every task of `TASKS`:

>>> import gymnasium as gym
>>> env = gym.make("MagSwarm/TrackNear-v0", noise=0.5)
>>> observation, info = env.reset(seed=0)
>>> env.unwrapped.observation_names[:2]
('position_error[0-1].x', 'velocity[0-1].x')

`gym.make_vec` gives a native batch on the same kernels, and `Model` steps and linearises a task with them.
`magswarm_env.physics` has the coil model and `magswarm_env.tasks` the task definitions.
"""

from typing import TYPE_CHECKING

from magswarm_env.base.lazy import lazy
from magswarm_env.base.moved import keep_old_paths
from magswarm_env.base.plugins import load_plugin
from magswarm_env.interface.registration import register
from magswarm_env.jax_env import functional
from magswarm_env.tasks import TASKS, Task, get_task
from magswarm_env.tasks.task import register_kind

if TYPE_CHECKING:
    from magswarm_env.env import MagSwarmEnv
    from magswarm_env.interface.agents import AgentLayout
    from magswarm_env.loop.observation import Estimate, ObservationLayout
    from magswarm_env.loop.readings import Readings
    from magswarm_env.loop.rules import REASONS
    from magswarm_env.model import Model
    from magswarm_env.parallel import parallel_env
    from magswarm_env.parallel_vector import parallel_vector_env
    from magswarm_env.simulator.state import State
    from magswarm_env.vector import MagSwarmVectorEnv

__version__ = "0.2.0"

__all__ = [
    "REASONS",
    "TASKS",
    "AgentLayout",
    "Estimate",
    "MagSwarmEnv",
    "MagSwarmVectorEnv",
    "Model",
    "ObservationLayout",
    "Readings",
    "State",
    "Task",
    "functional",
    "get_task",
    "load_plugin",
    "parallel_env",
    "parallel_vector_env",
    "register",
    "register_kind",
]
__getattr__ = lazy(
    __name__,
    REASONS="loop.rules",
    AgentLayout="interface.agents",
    MagSwarmEnv="env",
    MagSwarmVectorEnv="vector",
    Model="model",
    Estimate="loop.observation",
    ObservationLayout="loop.observation",
    Readings="loop.readings",
    State="simulator.state",
    parallel_env="parallel",
    parallel_vector_env="parallel_vector",
    orbit="",
    physics="",
    wrappers="",
    normalisation="",
)

keep_old_paths(
    __name__,
    {
        "_core": "interface.core",
        "_render": "render.painter",
        "simulator.coordinates": "dynamics.coordinates",
        "simulator.nominal": "dynamics.dynamics",
        "_coil": "physics.coil",
        "tasks._parts": "tasks.parts",
        "tasks._spec": "tasks.task",
    },
    renamed={"Nominal": "Dynamics"},
)

for _id in TASKS:
    register(_id)
