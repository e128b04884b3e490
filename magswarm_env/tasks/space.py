"""The tasks of 1U bodies in space, and the ground task that stands for an orbit."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from magswarm_env.base.checks import Array, whole_number
from magswarm_env.physics.coil import Coil
from magswarm_env.physics.neighbours import close_pairs
from magswarm_env.tasks.ground import CARRIER, CLOCK_SPREAD, EARTH_FIELD, GROUND_TASKS, with_coil
from magswarm_env.tasks.parts import Body, Edge, Normalisation, Scenario, Sensors, Wheels
from magswarm_env.tasks.task import MOST_BODIES, Task

# From the paper.
MASS = 0.34  # [kg]
RADIUS = 0.0375  # [m]
HOLD = 10.0  # [s]
DISTURBANCE = 1e-8  # [m/s²] between two bodies

# Ours.
COIL = Coil(radius=RADIUS, turns=300, resistance=8.0, peak=0.5)
INERTIA = (5.2e-4, 5.7e-4, 6.2e-4)  # [kg·m²], about that of a 0.1 m cube
WHEELS = Wheels(torque=2e-5, momentum=2e-4)
ORBIT = Normalisation().orbit
SPACING = 0.3  # [m] between neighbours in orbit
THREE_ORBITS = round(3 * ORBIT.period / HOLD) * HOLD


def free_body(**fields: Any) -> Body:
    """A 1U satellite."""
    return Body(coil=COIL, mass=MASS, inertia=INERTIA, slides="xyz", **fields)


def _task(
    name: str, bodies: list[Body], edges: list[Edge], hold: float, noise: float, bandwidth: float, **fields: Any
) -> Task:
    return Task(
        id=f"MagSwarm/{name}-v0",
        bodies=tuple(bodies),
        edges=tuple(edges),
        carriers=tuple(CARRIER * (c + 1) for c in range(1 + max(edge.carrier for edge in edges))),
        sensors=Sensors(
            range_period=hold / 5,
            range_step=0.0,
            range_noise=((0.0, noise),),
            marker_noise=math.radians(0.1),
            position_bandwidth=bandwidth,
            attitude_bandwidth=2 * bandwidth,
        ),
        scenario=Scenario(
            slope=DISTURBANCE / 2,
            earth_field=EARTH_FIELD,
            mass_spread=0.02,
            gain_spread=0.02,
            clock_spread=CLOCK_SPREAD,
        ),
        hold=hold,
        attitude_tolerance=math.radians(1),
        fidelity="averaged",
        escape=1.0,
        **fields,
    )


def formation(wheels: Any = "all") -> Task:
    """Formation6DoF with wheels on "all" bodies, on "none", or on those listed: 0, (0, 2) or "0,2"."""
    wheels = {"all": (0, 1, 2), "none": ()}.get(str(wheels), wheels)
    listed = wheels.split(",") if isinstance(wheels, str) else np.ravel(wheels)
    wheeled = {whole_number("each body in `wheels`", each, 0, 2, text=True) for each in listed}
    # From a line to a tilted right angle, with the same centre of mass.
    starts = np.array([[-0.21, 0, 0], [0, 0, 0], [0.21, 0, 0]])
    targets = np.array([[-1, 1, 0], [0, 0, 0], [0.8, 0.8, 0.6 * math.sqrt(2)]]) * 0.2 / math.sqrt(2)
    turns = np.radians([[0, 0, 60], [45, 0, 0], [0, -60, 30]])
    bodies = [
        free_body(
            turns="xyz",
            start=starts[i].tolist(),
            target=(targets[i] - targets.mean(axis=0)).round(12).tolist(),
            start_spread=0.01,
            start_turn=turns[i].tolist(),
            attitude_spread=math.radians(15),
            wheels=WHEELS if i in wheeled else None,
        )
        for i in range(3)
    ]
    return _task(
        "Formation6DoF",
        bodies,
        [Edge(first=0, second=1), Edge(first=1, second=2, carrier=1)],
        summary="Three free bodies take a new shape and new attitudes",
        hold=1.0,
        noise=5e-4,
        bandwidth=0.15,
        horizon=900.0,
        position_tolerance=2e-3,
        speed_scale=2e-3,
        spin_scale=0.05,
    )


def coloured_edges(positions: Array, reach: float, reuse: float) -> list[Edge]:
    """Edges between bodies within `reach` [m], by greedy colouring: two share a carrier only if `reuse` [m] apart."""
    near = [[i] for i in range(len(positions))]
    for a, b in close_pairs(positions, reuse).tolist():
        near[a].append(b)
        near[b].append(a)
    edges = []
    heard = [0] * len(positions)  # a bit for each carrier in use near a body
    for first, second in sorted(close_pairs(positions, reach).tolist()):
        taken = heard[first] | heard[second]
        carrier = (~taken & (taken + 1)).bit_length() - 1
        for i in near[first] + near[second]:
            heard[i] |= 1 << carrier
        edges.append(Edge(first=first, second=second, carrier=carrier))
    return edges


def _orbiting(name: str, states: Array, start_spread: float, speed_spread: float, **fields: Any) -> Task:
    spreads = {"start_spread": start_spread, "speed_spread": speed_spread}
    bodies = [free_body(target=state[:3], target_velocity=state[3:], **spreads) for state in states.round(15).tolist()]
    edges = coloured_edges(states[:, :3], 1.1 * SPACING, 1.5 * SPACING)
    return _task(
        name, bodies, edges, HOLD, bandwidth=0.08, horizon=THREE_ORBITS, orbit=ORBIT, speed_scale=1e-4, **fields
    )


@functools.lru_cache(maxsize=4)
def _swarm(count: int) -> Task:
    row, column = np.divmod(np.arange(count), math.ceil(math.sqrt(count)))
    p = SPACING * (column - column.mean())
    q = SPACING * (row - row.mean())
    rates = ORBIT.rates
    # In the plane tilted 30° from the orbit's normal toward the zenith, free motion turns a lattice rigidly.
    x = q / 2
    tilt = math.sqrt(3) / 2
    states = np.column_stack([x, p, tilt * q, p / rates.lever, -rates.coriolis * x, tilt * rates.out_of_plane * p])
    summary = "Hold a turning lattice in orbit, by neighbours alone"
    ranges = 1.6 * SPACING, 3.1 * SPACING
    fields = {"summary": summary, "position_tolerance": 0.02, "ranges": ranges, "noise": 5e-4}
    return _orbiting("Swarm", states, 0.02, 2e-5, **fields)


def swarm(bodies: Any = 25) -> Task:
    """Swarm with 4 to 10,000 bodies, which fill a square lattice row by row."""
    return _swarm(whole_number("bodies", bodies, 4, MOST_BODIES, text=True))


_NORMALIZED = GROUND_TASKS[-1].replace(
    id="MagSwarm/TriangleNormalized-v0",
    summary="Triangle, in the coordinates and time of an orbit",
    normalisation=Normalisation(),
)

SPACE_TASKS = (
    _NORMALIZED,
    formation(),
    _orbiting(
        "OrbitKeeping",
        np.outer(SPACING * (np.arange(4) - 1.5), np.eye(6)[1]),
        start_spread=5e-3,
        speed_spread=1e-5,
        summary="Stop four bodies drifting apart along a 500 km orbit",
        position_tolerance=0.01,
        scored="centre",
        noise=5e-5,  # a centre is 1,800 s times a velocity, so 10 mm of it needs a fine sensor
    ),
    swarm(),
)

# The options that only some tasks have. Each builds its task from the option's value.
VARIANTS: dict[str, dict[str, Callable[[Any], Task]]] = {
    **{task.id: {"coil": functools.partial(with_coil, task)} for task in (*GROUND_TASKS, _NORMALIZED)},
    "MagSwarm/Formation6DoF-v0": {"wheels": formation},
    "MagSwarm/Swarm-v0": {"bodies": swarm},
}
