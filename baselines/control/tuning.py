"""The tracking law's two free figures: the values in use, and those that the tuner tries."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """Rates as fractions of the estimator's bandwidth, which is all that limits them on a quiet rig."""

    rate: float
    observer: float


TRACKING_RANGES = {
    "rate": (0.05, 0.07, 0.09, 0.11, 0.14, 0.2),
    "observer": (0.05, 0.1, 0.2),
}

# What `python -m leaderboards.tuning` finds.
POSITION_TUNING = Tuning(rate=0.14, observer=0.05)
ATTITUDE_TUNING = Tuning(rate=0.09, observer=0.1)
