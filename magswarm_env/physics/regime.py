"""How the integrator is to treat one stretch of time, and into how many substeps it cuts it."""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import inline
from magswarm_env.kernels.vectors import dot, norm, sub, vector
from magswarm_env.physics.coupling_matrix import MU0_OVER_4PI
from magswarm_env.physics.moments import LEVELS
from magswarm_env.physics.orbit import Orbit

# These keep a hold's error near 1e-4 of its motion.
COUPLING_TOLERANCE = 5e-5
_MOST_DRIFT = 0.2  # relative change of G in a substep, through velocity
_MOST_PUSH = 0.007  # and through acceleration, whose ripple the stages cannot follow
_MOST_SMOOTH_PUSH = 0.1  # the same where there is no ripple, and nothing turns or the bodies are far apart in orbit
_ORBIT_NODDING = 0.25  # in orbit a wheel's nutation is slight, so it need only be followed, at 0.3 rad a substep
_MOST_BEND = 0.003  # below this, G is as good as linear in time and the third stage is left out

_REGIME = np.dtype(
    [
        ("exact", "f8"),  # squared distance within which the exact coupling is used, and dipoles beyond
        ("near", "f8"),  # squared distance within which a pair has a say in the substeps
        ("cutoff", "f8"),  # squared distance beyond which bodies do not interact
        ("most_push", "f8"),
        ("nodding", "f8"),  # how much the rate of a nutation counts as a turn
        ("coriolis", "f8"),  # zero unless in orbit
        ("flow", "f8", (LEVELS + 1, 6, 6)),  # the orbit's transition over time / 2**level
    ]
)


def regime(time: float, exact: bool, smooth: bool, ranges: tuple[float, float] | None, orbit: Orbit | None) -> Array:
    """(1,) record for stretches of `time` [s]. `ranges` is where dipoles take over and where they are cut off [m]."""
    record = np.zeros(1, _REGIME)
    record["near"], record["cutoff"] = np.square(ranges or (np.inf, np.inf))
    record["exact"] = record["near"] if exact else 0.0
    record["most_push"] = _MOST_SMOOTH_PUSH if smooth else _MOST_PUSH
    record["nodding"] = _ORBIT_NODDING if orbit else 1.0
    if orbit:
        record["coriolis"] = orbit.rates.coriolis
        record["flow"] = orbit.transition(time / 2.0 ** np.arange(LEVELS + 1))
    return record


@inline
def plan(
    states: Array, stages: Array, bodies: Array, drawn: Array, pairs: Array, rule: np.record, time: float
) -> tuple[int, int]:
    """How often to halve `time`, and how many stages to take, from an estimate of how fast G changes."""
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
        shove = 0.0
        for i in (j, k):
            if dot(vector(bodies[i].slides), vector(bodies[i].slides)) > 0.0:
                shove += per_metre * (force / drawn[i].mass + norm(vector(drawn[i].slope)))
            if bodies[i].agility > 0.0:
                torque = 0.5 * force * distance + stages[i].dipole * norm(vector(drawn[i].field))
                torque += norm(vector(drawn[i].torque))
                momentum = norm(vector(states[i].wheel)) + norm(vector(stages[i].wheel_torque)) * time
                nodding = rule.nodding * momentum * bodies[i].agility
                speed += per_radian * (norm(vector(states[i].spin)) + nodding)
                shove += per_radian * torque * bodies[i].agility
        drift = max(drift, (speed + 0.5 * shove * time) * time)
        push = max(push, shove * time * time)
    level = 0
    while (drift > _MOST_DRIFT or push > rule.most_push) and level < LEVELS - 1:
        level += 1
        drift = 0.5 * drift
        push = 0.25 * push
    return level, 2 if level == 0 and drift * drift + push < _MOST_BEND else 3
