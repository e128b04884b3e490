"""What `observe="raw"` adds to an observation: the hold's own readings, and the last action."""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import Fields, kernel
from magswarm_env.kernels.vectors import quaternion, turn_between, vector
from magswarm_env.loop.estimator import LIMIT as LIMIT
from magswarm_env.loop.rules import LoopModel
from magswarm_env.loop.target import sinusoid_swing
from magswarm_env.tasks import Task

Observe = Literal["estimates", "raw"]
OBSERVE: tuple[Observe, ...] = get_args(Observe)


class Readings(NamedTuple):
    """What the sensors gave in the last hold, unfiltered, in SI units and the world frame.

    What cannot move has zero error, and is never `seen`. A missing reading has zero error and zero age.

    Attributes:
        position_error: (..., edges, 3) the mean of the hold's range readings, less the target at their time [m].
        separation: (..., edges, 3) that mean itself: each edge's second body less its first [m].
        range_age: (..., edges) how long before the end of the hold that mean is for [s].
        range_seen: (..., edges) whether the hold brought a range reading.
        attitude_error: (..., n, 3) rotation vector from the target attitude to the marker's, at the hold's end [rad].
        marker_seen: (..., n) whether the marker was seen.
        last_action: (..., entries) the action that was last given, within the coils' and wheels' limits. Under a
            `delay` it has not yet taken effect. It is zero at the start of an episode.
    """

    position_error: Array
    separation: Array
    range_age: Array
    range_seen: Array
    attitude_error: Array
    marker_seen: Array
    last_action: Array


def extra_names(task: Task) -> list[str]:
    """Of the entries of the task's `extra_sensors`, such as "sensor[0].rate"."""
    return [f"sensor[{index}].{name}" for index, each in enumerate(task.extra_sensors) for name in each.entries(task)]


def reading_names(task: Task) -> list[str]:
    """Of the entries that `write_readings` writes, in its order; then the extra sensors' and the last action's."""
    names = []
    for edge, free in zip(task.edges, task.edge_slides.tolist(), strict=True):
        label = f"[{edge.first}-{edge.second}]"
        names += [f"range_error{label}.{axis}" for axis, slides in zip("xyz", free, strict=True) if slides]
        if any(free):
            names += [f"range_age{label}", f"range_seen{label}"]
    for body, free in enumerate(task.turns.tolist()):
        names += [f"marker_error[{body}].{axis}" for axis, turns in zip("xyz", free, strict=True) if turns]
        if any(free):
            names.append(f"marker_seen[{body}]")
    return names + extra_names(task) + [f"last_action[{entry}]" for entry in range(task.action_size)]


class ReadingColumns(NamedTuple):
    """Where each kind of reading stands in a raw observation."""

    range_error: Array
    range_age: Array
    range_seen: Array
    marker_error: Array
    marker_seen: Array
    last_action: Array

    @classmethod
    def of(cls, names: tuple[str, ...]) -> "ReadingColumns":
        kinds = np.array([name.partition("[")[0] for name in names])
        return cls._make(np.flatnonzero(kinds == kind) for kind in cls._fields)


@kernel
def write_readings(
    lanes: Array,
    steps: Array,
    ranges: Array,
    markers: Array,
    swings: Array,
    fields: Fields,
    first: int,
    observation: Array,
) -> None:
    """Write each lane's readings, which are a `Plant`'s, into its `observation` from entry `first` on."""
    model = LoopModel(*fields)
    rule = model.rules[0]
    for lane in lanes:
        out = observation[lane]
        at = first
        for e in range(len(model.edges)):
            edge = model.edges[e]
            if edge.slides[0] + edge.slides[1] + edge.slides[2] == 0.0:
                continue
            reading = ranges[lane, e]
            seen = not math.isnan(reading.offset[0] + reading.offset[1] + reading.offset[2])
            age = reading.age if seen and steps[lane] > 0 else 0.0  # nothing moves before the first hold
            if swings.shape[1]:
                swing = vector(swings[lane, e].when_read)
            else:
                swing, _ = sinusoid_swing(edge, rule, steps[lane] * rule.hold - age)
            for axis in range(3):
                if edge.slides[axis] > 0.0:
                    error = (reading.offset[axis] - swing[axis] - edge.target[axis]) / rule.length_scale
                    out[at] = min(max(error, -LIMIT), LIMIT) if seen else 0.0
                    at += 1
            out[at] = min(max(age / rule.hold, -LIMIT), LIMIT)
            out[at + 1] = seen
            at += 2
        for i in range(len(model.bodies)):
            turns = model.bodies[i].turns
            if turns[0] + turns[1] + turns[2] == 0.0:
                continue
            seen = not math.isnan(markers[lane, i, 0])
            turn = turn_between(quaternion(model.attitudes[i]), quaternion(markers[lane, i]))
            for axis in range(3):
                if turns[axis] > 0.0:
                    out[at] = turn[axis] if seen else 0.0
                    at += 1
            out[at] = seen
            at += 1
