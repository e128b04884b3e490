"""What the baselines' parts need of a task. These tests load no kernel."""

import numpy as np

from baselines.control.tuning import MOST_DESIGNED
from magswarm_env import Task

EDGES_NEED = "wheels and enough windings for bodies that are all free, and a lattice if it is to be decentralised"
DESIGN_NEEDS = f"at most {MOST_DESIGNED} free coordinates, {EDGES_NEED}"


def is_central(task: Task) -> bool:
    """Whether a policy may see all bodies at once."""
    return task.controller == "any"


def suits_edges(task: Task) -> bool:
    """For a law whose commands are allocated along the edges."""
    floating = bool(task.slides.all() and task.turns.all())
    # Each carrier's common phase changes nothing, and the last body takes the reaction.
    amplitudes = len(task.carriers) * (2 * sum(body.coil.axes for body in task.bodies) - 1)
    can_float = amplitudes >= 6 * (len(task.bodies) - 1)
    equipped = floating and can_float if task.wheel_limits.any() else not floating
    return equipped and (is_central(task) or task.is_lattice)


def suits_design(task: Task) -> bool:
    """For such a law with optimised gains. A lattice has none."""
    unloaded = 3 * max(int(np.count_nonzero(task.wheel_limits[:, 0])) - 1, 0)
    coordinates = task.edge_slides.sum() + task.turns.sum() + unloaded
    return suits_edges(task) and (task.is_lattice or bool(coordinates <= MOST_DESIGNED))
