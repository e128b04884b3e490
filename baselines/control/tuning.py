"""The laws' free figures: the values in use, and those from which the tuner sets out."""

from typing import NamedTuple

from magswarm_env import Task


class Tuning(NamedTuple):
    """Rates as fractions of the estimator's bandwidth, which is all that limits them on a quiet rig."""

    rate: float
    observer: float


TRACKING_RANGES = {
    "rate": (0.05, 0.07, 0.09, 0.11, 0.14, 0.2),
    "observer": (0.05, 0.1, 0.2),
}

# What `python -m benchmarks.tracking_constants` finds.
POSITION_TUNING = Tuning(rate=0.14, observer=0.05)
ATTITUDE_TUNING = Tuning(rate=0.09, observer=0.1)
# For bodies that point by their wheels in orbit: about as fast as a hold of 10 s allows.
ORBIT_ATTITUDE_TUNING = Tuning(rate=0.2, observer=0.1)
# For an edge of a lattice that its two bodies run on their own, with a filter of their own.
PAIR_TUNING = Tuning(rate=0.8, observer=0.42)


class PidTuning(NamedTuple):
    """The gains are `k_p = ω²`, `k_d = 2 ζ ω` and `k_i = integral · ω³`.

    Attributes:
        rate: ω, as a fraction of the estimator's bandwidth.
        damping: ζ.
        integral: The integrator's corner, as a fraction of ω.
    """

    rate: float = 0.18
    damping: float = 0.7
    integral: float = 0.3


MAY_BE_ZERO = ("integral", "harmonics", "spread")  # every other gain is above zero

PID_RANGES = {
    "rate": (0.1, 0.14, 0.18, 0.24),
    "damping": (0.55, 0.7, 0.9),
    "integral": (0.2, 0.3, 0.45),
}

# Of the estimator "kalman", and of the laws "braking" and "mpc".
FORGETTING = 0.02
BRAKING_RATE = 0.7
BRAKING_SHARE = 0.4
MPC_BRAKING_SHARE = 0.6
KALMAN_RANGES = {"rate": (0.4, 0.7, 1.1), "forgetting": (0.01, 0.02, 0.05)}
# For a part that takes all bodies at once, whose step costs the cube of their number. A lattice has parts of its own.
MOST_GROUP_BODIES = 36
MOST_LATTICE_BODIES = 12
MOST_DESIGNED = 40  # free coordinates for which the gain program is solved

# Of the law "thrifty", the reference "planned", and the parts that deal with faults.
THRIFTY_RANGES = KALMAN_RANGES | {"rate": (0.5, 1.0, 3.0), "braking": (0.2, 0.4, 0.8)}
ARRIVAL = 0.7
LOAD = 0.5
PLAN_RANGES = {"arrival": (0.5, 0.6, 0.7), "load": (0.3, 0.5, 0.8)}
FAULT_RATE = 1.5  # where a fault must be answered quickly
SPREAD = 6.0
WARINESS = 8.0
FAULT_RANGES = {"spread": (2.0, 6.0, 12.0), "wariness": (2.0, 8.0, 24.0)}
HARMONICS = 3  # of a true orbit, in the controllers that estimate them by default

CONSENSUS_RANGES = {
    "gain_scale": (0.5, 0.7, 1.0, 1.4, 2.0),
    "ratio_scale": (0.5, 1.0, 2.0),
}


class SpringGains(NamedTuple):
    """Of an edge of a lattice. The first two are for a hold of 1 s, and are divided by its square and by it.

    Attributes:
        spring, damper: Of an edge along its own line.
        shear: Across that line the spring is this many times as stiff, since a force there takes twice the power.
        carry: The share of the last push that is kept, which stiffens the edge against a steady load.
        relief: The share of the edge's disturbance that is pushed against at once.
    """

    spring: float = 0.07
    damper: float = 0.25
    shear: float = 1.0
    carry: float = 0.3
    relief: float = 0.1


EDGE_OBSERVER = 0.25  # the bandwidth of an edge's filter, in inverse holds
SPRING_RANGES = {
    "spring": (0.04, 0.07, 0.1),
    "damper": (0.15, 0.25, 0.35),
    "shear": (0.7, 1.0, 1.4),
    "carry": (0.15, 0.3, 0.45),
    "relief": (0.05, 0.1, 0.2),
    "observer": (0.18, 0.25, 0.35),
}


def most_at_once(task: Task) -> int:
    """The most bodies that one filter, plan or allocation may take."""
    return MOST_LATTICE_BODIES if task.is_lattice else MOST_GROUP_BODIES
