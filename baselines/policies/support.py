"""What the baselines' parts need of a task. These tests load no kernel."""

from magswarm_env import Task

EDGES_NEED = "wheels and enough windings for bodies that are all free, and a lattice if it is to be decentralised"


def is_central(task: Task) -> bool:
    """Whether a policy may see all bodies at once."""
    return task.controller == "any"


def suits_edges(task: Task) -> bool:
    """For a law whose commands are allocated along the edges."""
    floating = bool(task.slides.all() and task.turns.all())
    # The last body takes the reaction, and wheels on every body take all torques.
    can_float = task.useful_amplitudes >= (3 if task.wheel_limits.all() else 6) * (len(task.bodies) - 1)
    equipped = floating and can_float if task.wheel_limits.any() else not floating
    return equipped and (is_central(task) or task.is_lattice)
