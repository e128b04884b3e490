"""The shipped policies, each a combination of a law, an allocator and a coil model."""

import functools

from baselines._controller import Controller
from baselines._law import TrackingLaw
from baselines._plain import Random, Zero
from baselines._policy import Policy
from baselines.allocation._inverse import invert
from magswarm_env import Task
from magswarm_env.physics import coupling


def build(name: str, task: Task, law: TrackingLaw | None = None) -> Policy:
    """The baseline `name`, which must be known, with its own law unless one is given."""
    if name in ("zero", "random"):
        return Zero(task) if name == "zero" else Random(task)
    model = functools.partial(coupling, model="dipole" if name == "dipole-inverse" else task.field)
    return Controller(task, law or TrackingLaw(task), invert, model)
