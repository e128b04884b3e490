"""How the integrator is to treat one stretch of time, and into how many substeps it cuts it."""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import Pack, formula, larger, sqrt, within
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import Vector, dot, norm, sub, vector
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


@formula
def sensitivities(distance: Pack, size: Pack, dipoles: Pack) -> tuple[Pack, Pack, Pack]:
    """About how much a pair's G changes for a metre and for a radian, and its force [N].

    `size` is the sum of its coils' reaches, and `dipoles` the product of their dipoles.
    """
    per_metre = 3.0 / larger(distance - 0.7 * size, 0.1 * size)
    soft = 1.0 / (distance * distance + 0.45 * size * size)  # coils are weaker than dipoles near by
    return per_metre, 1.0 + 0.4 * size * per_metre, 3.0 * MU0_OVER_4PI * dipoles * soft * soft


@formula
def most_acceleration(force: Pack, mass: Pack, slope: Vector) -> Pack:
    return force / mass + norm(slope)


@formula
def most_torque(force: Pack, distance: Pack, dipole: Pack, field: Vector, torque: Vector) -> Pack:
    return 0.5 * force * distance + dipole * norm(field) + norm(torque)


@formula
def most_spin(spin: Vector, wheel_torque: Vector, agility: Pack, time: float) -> Pack:
    """As a mean over `time`, without the coils."""
    return norm(spin) + 0.5 * time * agility * norm(wheel_torque)


@formula
def with_nutation(speed: Pack, nutation: Pack) -> Pack:
    """A slight swing but a quick one counts as the speed that has the same fourth derivative, if that is more."""
    return larger(speed, sqrt(nutation * sqrt(nutation * speed)))


@formula
def substeps_needed(drift: Pack, push: Pack, most_drift: float, most_push: float, ripple_substeps: float) -> Pack:
    """For G that changes by `drift` through velocity, and by `push` through acceleration."""
    for_ripple = within(sqrt(push / _MOST_RIPPLE_PUSH), 0.0, ripple_substeps)
    return larger(larger(drift / most_drift, sqrt(push / most_push)), for_ripple)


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
        distance = norm(apart)
        size = bodies[j].reach + bodies[k].reach
        per_metre, per_radian, force = sensitivities(distance, size, stages[j].dipole * stages[k].dipole)
        speed = per_metre * norm(sub(vector(states[j].velocity), vector(states[k].velocity)))
        shove = nutation = 0.0
        for i in (j, k):
            if dot(vector(bodies[i].slides), vector(bodies[i].slides)) > 0.0:
                shove += per_metre * most_acceleration(force, drawn[i].mass, vector(drawn[i].slope))
            agility = bodies[i].agility
            if agility > 0.0:
                torque = most_torque(force, distance, stages[i].dipole, vector(drawn[i].field), vector(drawn[i].torque))
                speed += per_radian * most_spin(vector(states[i].spin), vector(stages[i].wheel_torque), agility, time)
                shove += per_radian * torque * agility
                nutation = max(nutation, stages[i].nutation)
        speed += 0.5 * shove * time
        if nutation > speed:
            speed = with_nutation(speed, nutation)
        drift = max(drift, speed * time)
        push = max(push, shove * time * time)
    needed = substeps_needed(drift, push, rule.most_drift, rule.most_push, rule.ripple_substeps)
    level = 0
    while SUBSTEPS[level] < needed and level < len(SUBSTEPS) - 1:
        level += 1
    return level, 2 if level == 0 and drift * drift + push < _MOST_BEND else 3
