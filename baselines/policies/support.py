"""What the baselines' parts need of a task. These tests load no kernel."""

from baselines.control.tuning import MOST_GROUP_BODIES, MOST_LATTICE_BODIES, most_at_once
from magswarm_env import Task

GROUP_NEEDS = f"at most {MOST_GROUP_BODIES} bodies ({MOST_LATTICE_BODIES} on a lattice)"
INVERSION_NEEDS = "wheels and enough windings for bodies that are all free, and a plain lattice to be decentralised"
EDGES_NEED = f"an alternating drive, {INVERSION_NEEDS}"
EACH_BODY_NEEDS = "a lattice of like bodies with three windings, a carrier for each edge, no delay, and wheels to turn"


def is_central(task: Task) -> bool:
    """Whether a policy may see all bodies at once."""
    return task.controller == "any"


def is_group(task: Task) -> bool:
    """Whether its bodies are few enough for the parts that take all at once."""
    return len(task.bodies) <= most_at_once(task)


def suits_each_body(task: Task) -> bool:
    """For a `LatticeBody`, which is not told which body it is."""
    if not task.is_lattice:
        return False
    kinds = {(b.coil, b.mass, b.inertia, b.slides, b.turns, b.wheels, b.target_attitude) for b in task.bodies}
    body = task.bodies[0]
    equipped = body.coil.axes == 3 and task.slides.all() and (task.turns.all() if body.wheels else not body.turns)
    return bool(len(kinds) == 1 and equipped and not task.delay and not task.shares_carrier)


def suits_edges(task: Task) -> bool:
    """For a law whose commands are allocated along the edges."""
    return not task.is_steady and suits_inversion(task)


def suits_inversion(task: Task) -> bool:
    """For the allocator "inverse", which alone has a form for a steady drive."""
    floating = bool(task.slides.all() and task.turns.all())
    # The last body takes the reaction, and wheels on every body take all torques.
    can_float = task.useful_amplitudes >= (3 if task.wheel_limits.all() else 6) * (len(task.bodies) - 1)
    equipped = floating and can_float if task.wheel_limits.any() else not floating
    return equipped and (is_central(task) or suits_each_body(task))
