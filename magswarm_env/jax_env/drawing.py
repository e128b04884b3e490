"""An episode's start and hidden draws. They have the compiled simulator's ranges, and JAX's own random numbers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from magswarm_env.base.arrays import AnyArray, length
from magswarm_env.differentiable.backends import Backend
from magswarm_env.differentiable.holds import refused_by_name
from magswarm_env.differentiable.integrator import States
from magswarm_env.physics.rotations import from_matrix, to_matrix, to_quaternion
from magswarm_env.simulator.draws import Draws, drawing_parts
from magswarm_env.simulator.scenario import scenario_ranges
from magswarm_env.tasks import Task
from magswarm_env.tasks.disturbances.disturbance import Conditions, Uniform
from magswarm_env.tasks.starts import START_KINDS, cloud
from magswarm_env.tasks.starts.start import Placement


class Drawn(NamedTuple):
    """Each array has the bodies as its first axis.

    Attributes:
        bodies: Their start.
        parameters: As `Model` takes them.
        draws: Those of the task's disturbances, and then of its extra sensors.
    """

    bodies: States
    parameters: Conditions
    draws: Draws


def in_one_draw(sampler: Callable[..., AnyArray], key: AnyArray, shapes: dict[Any, tuple[int, ...]]) -> dict[Any, Any]:
    """Random arrays of these `shapes`. Each call of a `sampler` takes about a second to compile."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    pieces = jnp.split(sampler(key, (ends[-1],)), ends[:-1])
    return {name: piece.reshape(shape) for (name, shape), piece in zip(shapes.items(), pieces, strict=True)}


def _uniform(key: AnyArray, shape: tuple[int, ...]) -> AnyArray:
    return jax.random.uniform(key, shape, minval=-1.0)


def _scenario(task: Task, numbers: AnyArray) -> tuple[States, Conditions]:
    ranges = scenario_ranges(task)
    n = len(ranges)
    position, velocity, turn, gain, slope, scalars = numbers
    mass, clock, heading = scalars.T
    heading = np.pi * heading[0]
    level, upward = ranges["field"].T
    bodies = {
        "position": ranges["position"] + ranges["position_spread"] * position,
        "velocity": ranges["velocity"] + ranges["velocity_spread"] * velocity,
        "attitude": to_quaternion(ranges["attitude_spread"] * turn, ranges["attitude"]),
        "spin": jnp.zeros((n, 3)),
        "wheel": jnp.zeros((n, 3)),
    }
    return bodies, Conditions(
        mass=ranges["mass"] * (1 + ranges["mass_spread"] * mass),
        gain=1 + ranges["gain_spread"][:, None] * gain,
        clock=ranges["clock_spread"] * clock,
        slope=ranges["slope"] + ranges["slope_spread"] * slope,
        field=jnp.stack([level * jnp.cos(heading), level * jnp.sin(heading), upward], axis=1),
        torque=jnp.zeros((n, 3)),
    )


def _drawn(draw: Uniform, numbers: AnyArray, bodies: int) -> AnyArray:
    return jnp.broadcast_to(draw.middle + draw.spread * numbers, (bodies, *draw.shape))


def _in_cloud(start: cloud.Cloud, task: Task, drawn: Placement, key: AnyArray) -> Placement:
    """As `Cloud.place`. A body that finds no room is put at NaN."""
    free = task.slides[0]
    hulls = jnp.array([body.hull for body in task.bodies])

    def place(count: AnyArray, position: AnyArray) -> AnyArray:
        body = order[count]
        contact = jnp.where(jnp.argsort(order) < count, hulls[body] + hulls, -jnp.inf)

        def try_more(search: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
            own = jax.random.fold_in(key, count * cloud.TRIES + search[0])
            tries = start.radius * _uniform(own, (cloud.BATCH, 3)) * free
            fits = start.fits(tries, position - position[body], contact)
            return search[0] + cloud.BATCH, jnp.where(fits.any(), tries[fits.argmax()], jnp.nan)

        def goes_on(search: tuple[AnyArray, AnyArray]) -> AnyArray:
            return (search[0] < cloud.TRIES) & jnp.isnan(search[1][0])

        return position.at[body].add(jax.lax.while_loop(goes_on, try_more, (0, jnp.full(3, jnp.nan, float)))[1])

    key, for_order = jax.random.split(key)
    order = jax.random.permutation(for_order, len(hulls))
    position = jax.lax.fori_loop(0, len(hulls), place, jnp.asarray(task.target * ~free))
    return start.centred(task, drawn._replace(position=position))


def draw(task: Task, key: AnyArray, backend: Backend) -> Drawn:
    """Any start but `Cloud` gets no generator, so one that needs chance is refused."""
    n = len(task.bodies)
    # Parts that have a `common` draw name the same source.
    sources = [
        {name: (("common" if each.common else label, name), each) for name, each in part.draws(task).items()}
        for label, part in drawing_parts(task).items()
    ]
    shapes = {source: (1 if each.shared else n, *each.shape) for own in sources for source, each in own.values()}
    key, for_starts = jax.random.split(key) if task.starts else (key, None)
    numbers = in_one_draw(_uniform, key, {"scenario": (6, n, 3), **shapes})
    draws = [{name: _drawn(each, numbers[source], n) for name, (source, each) in own.items()} for own in sources]
    bodies, parameters = _scenario(task, numbers["scenario"])
    for index, start in enumerate(task.starts):
        rotation = to_matrix(bodies["attitude"])
        drawn = Placement(bodies["position"], bodies["velocity"], rotation, bodies["spin"], parameters.mass)
        with refused_by_name(START_KINDS, start, backend):
            if type(start) is cloud.Cloud:
                placed = _in_cloud(start, task, drawn, jax.random.fold_in(for_starts, index))
            else:
                placed = start.place(task, drawn, None)  # type: ignore[arg-type]
        position, velocity, rotation, spin, _ = (jnp.asarray(each, float) for each in placed)
        attitude = from_matrix(rotation)
        bodies |= {"position": position, "velocity": velocity, "spin": spin}
        bodies["attitude"] = attitude / length(attitude)[:, None]
    return Drawn(bodies, parameters, draws)
