"""How the integrator is to treat one stretch of time, and into how many substeps it cuts it."""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import dot, norm, sub, vector
from magswarm_env.physics.coupling_matrix import MU0_OVER_4PI
from magswarm_env.physics.moments import SUBSTEPS
from magswarm_env.physics.orbit import Orbit

# These keep a hold's error near 1e-4 of its motion.
COUPLING_TOLERANCE = 5e-5
_MOST_DRIFT = 0.3  # relative change of G in a substep, through velocity
_MOST_FREE_DRIFT = 0.12  # the same for free bodies under a ripple, whose angular momentum rests on it alone
_MOST_PUSH = 0.02  # and through acceleration
_MOST_SMOOTH_PUSH = 0.1  # the same where the drive is averaged
_MOST_RIPPLE_PUSH = 0.003  # and where the stages are too far apart to follow the ripple
_SUBSTEPS_A_RIPPLE = 2.5  # that do follow it
_MOST_BEND = 0.003  # below this, G is as good as linear in time and the third stage is left out

_REGIME = np.dtype(
    [
        ("exact", "f8"),  # squared distance within which the exact coupling is used, and dipoles beyond
        ("near", "f8"),  # squared distance within which a pair has a say in the substeps
        ("cutoff", "f8"),  # squared distance beyond which bodies do not interact
        ("balanced", "i8"),  # whether the bodies' angular momentum is made to add up
        ("most_drift", "f8"),
        ("most_push", "f8"),
        ("ripple_substeps", "f8"),  # that follow the ripple; zero without one
        ("coriolis", "f8"),  # zero unless in orbit
    ]
)


def regime(ripples: float, exact: bool, free: bool, ranges: tuple[float, float] | None, orbit: Orbit | None) -> Array:
    """(1,) record for holds with so many `ripples`. Bodies are `free` if nothing holds or brakes any of them.

    `ranges` is where dipoles take over and where they are cut off [m].
    """
    record = np.zeros(1, _REGIME)
    record["near"], record["cutoff"] = np.square(ranges or (np.inf, np.inf))
    record["exact"] = record["near"] if exact else 0.0
    record["most_drift"] = _MOST_FREE_DRIFT if free and ripples else _MOST_DRIFT
    record["balanced"] = free and not ripples
    record["most_push"] = _MOST_PUSH if ripples else _MOST_SMOOTH_PUSH
    record["ripple_substeps"] = math.ceil(_SUBSTEPS_A_RIPPLE * ripples)
    record["coriolis"] = orbit.rates.coriolis if orbit else 0.0
    return record


@inline
def plan(
    states: Array, stages: Array, bodies: Array, drawn: Array, pairs: Array, rule: np.record, time: float
) -> tuple[int, int]:
    """The level of `SUBSTEPS` for `time`, and how many stages to take, from an estimate of how fast G changes."""
    drift = push = 0.0
    for pair in pairs:
        j, k = pair.j, pair.k
        apart = sub(vector(states[j].position), vector(states[k].position))
        if dot(apart, apart) > rule.near:
            continue
        distance = math.sqrt(dot(apart, apart))
        size = bodies[j].reach + bodies[k].reach
        per_metre = 3.0 / max(distance - 0.7 * size, 0.1 * size)
        per_radian = 1.0 + 0.4 * size * per_metre
        soft = 1.0 / (distance * distance + 0.45 * size * size)  # coils are weaker than dipoles near by
        force = 3.0 * MU0_OVER_4PI * stages[j].dipole * stages[k].dipole * soft * soft
        speed = per_metre * norm(sub(vector(states[j].velocity), vector(states[k].velocity)))
        shove = nutation = 0.0
        for i in (j, k):
            if dot(vector(bodies[i].slides), vector(bodies[i].slides)) > 0.0:
                shove += per_metre * (force / drawn[i].mass + norm(vector(drawn[i].slope)))
            if bodies[i].agility > 0.0:
                torque = 0.5 * force * distance + stages[i].dipole * norm(vector(drawn[i].field))
                torque += norm(vector(drawn[i].torque))
                by_wheels = 0.5 * time * bodies[i].agility * norm(vector(stages[i].wheel_torque))
                speed += per_radian * (norm(vector(states[i].spin)) + by_wheels)
                shove += per_radian * torque * bodies[i].agility
                nutation = max(nutation, stages[i].nutation)
        speed += 0.5 * shove * time
        if nutation > speed:  # a slight swing but a quick one: this speed has the same fourth derivative
            speed = math.sqrt(nutation * math.sqrt(nutation * speed))
        drift = max(drift, speed * time)
        push = max(push, shove * time * time)
    for_ripple = min(math.sqrt(push / _MOST_RIPPLE_PUSH), rule.ripple_substeps)
    needed = max(drift / rule.most_drift, math.sqrt(push / rule.most_push), for_ripple)
    level = 0
    while SUBSTEPS[level] < needed and level < len(SUBSTEPS) - 1:
        level += 1
    return level, 2 if level == 0 and drift * drift + push < _MOST_BEND else 3
