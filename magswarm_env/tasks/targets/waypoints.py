"""Targets that move along a path."""

import functools
import itertools
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from magswarm_env.base.checks import Array, InputError
from magswarm_env.base.quantities import Positive, Vector
from magswarm_env.tasks.setup import Setup
from magswarm_env.tasks.targets.motion import Kinematics, Origin, TargetMotion

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

_MOST_WAYPOINTS = 1000


class Waypoints(TargetMotion):
    """Each target leaves its body's `target` from rest, follows a cubic spline, and stops at the last waypoint.

    Attributes:
        times: Of the waypoints, rising [s].
        offsets: For each waypoint and each body, how far the target then is from where it set out [m].
    """

    times: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=_MOST_WAYPOINTS, fail_fast=True)]
    offsets: Annotated[tuple[tuple[Vector, ...], ...], Field(max_length=_MOST_WAYPOINTS, fail_fast=True)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(a >= b for a, b in itertools.pairwise(self.times)):
            raise ValueError("times must rise")
        if len(self.offsets) != len(self.times):
            raise ValueError(f"offsets needs an entry for each of the {len(self.times)} times")
        return self

    def at(self, origin: Origin, time: Array) -> Kinematics:
        spline = _spline(self)
        moving = (time < self.times[-1])[..., None, None]
        time = np.minimum(time, self.times[-1])
        return Kinematics(origin.position + spline(time), spline(time, 1) * moving, spline(time, 2) * moving)

    def knots(self, task: Setup) -> Array:
        return np.array(self.times)

    def check(self, task: Setup) -> None:
        if any(len(each) != len(task.bodies) for each in self.offsets):
            raise InputError(f"target_motion: each waypoint needs an offset for each of the {len(task.bodies)} bodies")


@functools.lru_cache(maxsize=16)
def _spline(path: Waypoints) -> "CubicSpline":
    from scipy.interpolate import CubicSpline

    offsets = np.array(path.offsets)
    return CubicSpline([0.0, *path.times], [np.zeros_like(offsets[0]), *offsets], bc_type="clamped")
