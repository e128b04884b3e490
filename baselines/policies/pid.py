"""The plain reference: the PID controller of the paper's experiments."""

from baselines.control.tuning import PID_RANGES, PidTuning
from baselines.policies.baseline import Baseline
from baselines.policy import Policy
from magswarm_env import Task


def supports(task: Task) -> bool:
    return task.orbit is None or task.scored == "centre"


def build(task: Task, **tuning: float) -> Policy:
    from baselines.allocation.inverse import invert
    from baselines.coil_model.protocol import coil_model
    from baselines.control.pid import Pid

    return Pid(task, PidTuning(**tuning), invert, coil_model("dipole"))


BASELINE = Baseline(
    name="pid",
    summary="PID on each coordinate, with inversion on the point-dipole model",
    build=build,
    supports=supports,
    needs="a target other than a lattice in orbit",
    tuning=PID_RANGES,
    bounds=("predicted",),
)
