"""What episodes draw, read from their seeds without running them."""

import numpy as np

from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env.base.checks import Array
from magswarm_env.view import View

_MOST_BODIES = 2**14  # in all lanes together


def episode_draws(task: Task, seeds: range) -> dict[str, Array]:
    """Each one's start and hidden draws, by name: (seeds,) in SI. A start's position is given by each edge's error."""
    size = max(min(len(seeds), _MOST_BODIES // len(task.bodies)), 1)
    env = MagSwarmVectorEnv(task, size)
    view = View(env)
    parts = []
    for first in range(seeds.start, seeds.stop, size):
        env.reset(seed=first)
        start = {f"start.{name}": values for name, values in view.error_columns().items()}
        parts.append(start | view.draws())
    return {name: np.concatenate([part[name] for part in parts])[: len(seeds)] for name in parts[0]}
