"""References: the target itself, and a way round for bodies whose straight paths would collide."""

import warnings

import numpy as np

from baselines.control.messages import Setpoint
from baselines.control.parts import Reference
from baselines.control.situation import Situation
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.tasks.targets.waypoints import Waypoints

_WAYPOINTS = 24
_SHARE = 0.7  # of the horizon that the way takes. Scoring starts at 0.75
_RAMP = 0.25  # the share of that in which it gathers speed, and again in which it stops


class Direct:
    """See `Reference`. The law goes straight for the task's target."""

    def setpoint(self, situation: Situation, memory: None) -> tuple[None, None]:
        return None, None


class Route:
    """See `Reference`. Every episode follows one `path` from the middle of the starts, for targets that are still."""

    def __init__(self, task: Task, path: Waypoints) -> None:
        self._path = path
        self._hold = task.hold
        starts = np.array([body.mean_start for body in task.bodies])
        self._origin = task.target_origin._replace(position=starts - task.target)

    def setpoint(self, situation: Situation, memory: None) -> tuple[Setpoint, None]:
        now = self._path.at(self._origin, situation.time)
        middle = self._path.at(self._origin, situation.time + self._hold / 2)
        return Setpoint._make(
            map(situation.coordinates.gather, (now.position, now.velocity, middle.acceleration))
        ), None


def _collides(task: Task, starts: Array) -> bool:
    try:
        for share in np.linspace(0, 1, 2 * _WAYPOINTS + 1):
            task.check_placement("a straight path", starts + share * (task.target - starts))
    except InputError:
        return True
    return False


def _progress(share: Array) -> Array:
    """How much of the way is done after a `share` of its time."""
    gathered = np.minimum(share, _RAMP) ** 2 / (2 * _RAMP) + np.maximum(share - _RAMP, 0)
    return (gathered - np.maximum(share - 1 + _RAMP, 0) ** 2 / (2 * _RAMP)) / (1 - _RAMP)


def way_round(task: Task) -> Reference:
    """If straight paths collide, a route that turns the whole formation about its centre.

    Whatever a rigid turn leaves over is made up evenly on the way.
    """
    starts = np.array([body.mean_start for body in task.bodies])
    if task.target_motion or task.orbit or not task.slides.all() or not _collides(task, starts):
        return Direct()
    from scipy.spatial.transform import Rotation

    arms = starts - starts.mean(axis=0)
    with warnings.catch_warnings(action="ignore"):  # for bodies in a line, any of the best turns will do
        turn = Rotation.align_vectors(task.target - task.target.mean(axis=0), arms)[0].as_rotvec()
    shares = np.linspace(0, 1, _WAYPOINTS + 1)[1:]
    done = _progress(shares)
    turned = arms @ Rotation.from_rotvec(np.outer(done, turn)).as_matrix().mT - arms
    offsets = turned + done[:, None, None] * (task.target - starts - turned[-1])
    path = Waypoints(times=(shares * _SHARE * task.horizon).tolist(), offsets=offsets.tolist())
    return Route(task, path)
