"""The paper's laws as those of one edge of a lattice."""

import numpy as np

from baselines.coil_model.protocol import CoilModel
from baselines.control.gains import DESIGN_REACH
from baselines.control.laws.designed import gains_for
from baselines.control.laws.local import LocalLaw
from baselines.control.neighbourhood.filter import Track
from baselines.control.neighbourhood.springs import Springs
from baselines.control.tuning import SpringGains
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.tasks.parts import Edge


class DriftLaw:
    """See `EdgeLaw`. It is a `LocalLaw`, such as the paper's drift consensus."""

    def __init__(self, law: LocalLaw) -> None:
        self._law = law

    def push(self, track: Track, separation: Array, last: Array) -> Array:
        return self._law.pushes(track.error[None], track.rate[None])[0]


def _lone_pair(task: Task) -> Task:
    """Two of the lattice's neighbours, at rest in free space. Their wheels take all torques, so they do not turn."""
    still = {"target_velocity": (0, 0, 0), "start": None, "turns": "", "attitude_spread": 0.0, "wheels": None}
    bodies = tuple(task.bodies[end].replace(**still) for end in task.ends[:, 0])
    alone = {"orbit": None, "disturbances": (), "extra_sensors": (), "starts": (), "controller": "any"}
    # `Springs` counts an error as one tolerance at most, so that is where the design states must lie.
    tolerance = task.position_tolerance / DESIGN_REACH
    edge = Edge(first=0, second=1)
    return task.replace(bodies=bodies, edges=(edge,), carriers=task.carriers[:1], position_tolerance=tolerance, **alone)


def pair_tracking(task: Task, rate: float, design_on: CoilModel | None = None) -> Springs:
    """The tracking law `u = −α s − Λ ė − d̂` of a lone pair, shared between as many edges as a body can have.

    Λ is `rate` times the estimator's bandwidth. So is α, unless the gain program finds it on the model `design_on`.
    """
    contraction = convergence = rate * task.sensors.position_bandwidth
    if design_on:
        contraction = gains_for(_lone_pair(task), None, design_on, rate).contraction_rate
    share = 1 / max(np.bincount(task.ends.ravel()).max(), 2)
    spring = share * contraction * convergence * task.hold**2
    damper = share * (contraction + convergence) * task.hold
    return Springs(task, SpringGains(spring, damper, shear=1.0, carry=0.0, relief=share))
