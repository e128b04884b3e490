"""The challenge suite: nine tasks, each of which is hard for a reason of its own.

docs/challenge.md gives the rules that set their batteries, tolerances and horizons.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from magswarm_env.base.checks import whole_number
from magswarm_env.tasks import space
from magswarm_env.tasks.disturbances.true_orbit import Air, TrueOrbit
from magswarm_env.tasks.disturbances.winding_fault import WindingFault
from magswarm_env.tasks.ground import CARRIER, GROUND_TASKS
from magswarm_env.tasks.parts import Body, Edge
from magswarm_env.tasks.targets.spin import Spin
from magswarm_env.tasks.task import MOST_BODIES, Task

# Keep-out radii [m].
GROUND_KEEP_OUT = 0.0825  # two of the rig's bodies keep 5 mm apart
PORT_KEEP_OUT = 0.0425  # and so do two 1U coils that dock
CUBE_KEEP_OUT = 0.06  # a centimetre beyond the faces of a 1U cube

_DOCKING, _TRIANGLE = GROUND_TASKS[-2:]
_FORMATION = space.formation().replace(coupling="series")


def _derived(base: Task, name: str, bodies: Sequence[Body], battery: float, keep_out: float, **fields: Any) -> Task:
    limited = tuple(body.replace(battery=battery, keep_out=keep_out) for body in bodies)
    return base.replace(id=f"MagSwarm/{name}-v0", bodies=limited, **fields)


def _free_body(target: Sequence[float], **fields: Any) -> Body:
    """A 1U satellite with wheels."""
    common = {"turns": "xyz", "wheels": space.WHEELS, "start_spread": 0.01, "attitude_spread": math.radians(15)}
    return space.free_body(target=tuple(target), **(common | fields))


def _planar_dock() -> Task:
    port, chaser = _DOCKING.bodies
    chaser = chaser.replace(
        slides="xy", turns="z", start=(0.24, 0.06, 0.0), target=(0.1725, 0.0, 0.0), attitude_spread=0.7
    )
    return _derived(
        _DOCKING,
        "PlanarDock",
        [port.replace(turns="", attitude_spread=0.0), chaser],
        battery=700.0,
        keep_out=GROUND_KEEP_OUT,
        summary="Slide and turn on an air table, to 2.3 radii from a port",
        position_tolerance=3e-4,
        attitude_tolerance=0.0105,
        sensors=_DOCKING.sensors.replace(range_step=0.0, range_noise=((0.0, 2e-4),), marker_noise=0.00175),  # a camera
        scenario=_DOCKING.scenario.replace(slope=5e-4),
    )


def _dock_6dof() -> Task:
    chaser = _free_body((0.09, 0, 0), start=(0.17, 0.04, 0.02), start_turn=(0.5, 0, 0.5))
    return _derived(
        _FORMATION,
        "Dock6DoF",
        [_free_body((0, 0, 0)), chaser],
        battery=27.0,
        keep_out=PORT_KEEP_OUT,
        summary="Two free bodies dock, 2.4 radii apart",
        edges=(Edge(first=0, second=1),),
        carriers=(CARRIER,),
        horizon=600.0,
        position_tolerance=5e-4,
    )


def _fast_dock() -> Task:
    return _derived(
        _DOCKING,
        "FastDock",
        _DOCKING.bodies,
        battery=500.0,
        keep_out=GROUND_KEEP_OUT,
        summary="Docking in a third of the time, with the coils at their limit",
        horizon=108 * _DOCKING.hold,
    )


def _shared_carrier() -> Task:
    return _derived(
        _TRIANGLE,
        "SharedCarrier",
        _TRIANGLE.bodies,
        battery=1200.0,
        keep_out=GROUND_KEEP_OUT,
        summary="Triangle on one carrier, so that every body feels every other",
        edges=tuple(edge.replace(carrier=0) for edge in _TRIANGLE.edges),
        carriers=(CARRIER,),
    )


def _lean_formation() -> Task:
    return _derived(
        _FORMATION,
        "LeanFormation",
        [body.replace(coil=space.COIL.replace(peak=0.22)) for body in _FORMATION.bodies],
        battery=58.0,
        keep_out=CUBE_KEEP_OUT,
        summary="Formation6DoF with a fifth of the force, and little energy",
    )


def _degraded() -> Task:
    return _derived(
        _DOCKING,
        "Degraded",
        _DOCKING.bodies,
        battery=640.0,
        keep_out=GROUND_KEEP_OUT,
        summary="Docking with delay, unknown coils and a winding that weakens",
        delay=5,
        mismatch=12.0,
        disturbances=(WindingFault(time=(20.0, 40.0), left=(0.3, 0.6)),),
    )


def _swap() -> Task:
    corners = 0.1 * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
    return _derived(
        _FORMATION,
        "Swap",
        [_free_body(corner, start=tuple(-each for each in corner)) for corner in corners.tolist()],
        battery=110.0,
        keep_out=CUBE_KEEP_OUT,
        summary="Four free bodies trade places across a square",
        edges=tuple(Edge(first=i, second=i + 1, carrier=i) for i in range(3)),
        carriers=tuple(CARRIER * (i + 1) for i in range(3)),
        horizon=400.0,
    )


def _spin_up() -> Task:
    return _derived(
        _FORMATION,
        "SpinUp",
        [_free_body((x, 0, 0)) for x in (-0.1, 0.1)],
        battery=170.0,
        keep_out=CUBE_KEEP_OUT,
        summary="Spin a pair up to 0.025 rad/s, and hold it there",
        edges=(Edge(first=0, second=1),),
        carriers=(CARRIER,),
        horizon=400.0,
        target_motion=Spin(rate=(0.0, 0.0, 0.025), ramp=300.0),
    )


@functools.lru_cache(maxsize=4)
def _orbit_array(count: int) -> Task:
    swarm = space.swarm(count)
    own = {"turns": "xyz", "wheels": space.WHEELS.replace(dipole=0.02), "attitude_spread": math.radians(5)}
    packed = [
        body.replace(start=tuple(round(2 / 3 * each, 15) for each in body.target), start_spread=0.01, **own)
        for body in swarm.bodies
    ]
    air = Air(solar_flux=(100.0, 180.0), drag_spread=0.02)
    return _derived(
        swarm,
        "OrbitArray",
        packed,
        battery=1100.0,
        keep_out=CUBE_KEEP_OUT,
        summary="Deploy an antenna's lattice, and hold it in a true orbit",
        horizon=round(2 * space.ORBIT.period / space.HOLD) * space.HOLD,
        position_tolerance=0.01,
        attitude_tolerance=math.radians(5),
        spin_scale=0.01,
        coupling="series",
        scenario=swarm.scenario.replace(slope=0.0, earth_field=(0.0, 0.0)),
        disturbances=(TrueOrbit(eccentricity=0.001, air=air, field_error=2e-6),),
    )


def orbit_array(bodies: Any = 16) -> Task:
    """OrbitArray with 4 to 10,000 bodies, which fill a square lattice row by row."""
    return _orbit_array(whole_number("bodies", bodies, 4, MOST_BODIES, text=True))


CHALLENGE_TASKS = (
    _planar_dock(),
    _dock_6dof(),
    _fast_dock(),
    _shared_carrier(),
    _lean_formation(),
    _degraded(),
    _swap(),
    _spin_up(),
    orbit_array(),
)
VARIANTS: dict[str, dict[str, Callable[[Any], Task]]] = {"MagSwarm/OrbitArray-v0": {"bodies": orbit_array}}
