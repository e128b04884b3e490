"""What episodes draw, read from their seeds without running them."""

from collections.abc import Iterator, Sequence

import numpy as np

from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env.base.checks import Array
from magswarm_env.simulator.dice import EDGE, Dice
from magswarm_env.view import View

_MOST_BODIES = 2**14  # in all lanes together


def _batches(task: Task, seeds: Sequence[int]) -> Iterator[tuple[View, Dice]]:
    """Envs that have just been reset to those seeds, a few at a time."""
    size = max(_MOST_BODIES // len(task.bodies), 1)
    for first in range(0, len(seeds), size):
        own = seeds[first : first + size]
        view = View(env := MagSwarmVectorEnv(task, len(own)))
        dice = view.dice()
        env.reset(seed=list(own))
        yield view, dice


def episode_draws(task: Task, seeds: Sequence[int]) -> dict[str, Array]:
    """Each one's start and hidden draws, by name: (seeds,) in SI. A start's position is given by each edge's error."""
    parts = [
        {f"start.{name}": values for name, values in view.error_columns().items()} | view.draws()
        for view, _ in _batches(task, seeds)
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def episode_numbers(task: Task, seeds: Sequence[int]) -> Array:
    """(seeds, names) the same, as `Dice` has them."""
    return np.concatenate([dice.numbers for _, dice in _batches(task, seeds)]).clip(-EDGE, EDGE)
