"""A bank of filters that finds a failed winding, and an allocator that works round it."""

import functools

from baselines.control.tuning import FAULT_RANGES, THRIFTY_RANGES
from baselines.policies import kalman, planner
from baselines.policies.baseline import Baseline

BASELINE = Baseline(
    name="adaptive",
    summary="A bank of Kalman filters that isolates a fault, and an allocator that works round it",
    build=functools.partial(planner.build, estimator="multi-model", reference="direct"),
    supports=kalman.supports,
    needs=kalman.NEEDS,
    tuning=THRIFTY_RANGES | FAULT_RANGES,
)
