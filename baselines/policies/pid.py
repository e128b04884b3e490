"""The plain reference: the PID controller of the paper's experiments."""

from typing import Any

from baselines.control.tuning import PID_RANGES
from baselines.policies.baseline import Baseline
from baselines.policies.support import suits_inversion
from baselines.policy import Policy
from magswarm_env import Task


def supports(task: Task) -> bool:
    return suits_inversion(task) and not task.is_lattice


def build(task: Task, **gains: Any) -> Policy:
    from baselines.control.combination import combine

    return combine(task, "pid", "inverse", "dipole", **gains)


BASELINE = Baseline(
    name="pid",
    summary="PID on each coordinate, with inversion on the point-dipole model",
    build=build,
    supports=supports,
    needs="a target other than a lattice in orbit, and wheels and enough windings for bodies that are all free",
    tuning=PID_RANGES,
    bounds=("predicted",),
)
