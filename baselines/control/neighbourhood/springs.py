"""The law of an edge: a stiff spring and a damper, which also takes on a share of the edge's own disturbance.

Each mode of a lattice gets these gains times its eigenvalue λ of the graph's Laplacian. The orbit pulls bodies apart
with a stiffness of 3n², so a mode is stable only while the spring times λ is more than that. That is why the spring is
as stiff as the shortest modes allow, and it holds up to about 2,500 bodies.
"""

from typing import Protocol

import numpy as np

from baselines.control.neighbourhood.filter import Track
from baselines.control.tuning import SpringGains
from magswarm_env import Task
from magswarm_env.base.checks import Array


class EdgeLaw(Protocol):
    """Both ends of an edge run it on the same figures. Each array is (edges, 3)."""

    def push(self, track: Track, separation: Array, last: Array) -> Array:
        """The acceleration of the edge's second body [m/s²], after the `last` one that was delivered."""


class Springs:
    """See `EdgeLaw`. An error counts as one tolerance at most, so that bodies far from their places come slowly."""

    def __init__(self, task: Task, gains: SpringGains) -> None:
        self._gains = gains
        self._hold = task.hold
        self._tolerance = task.position_tolerance

    def push(self, track: Track, separation: Array, last: Array) -> Array:
        gains = self._gains
        error = track.error / np.maximum(np.sqrt(_dot(track.error, track.error)) / self._tolerance, 1.0)
        along = separation * _dot(separation, error) / _dot(separation, separation)
        pull = gains.spring / self._hold**2 * (along + gains.shear * (error - along))
        return gains.carry * last - pull - gains.damper / self._hold * track.rate - gains.relief * track.disturbance


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ea,ea->e", a, b)[:, None]
