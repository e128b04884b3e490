"""Where the bodies and their targets are drawn, and from which side. The pictures and the pages' player share this."""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.tasks import Task

CORE = 0.45  # half the side of the cube that stands for a body, in radii of its coil; its corners stay inside the rings
TURN = math.radians(20)
TILT = math.radians(50)


def staged(task: Task, time: Array | float, position: Array) -> tuple[Array, Array]:
    """The bodies and their targets (..., n, 3) [m], for `position` (..., n, 3) at `time` (...) [s].

    Unless a body is clamped, only the formation's shape is scored. The two then get the same middle.
    """
    target = task.resolved_target_motion.at(task.target_origin, np.asarray(time)).position
    target = np.broadcast_to(target, position.shape)
    if not task.slides.any(axis=1).all():
        return position, target
    shift = (position - target).mean(axis=-2, keepdims=True)
    return (position, target + shift) if task.track else (position - shift, target)


def plan_view(task: Task) -> Array:
    """(3, 3) rows that point right, up and at the viewer, who faces the formation's plane.

    That is from above. In orbit along-track is to the right, and the shipped lattices lean by 30° toward the radius.
    """
    right, up = ((0, 1, 0), (0.5, 0, math.sqrt(3) / 2)) if task.orbit else ((1, 0, 0), (0, 1, 0))
    return np.array([right, up, np.cross(right, up)], float)


def oblique_view(task: Task) -> Array:
    """The same, turned about its normal and then tilted, so that three faces of a cube show."""
    turned = [[math.cos(TURN), -math.sin(TURN), 0], [math.sin(TURN), math.cos(TURN), 0], [0, 0, 1]]
    tilted = [[1, 0, 0], [0, math.cos(TILT), math.sin(TILT)], [0, -math.sin(TILT), math.cos(TILT)]]
    return np.array(tilted) @ turned @ plan_view(task)
