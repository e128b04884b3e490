"""Draw an episode's start and the hidden parameters of its `scenario`.

A scenario stands for five kinds of `Disturbance`, which give the ranges. They are steady and in every task, so `draw`
applies them once for the whole episode, in compiled code, with the random numbers that published results rest on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import kernel
from magswarm_env.kernels.vectors import put, put_quaternion, quaternion, turned, vector
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import to_quaternion
from magswarm_env.simulator.figures import Figures, nominal_figures
from magswarm_env.simulator.streams import BODY, EPISODES, NOISE, SCENARIO, uniform, word
from magswarm_env.tasks import Scenario, Task
from magswarm_env.tasks.disturbances import of_scenario

# For each body, the middle of each range and how far a draw may be from it.
_RANGES = np.dtype(
    [
        ("position", "f8", 3),
        ("position_spread", "f8", 3),
        ("velocity", "f8", 3),
        ("velocity_spread", "f8", 3),
        ("attitude", "f8", 4),
        ("attitude_spread", "f8", 3),
        ("mass", "f8"),
        ("mass_spread", "f8"),
        ("gain_spread", "f8"),
        ("clock_spread", "f8"),
        ("slope", "f8", 3),
        ("slope_spread", "f8", 3),
        ("field", "f8", 2),
    ]
)


class _Scales(NamedTuple):
    """All that the five kinds read of a task."""

    slides: Array
    disturbance: Array
    mismatch: Array


def scenario_ranges(task: Task) -> Array:
    """(n,) records for `draw`, with the task's scales applied."""
    ranges = np.zeros(len(task.bodies), _RANGES)
    ranges["position"] = [body.mean_start for body in task.bodies]
    ranges["position_spread"] = task.slides * [[body.start_spread] for body in task.bodies]
    ranges["attitude"] = to_quaternion(np.array([body.start_turn for body in task.bodies]), target_attitudes(task))
    ranges["velocity"] = np.where(task.slides, task.target_velocity, 0.0)
    ranges["velocity_spread"] = task.slides * [[body.speed_spread] for body in task.bodies]
    ranges["attitude_spread"] = task.turns * [[body.attitude_spread] for body in task.bodies]
    put_hidden_ranges(ranges[None], task.slides, nominal_figures(task))
    return ranges


def put_hidden_ranges(ranges: Array, slides: Array, figures: Figures) -> None:
    """Write into `ranges` (lanes, n) the fields that follow from `figures`. `slides` is the task's.

    Each kind is asked once for all lanes, so it gets arrays in place of its numbers, and of the task's.
    """

    def of_lanes(name: str) -> Array:
        return figures[name][:, None, None]

    task: Any = _Scales(slides, of_lanes("disturbance"), of_lanes("mismatch"))
    given: dict[str, Any] = {name: of_lanes(f"scenario.{name}") for name in Scenario.model_fields}
    given["earth_field"] = figures["scenario.earth_field"].T[..., None, None]
    slope, field, mass, gain, clock = (each.draws(task) for each in of_scenario(Scenario.model_construct(**given)))
    ranges["mass"] = figures["bodies.mass"]
    ranges["slope"] = slides * task.disturbance * figures["bodies.slope"]
    ranges["slope_spread"] = slope["slope"].spread
    ranges["mass_spread"][..., None] = mass["ratio"].spread
    ranges["gain_spread"][..., None] = gain["ratio"].spread
    ranges["clock_spread"][..., None] = clock["lead"].spread
    ranges["field"][..., :1] = field["horizontal"].middle
    ranges["field"][..., 1:] = field["upward"].middle


# Where a body's numbers from ±1 lie. The first four have one for each axis, and they alternate.
_PLACE, _TURN, _GAIN, _SLOPE, _MASS, _CLOCK, _SPEED, _OF_A_BODY = 0, 1, 2, 3, 12, 13, 14, 17


def scenario_numbers(task: Task) -> list[str | None]:
    """A name for each number that `roll` gives, or None for one that changes nothing in this task."""
    ranges = scenario_ranges(task)
    names: list[str | None] = ["earth_field.heading" if ranges["field"][:, 0].any() else None]
    for i, (body, given) in enumerate(zip(task.bodies, ranges, strict=True)):
        own = {_MASS: ("mass", given["mass_spread"] and body.slides), _CLOCK: ("clock", given["clock_spread"])}
        for k, axis in enumerate("xyz"):
            own[4 * k + _PLACE] = f"position.{axis}", given["position_spread"][k]
            own[4 * k + _TURN] = f"attitude.{axis}", given["attitude_spread"][k]
            own[4 * k + _GAIN] = f"gain.{axis}", given["gain_spread"] and k < body.coil.axes
            own[4 * k + _SLOPE] = f"slope.{axis}", given["slope_spread"][k]
            own[_SPEED + k] = f"velocity.{axis}", given["velocity_spread"][k]
        names += [f"bodies.{i}.{name}" if matters else None for _, (name, matters) in sorted(own.items())]
    return names


@kernel
def _roll(lanes: Array, bodies: int, streams: Array, numbers: Array) -> None:
    """Every number is drawn whatever its spread, and each body has a stream of its own. So a scale changes
    no other draw, and a draw added at the end of a body's list changes no published episode.
    """
    for row in range(len(lanes)):
        own = streams[lanes[row]]
        own[SCENARIO] = word(own, EPISODES)
        own[NOISE] = word(own, EPISODES)
        numbers[row, 0] = uniform(own, SCENARIO)
        for i in range(bodies):
            own[BODY] = word(own, SCENARIO)
            for k in range(_OF_A_BODY):
                numbers[row, 1 + i * _OF_A_BODY + k] = uniform(own, BODY)


def roll(lanes: Array, bodies: int, streams: Array) -> Array:
    """Start a new episode in the streams of `lanes`, and give the numbers (len(lanes), count) that `draw` takes."""
    numbers = np.empty((len(lanes), 1 + bodies * _OF_A_BODY))
    _roll(lanes, bodies, streams, numbers)
    return numbers


@kernel
def draw(lanes: Array, ranges: Array, numbers: Array, path: Array, drawn: Array) -> None:
    """Write the end of `path`, and `drawn`, for the `numbers` of `lanes`. `ranges` is (lanes or 1, n)."""
    for row in range(len(lanes)):
        lane = lanes[row]
        heading = math.pi * numbers[row, 0]
        for i in range(ranges.shape[1]):
            own = numbers[row, 1 + i * _OF_A_BODY :]
            given = ranges[min(lane, len(ranges) - 1), i]
            state = path[lane, 1, i]
            hidden = drawn[lane, i]
            for axis in range(3):
                state.position[axis] = given.position[axis] + given.position_spread[axis] * own[4 * axis + _PLACE]
                state.spin[axis] = given.attitude_spread[axis] * own[4 * axis + _TURN]  # borrowed for the turn
                hidden.gain[axis] = 1.0 + given.gain_spread * own[4 * axis + _GAIN]
                hidden.slope[axis] = given.slope[axis] + given.slope_spread[axis] * own[4 * axis + _SLOPE]
            hidden.mass = given.mass * (1.0 + given.mass_spread * own[_MASS])
            hidden.clock = given.clock_spread * own[_CLOCK]
            put(hidden.field, (given.field[0] * math.cos(heading), given.field[0] * math.sin(heading), given.field[1]))
            put_quaternion(state.attitude, turned(quaternion(given.attitude), vector(state.spin)))
            for axis in range(3):
                state.velocity[axis] = given.velocity[axis] + given.velocity_spread[axis] * own[_SPEED + axis]
                state.spin[axis] = state.wheel[axis] = 0.0
