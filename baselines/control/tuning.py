"""The laws' free figures: the values in use, and those from which the tuner sets out."""

from typing import NamedTuple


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


MAY_BE_ZERO = ("integral",)  # every other gain is above zero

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
# Of the reference "planned", and of the allocator "sparing".
ARRIVAL = 0.7
LOAD = 0.5
SPREAD = 4.0
WARINESS = 16.0
MOST_GROUP_BODIES = 12  # for a part that takes all bodies at once, whose step costs the cube of their number
MOST_DESIGNED = 40  # free coordinates for which the gain program is solved

CONSENSUS_RANGES = {
    "gain_scale": (0.5, 0.7, 1.0, 1.4, 2.0),
    "ratio_scale": (0.5, 1.0, 2.0),
}

# Of each body of a lattice: see `SpringGains` and `LatticeBody`.
SPRING_RANGES = {
    "spring": (0.04, 0.08, 0.12),
    "damper": (0.15, 0.25, 0.35),
    "shear": (0.4, 0.7, 1.0),
    "carry": (0.15, 0.3, 0.45),
    "relief": (0.05, 0.1, 0.2),
    "observer": (0.18, 0.25, 0.35),
}
