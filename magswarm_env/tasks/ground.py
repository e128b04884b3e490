"""The six tasks of the ground testbed: an air track along x and an air bearing about z."""

import math
from typing import Any

from magswarm_env.base.checks import choose
from magswarm_env.physics.coil import Coil
from magswarm_env.tasks.parts import Body, Edge, Scenario, Sensors
from magswarm_env.tasks.task import Task

# From the paper.
COIL = Coil(radius=0.075, axes=2, turns=120, resistance=2.0, peak=12.5)
MASS = 1.15  # [kg]
INERTIA = 6.9e-4  # [kg·m²] about z; nothing here turns about x or y
CARRIER = 8 * math.pi  # [rad/s]; further carriers are multiples of it
HOLD = 0.1875  # [s]
TRACK = 1.5  # [m]
CLOCK_SPREAD = 1e-4  # [s]

# A VL53L0X at rest, from logs that GitHub user ajinsunny published for the University of Kentucky testbed.
RANGE_NOISE = ((0.1, 1.4e-3), (0.2, 1.6e-3), (0.4, 2.9e-3), (0.6, 5.0e-3), (0.8, 8.4e-3))  # [m]

# Ours.
MARKER_NOISE = math.radians(0.3)
EARTH_FIELD = (30e-6, -35e-6)  # [T] typical of middle northern latitudes
START_SPREAD = 0.02  # [m]
TURNED = math.radians(40)
SIDE = 0.30  # [m] of the triangle

# The paper says only that its "second coil utilizes an iron core" to save room and give "an equivalent magnetic field".
# That this is each body's second winding is our reading, and the rod is ours: 20 by 120 mm, to fit inside the first.
IRON_COIL = Coil(
    radius=(0.075, 0.01),
    height=(0.0, 0.12),
    axes=2,
    turns=(120, 286),  # the same dipole for an ampere, to 0.1%
    resistance=2.0,
    peak=12.5,
    permeability=(1.0, 1000.0),
    demagnetisation=(0.0, 0.0432),  # of a spheroid six times as long as it is wide
)
COILS = {"air": COIL, "iron": IRON_COIL}


def with_coil(task: Task, name: str) -> Task:
    """`task` with one of `COILS` on every body."""
    coil = COILS[choose("coil", name, COILS)]
    return task.replace(bodies=tuple(body.replace(coil=coil) for body in task.bodies))


def coil_name(task: Task) -> str | None:
    """Which of `COILS` is on every body, if one is."""
    return next((name for name, coil in COILS.items() if all(body.coil == coil for body in task.bodies)), None)


def _body(x: float, y: float = 0.0, **motion: Any) -> Body:
    return Body(coil=COIL, mass=MASS, inertia=(INERTIA,) * 3, target=(x, y, 0.0), **motion)


def _glider(start: float, target: float, spread: float = START_SPREAD) -> Body:
    return _body(target, slides="x", start=(start, 0.0, 0.0), start_spread=spread)


def _task(name: str, summary: str, *bodies: Body, slope: float, bandwidth: float, **fields: Any) -> Task:
    common: dict[str, Any] = {
        "edges": (Edge(first=0, second=1),),
        "carriers": (CARRIER,),
        "position_tolerance": 2e-3,
        "track": (0.0, TRACK),
    }
    return Task(
        id=f"MagSwarm/{name}-v0",
        summary=summary,
        bodies=bodies,
        sensors=Sensors(
            range_period=0.033,
            range_step=1e-3,
            range_noise=RANGE_NOISE,
            marker_noise=MARKER_NOISE,
            position_bandwidth=bandwidth,
            attitude_bandwidth=4.0,
        ),
        scenario=Scenario(
            slope=slope, earth_field=EARTH_FIELD, mass_spread=0.02, gain_spread=0.02, clock_spread=CLOCK_SPREAD
        ),
        hold=HOLD,
        attitude_tolerance=math.radians(2),
        **(common | fields),
    )


_CLAMPED = _body(0.0)
_ON_BEARING = _body(0.0, turns="z", attitude_spread=TURNED)
_CENTRED = (-TRACK / 2, TRACK / 2)

GROUND_TASKS = (
    _task(
        "TrackFar",
        "Glide from 0.55 to 0.45 m, where the coils are weak",
        _CLAMPED,
        _glider(0.55, 0.45),
        slope=1e-4,
        bandwidth=0.8,
        horizon=180.0,
    ),
    _task(
        "TrackNear",
        "Glide from 0.28 to 0.20 m, where the dipole model is wrong",
        _CLAMPED,
        _glider(0.28, 0.20),
        slope=1e-3,
        bandwidth=2.0,
        horizon=60.0,
    ),
    _task(
        "TrackDistance",
        "Close the gap between two gliders from 0.38 to 0.30 m",
        _glider(-0.19, -0.15, START_SPREAD / 2),
        _glider(0.19, 0.15, START_SPREAD / 2),
        slope=5e-5,
        bandwidth=1.5,
        horizon=75.0,
        track=_CENTRED,
    ),
    _task(
        "BearingAngle",
        "Turn a body on the air bearing from up to 40° to zero",
        _ON_BEARING,
        _body(0.30),
        slope=0.0,
        bandwidth=2.0,
        horizon=45.0,
    ),
    _task(
        "Docking",
        "Glide from 0.28 to 0.18 m while the other body turns to face it",
        _ON_BEARING,
        _glider(0.28, 0.18),
        slope=1e-3,
        bandwidth=2.0,
        horizon=60.0,
    ),
    _task(
        "Triangle",
        "Two gliders form an equilateral triangle with a held body, on two carriers",
        _glider(-0.22, -SIDE / 2),
        _body(0.0, SIDE * math.sqrt(3) / 2),
        _glider(0.22, SIDE / 2),
        slope=2e-4,
        bandwidth=1.2,
        horizon=120.0,
        edges=(Edge(first=0, second=1, carrier=0), Edge(first=1, second=2, carrier=1)),
        carriers=(CARRIER, 2 * CARRIER),
        position_tolerance=3e-3,
        track=_CENTRED,
    ),
)
