"""A task's target of any kind, edge by edge. Its *swing* is how far an edge's target has moved since time zero."""

import math

import numpy as np

from magswarm_env.base.checks import Array, InputError
from magswarm_env.kernels.formula import formula
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import Vector, add, mask, sub, vector
from magswarm_env.tasks import Task

# An edge's swing [m] and its rate [m/s] at one time, and its swing at the time of the edge's last reading.
SWING = np.dtype([("position", "f8", 3), ("velocity", "f8", 3), ("when_read", "f8", 3)])


class EdgeTargets:
    """Kernels work out a target that has a sinusoid. Any other is sampled here, and handed to them as `SWING`.

    Attributes:
        sinusoid: That of the target, if it has one.
        sampled: How many edges are sampled: all or none.
    """

    def __init__(self, task: Task) -> None:
        self._motion = task.resolved_target_motion
        self._origin = task.target_origin
        self._first, self._second = task.ends
        self._drag = np.array([[body.drag] for body in task.bodies])
        self.sinusoid = self._motion.sinusoid(task)
        self.sampled = 0 if self.sinusoid else len(task.edges)

    def _across(self, of_bodies: Array) -> Array:
        return of_bodies[..., self._second, :] - of_bodies[..., self._first, :]

    def separation(self, time: Array) -> Array:
        """(..., edges, 3) what each edge should be at `time` (...) [m]."""
        return self._across(self._motion.at(self._origin, time).position)

    def acceleration(self, time: Array) -> Array:
        """(..., edges, 3) what an edge that is on its target needs at `time` (...), beyond free motion [m/s²]."""
        targets = self._motion.at(self._origin, time)
        needed = targets.acceleration + self._drag * targets.velocity
        if orbit := self._origin.orbit:
            state = np.concatenate([targets.position, targets.velocity], axis=-1)
            needed -= state @ orbit.matrix[3:].T
        return self._across(needed)

    def sample(self, time: Array, age: Array | float = 0.0) -> Array:
        """(m, sampled) `SWING` at `time` (m,), with readings that are `age` (m, edges) older [s]."""
        swings = np.zeros((len(time), self.sampled), SWING)
        if not self.sampled:
            return swings
        now = np.broadcast_to(time[:, None], swings.shape)
        wanted = np.maximum([now, now - age], 0.0)
        # Edges and lanes share most of their times, and each time costs a look at every body.
        times, which = np.unique(wanted, return_inverse=True)
        at_end, at_reading = which.reshape(wanted.shape)
        targets = self._motion.at(self._origin, times)
        moved = self._across(targets.position - self._origin.position)
        velocity = self._across(targets.velocity)
        if not (np.isfinite(moved).all() and np.isfinite(velocity).all()):
            raise InputError(f"target_motion is not finite at some time from {times[0]:g} to {times[-1]:g} s")
        edges = np.arange(self.sampled)
        swings["position"] = moved[at_end, edges]
        swings["velocity"] = velocity[at_end, edges]
        swings["when_read"] = moved[at_reading, edges]
        return swings


@formula
def swung(sine: Vector, cosine: Vector, sin: Vector, cos: Vector, rates: Vector) -> tuple[Vector, Vector]:
    """The swing of a `Sinusoid` and its rate, where the axes' phases have this `sin` and `cos`."""
    moved = add(mask(sine, sin), sub(mask(cosine, cos), cosine))
    return moved, mask(sub(mask(sine, cos), mask(cosine, sin)), rates)


@inline
def sinusoid_swing(edge: np.record, rule: np.record, time: float) -> tuple[Vector, Vector]:
    """The swing and its rate, for a target that has a sinusoid."""
    if rule.in_plane == 0.0 and rule.across == 0.0:
        return (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    level = rule.in_plane * time
    across = rule.across * time
    sin = math.sin(level), math.sin(level), math.sin(across)
    cos = math.cos(level), math.cos(level), math.cos(across)
    return swung(vector(edge.sine), vector(edge.cosine), sin, cos, (rule.in_plane, rule.in_plane, rule.across))
