"""Choose how a task's coils are driven, and refuse a task that they cannot control."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.allocation.joint import MOST_BODIES
from baselines.allocation.pair import PairAllocator
from baselines.allocation.weak import weak_windings
from baselines.control.allocators.drives import Drive, JointDrive, PairDrive
from baselines.control.allocators.graph import Graph
from baselines.control.allocators.pose import Pose
from baselines.control.tuning import ATTITUDE_TUNING, POSITION_TUNING
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError

_LEAST_GIVEN = 0.25  # of a probe, at the target
# A probe's error is the task's tolerance, but no more than these, since a huge one only switches a check off.
_MOST_STRETCH = 0.01  # of the edge's length
_MOST_TURN = math.radians(2)


class _Probe(NamedTuple):
    """An `acceleration` (edges + 2n, 3) that holding the target takes, and in words `what` it does."""

    acceleration: Array
    what: str


def _probes(task: Task) -> Iterator[_Probe]:
    """Either way along each free axis: the steepest slope, and the tracking law's answer to an error of one tolerance.

    A small group is probed edge by edge and body by body, and a large one all at once.
    """
    edges = len(task.edges)
    n = len(task.bodies)
    first, second = task.ends
    lengths = np.linalg.norm(task.target[second] - task.target[first], axis=1, keepdims=True)
    stretch = np.minimum(task.position_tolerance, _MOST_STRETCH * lengths)
    steepest = task.disturbance * task.slides * (task.scenario.slope + np.abs([body.slope for body in task.bodies]))
    push = (POSITION_TUNING.rate * task.sensors.position_bandwidth) ** 2 * stretch + steepest[task.ends].sum(axis=0)
    twist = (ATTITUDE_TUNING.rate * task.sensors.attitude_bandwidth) ** 2 * min(task.attitude_tolerance, _MOST_TURN)
    sizes = np.vstack([push * task.edge_slides, twist * task.turns, np.zeros((n, 3))])
    if n <= MOST_BODIES:
        parts = {f"move edge {first[e]}-{second[e]} along": np.s_[e : e + 1] for e in range(edges)}
        parts |= {f"turn body {i} about": np.s_[edges + i : edges + i + 1] for i in range(n)}
    else:
        parts = {"move the edges along": np.s_[0:edges], "turn the bodies about": np.s_[edges : edges + n]}
    for what, part in parts.items():
        for axis in np.flatnonzero(sizes[part].any(axis=0)):
            acceleration = np.zeros(sizes.shape)
            acceleration[part, axis] = sizes[part, axis]
            yield _Probe(acceleration, f"{what} {'xyz'[axis]}")
            yield _Probe(-acceleration, f"{what} {'xyz'[axis]}")


def _given(drive: Drive, probes: list[_Probe], pose: Pose) -> Array:
    """(probes,) the fraction of each that `drive` gives at one `pose`."""
    wanted = np.array([probe.acceleration for probe in probes])
    poses = Pose._make(np.repeat(field, len(probes), axis=0) for field in pose)
    return np.nan_to_num(1 - drive.shortfall(wanted, poses)).clip(0, 1)


def _limitations(task: Task) -> list[str]:
    """What may keep the coils from giving a wrench, in words."""
    coils = {body.coil for body in task.bodies}
    causes = {
        "a coil has a single winding": any(coil.axes == 1 for coil in coils),
        "a winding is far weaker than the rest of its coil": any(weak_windings(coil).any() for coil in coils),
        "edges share a carrier": task.shares_carrier,
    }
    return [cause for cause, holds in causes.items() if holds]


def choose_drive(task: Task, graph: Graph, allocator: PairAllocator) -> Drive:
    """Pair by pair, unless the graph is `joint`, or a weak winding holds the pairs back and joint allocation less so.

    Raises:
        ValueError: Edges share a carrier or the coils are limited, and at the target they give too little of a probe.
    """
    drive: Drive = JointDrive(task, graph, allocator) if graph.joint else PairDrive(task, graph, allocator)
    if not (limitations := _limitations(task)):
        return drive
    probes = list(_probes(task))
    target = graph.at_rest(task.target, np.zeros((len(task.bodies), 3)))
    if not graph.joint and len(task.bodies) <= MOST_BODIES:
        starts = np.array([body.mean_start for body in task.bodies])
        poses = target, graph.at_rest(starts, np.array([body.start_turn for body in task.bodies]))
        joint = JointDrive(task, graph, allocator)
        by_pairs, jointly = (min(_given(each, probes, pose).min() for pose in poses) for each in (drive, joint))
        if jointly > 1.05 * by_pairs or _given(drive, probes, target).min() < _LEAST_GIVEN:
            drive = joint
    given = _given(drive, probes, target)
    if given.min() < _LEAST_GIVEN:
        raise InputError(
            f"this baseline cannot control {task.name}: at the target its coils give only {given.min():.0%} of what "
            f"it takes to {probes[given.argmin()].what} and nothing else; {', and '.join(limitations)}"
        )
    return drive
