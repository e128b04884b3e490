"""What makes a task a sound problem: a drive that can be simulated, a connected graph, and bodies that have room."""

from collections import defaultdict

import numpy as np

from magswarm_env.base.checks import brief
from magswarm_env.tasks.setup import Setup


def check_drive(task: Setup) -> None:
    if len(set(task.carriers)) < len(task.carriers):
        raise ValueError(f"carriers must differ from each other, got {brief(task.carriers)}")
    _check_steady(task)
    if task.fidelity == "resolved" and max(task.carriers) * task.hold > 1e4:
        raise ValueError("a resolved carrier may turn 10,000 rad in a hold at most; use 'averaged'")
    if not 4 <= task.horizon / task.hold <= 1e6:
        raise ValueError(f"the horizon must be 4 to 1,000,000 holds, got {task.horizon / task.hold:.4g}")
    if task.sensors.range_period > task.hold:
        raise ValueError("the range sensor must read at least once in a hold")
    if len(task.sensors.range_bias) not in (0, len(task.edges)):
        raise ValueError(f"range_bias needs one value for each of the {len(task.edges)} edges")
    if max(body.drag for body in task.bodies) * task.hold > 0.01:
        raise ValueError(f"drag may be at most {0.01 / task.hold:.3g} /s with this hold")
    if task.mismatch * max(task.scenario.mass_spread, task.scenario.gain_spread) >= 1:
        raise ValueError(f"mismatch {task.mismatch:g} could make a mass or a coil's gain zero")


def _check_steady(task: Setup) -> None:
    magnets = [bool(body.coil.magnet) for body in task.bodies]
    if all(task.carriers):
        if any(magnets):
            raise ValueError("an alternating field gives a permanent magnet no mean force: give carriers = [0.0]")
        return
    if len(task.carriers) > 1:
        raise ValueError("a carrier of zero is a steady drive, and must be the only one")
    if task.track is None or task.wheel_limits.any():
        raise ValueError("a steady drive is for a ground task, which has a track and no wheels")
    if task.fidelity != "resolved":
        raise ValueError("a steady drive has no ripple to average, so its fidelity is 'resolved'")
    if all(magnets):
        raise ValueError("every body has a permanent magnet, so there is no coil to drive")


def check_graph(task: Setup) -> None:
    pairs = {frozenset((edge.first, edge.second)) for edge in task.edges}
    if len(pairs) < len(task.edges) or any(len(pair) < 2 for pair in pairs):
        raise ValueError("each edge must join two different bodies, and only once")
    if set().union(*pairs) != set(range(len(task.bodies))):
        raise ValueError(f"the edges must reach each of bodies 0 to {len(task.bodies) - 1}, and no other")
    if apart := _unreached(task):
        raise ValueError(f"the graph is disconnected: no edges lead from body 0 to body {min(apart)}")
    if max(edge.carrier for edge in task.edges) >= len(task.carriers):
        raise ValueError(f"an edge names a carrier beyond the {len(task.carriers)} that the task has")
    if not any(body.slides or body.turns for body in task.bodies):
        raise ValueError("no body may slide or turn, so there is nothing to control")
    spread = task.slides * np.array([[body.start_spread] for body in task.bodies])
    task.check_placement("the target", task.target)
    task.check_placement("the start", np.array([body.mean_start for body in task.bodies]), spread)


def check_space(task: Setup, true_orbit: bool) -> None:
    if task.ranges is None and len(task.bodies) > 500:
        raise ValueError("more than 500 bodies need `ranges`, since all pairs would be too many")
    if task.ranges and not 2 * max(body.hull for body in task.bodies) <= task.ranges[0] <= task.ranges[1]:
        raise ValueError(f"ranges must rise, from beyond where bodies touch; got {task.ranges}")
    if not true_orbit and any(body.steady_dipole for body in task.bodies):
        raise ValueError("a steady dipole needs the Earth's field of a true orbit")
    if task.orbit is None:
        if task.scored == "centre" or task.target_origin.velocity.any():
            raise ValueError("scoring a centre, or a target that moves freely, needs an orbit")
        return
    if task.normalisation or task.track or any(body.slides != "xyz" or body.drag for body in task.bodies):
        raise ValueError("in orbit, bodies slide freely, with no track, drag or normalisation")
    if any(body.turns not in (("", "xyz") if true_orbit else ("",)) for body in task.bodies):
        raise ValueError("in orbit, bodies slide freely and do not turn, unless about all axes in a true orbit")
    if task.hold * task.orbit.rates.mean_motion > 0.03:
        raise ValueError(f"the hold may be at most {0.03 / task.orbit.rates.mean_motion:.3g} s in this orbit")
    if np.abs(task.orbit.parameters(np.hstack([task.target, task.target_origin.velocity]))[0]).max() > 1e-9:
        raise ValueError("a target drifts in this orbit: its along-track velocity must be −2 n c₊ times its x")


def _unreached(task: Setup) -> set[int]:
    neighbours = defaultdict(list)
    for edge in task.edges:
        neighbours[edge.first].append(edge.second)
        neighbours[edge.second].append(edge.first)
    left = set(range(1, len(task.bodies)))
    front = [0]
    while front:
        front += (found := left.intersection(neighbours[front.pop()]))
        left -= found
    return left
