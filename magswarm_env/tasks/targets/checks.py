"""What must be true of a target of any kind."""

import functools

import numpy as np

from magswarm_env.base.checks import InputError, finite_array
from magswarm_env.tasks.setup import Setup
from magswarm_env.tasks.targets.clearance import off_track_times, overlap_times
from magswarm_env.tasks.targets.motion import TargetMotion

# The parts of the horizon at which a target is looked at. They are uneven, so that no period hides between them.
_LOOKS = np.linspace(0, 1, 17) ** 1.5
_ROUNDING = 1e-9  # as a part of the largest figure


def check_target(task: Setup, motion: TargetMotion) -> None:
    """Raise if the bodies cannot follow `motion`, or the rest of the task contradicts it."""
    motion.check(task)
    origin = task.target_origin
    times = _LOOKS * task.horizon
    targets = motion.at(origin, times)
    for name, values in targets._asdict().items():
        finite_array(f"target_motion: the {name}", values, (len(times), len(task.bodies), 3))
    slack = _ROUNDING * np.abs(targets.position).max()
    moved = targets.position - origin.position
    for body, _ in np.argwhere(np.abs(moved[0]) > slack):
        raise InputError(f"target_motion must set out from each body's target, but does not for body {body}")
    if (
        origin.velocity.any()
        and np.abs(targets.velocity[0] - origin.velocity).max() > _ROUNDING * np.abs(origin.velocity).max()
    ):
        raise InputError("target_motion does not set out with the bodies' target_velocity: leave that at zero")
    for body, axis in np.argwhere(~task.slides & (np.abs(moved).max(axis=0) > slack)):
        raise InputError(f"target_motion moves body {body} in {'xyz'[axis]}, along which it cannot slide")
    if sinusoid := motion.sinusoid(task):
        first, second = task.ends
        swing = sinusoid.swing(np.outer(times, [sinusoid.in_plane, sinusoid.across]))
        if not np.abs(moved[:, second] - moved[:, first] - swing).max() <= 1000 * slack:
            raise InputError("target_motion: its sinusoid is not the motion that its positions describe")


@functools.lru_cache(maxsize=4)
def check_path(task: Setup, motion: TargetMotion) -> None:
    """Raise if, at any time of an episode, two targets are inside each other's hulls or one is off the track."""
    duration = task.steps * task.hold
    knots = np.unique(np.minimum([0.0, *motion.knots(task)], duration))
    if len(knots) < 2:
        return
    origin = task.target_origin
    targets = motion.at(origin, knots)
    times = list(overlap_times(knots, targets, np.array([body.hull for body in task.bodies])))
    if task.track:
        times += off_track_times(knots, targets, task.track, task.slides[:, 0])
    for time in sorted(times):
        task.check_placement(f"the target of {time:.4g} s", motion.at(origin, np.array(time)).position)
