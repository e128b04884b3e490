"""The frontier suite: five ladders of ever harder rungs. docs/frontier.md gives the reasons for their figures.

A rung is built when it is first asked for, since the largest take a second.
"""

import functools
import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from magswarm_env.tasks import challenge, space
from magswarm_env.tasks.disturbances.pressures import Sunlight
from magswarm_env.tasks.disturbances.wheel_seizure import WheelSeizure
from magswarm_env.tasks.disturbances.winding_fault import WindingFault
from magswarm_env.tasks.ground import CARRIER
from magswarm_env.tasks.parts import Edge
from magswarm_env.tasks.sensors.frozen_range import FrozenRange
from magswarm_env.tasks.starts.cloud import Cloud
from magswarm_env.tasks.starts.no_angular_momentum import NoAngularMomentum
from magswarm_env.tasks.task import Task

_BASES = {task.name.removesuffix("-v0"): task for task in challenge.CHALLENGE_TASKS}
_STORM = 1.7  # the steepest rise of density that GRACE-FO has measured from one orbit to the next
_ARRAY_BATTERY = 1900.0  # [J] OrbitArray's times that, since the energy goes with the drag
_GRID = 0.2  # [m] between neighbours in an assembly
_LATEST_FAULT = 380.0  # [s]
# With two windings, Formation6DoF's own attitudes leave one direction of wrench out of reach. These leave none [rad].
_BARE_ATTITUDES = ((-0.65, -0.32, 0.15), (-0.71, -0.15, -0.11), (0.38, 0.15, 0.25))


class Rung(NamedTuple):
    """`build` gives the task but for its id and `summary`."""

    summary: str
    build: Callable[[], Task]

    def task(self, task_id: str) -> Task:
        return self.build().model_copy(update={"id": task_id, "summary": self.summary})


def _array(count: int) -> Rung:
    def build() -> Task:
        base = challenge.orbit_array(count)
        orbit = base.true_orbit
        assert orbit is not None
        assert orbit.air is not None
        whole = orbit.replace(
            air=orbit.air.replace(storm=_STORM),
            sunlight=Sunlight(spread=0.05),
            field_degree=8,
            pressure_offset=0.005,
            residual_dipole=0.002,
        )
        on_lattice = tuple(body.replace(start=None, battery=_ARRAY_BATTERY) for body in base.bodies)
        return base.replace(bodies=on_lattice, disturbances=(whole,), controller="decentralised")

    return Rung(f"{count:,} bodies hold an antenna's lattice, each knowing only its neighbours", build)


def _assemble(count: int) -> Rung:
    def build() -> Task:
        base = _BASES["Swap"]
        columns = math.ceil(math.sqrt(count))
        row, column = np.divmod(np.arange(count), columns)
        column = np.where(row % 2, columns - 1 - column, column)  # to and fro, so that each body is beside the last
        places = _GRID * np.column_stack([column, row, np.zeros(count)])
        targets = (places - places.mean(axis=0)).round(12).tolist()
        radius = round(0.14 * count ** (1 / 3), 2)
        return base.replace(
            bodies=tuple(base.bodies[0].replace(target=each, start=None, battery=300.0) for each in targets),
            edges=tuple(Edge(first=i, second=i + 1, carrier=i % len(base.carriers)) for i in range(count - 1)),
            starts=(Cloud(radius=radius, gap=0.04),),
            escape=float(math.ceil(2 * radius)),
            horizon=600.0,
            length_scale=_GRID,
        )

    return Rung(f"{count} bodies go from a random cloud to their places on a grid", build)


def _thrift(joules: int) -> Rung:
    def build() -> Task:
        base = _BASES["LeanFormation"]
        return base.replace(bodies=tuple(body.replace(battery=float(joules)) for body in base.bodies))

    return Rung(f"LeanFormation on {joules} J a body", build)


def _bare(summary: str, windings: int, wheels: Any) -> Rung:
    def build() -> Task:
        base = space.formation(wheels)
        coil = space.COIL.replace(axes=windings)
        pairs = zip(base.bodies, _BARE_ATTITUDES, strict=True)
        task = base.replace(
            bodies=tuple(body.replace(coil=coil, target_attitude=attitude) for body, attitude in pairs),
            edges=tuple(edge.replace(carrier=0) for edge in base.edges),
            carriers=(CARRIER,),
        )
        if wheels != "none":
            return task
        return task.replace(starts=(NoAngularMomentum(),), scenario=task.scenario.replace(slope=0.0))

    return Rung(f"Formation6DoF on one carrier, with {summary}", build)


def _faults(summary: str, latest: float, left: tuple[float, float], delay: int = 0, second: bool = False) -> Rung:
    def build() -> Task:
        base = _BASES["SpinUp"]
        time = 0.0, latest
        return base.replace(
            bodies=tuple(body.replace(battery=340.0) for body in base.bodies),
            disturbances=(WindingFault(time=time, left=left), *[WheelSeizure(time=time, lot=(0, 0.5))] * second),
            extra_sensors=[FrozenRange(time=time, lot=(0.5, 1))] * second,
            delay=delay,
        )

    return Rung(f"SpinUp, and a winding {summary}", build)


_LADDERS = {
    "Array": {count: _array(count) for count in (16, 36, 100, 256, 1024)},
    "Assemble": {count: _assemble(count) for count in (3, 4, 6, 9, 12, 36, 100)},
    "Thrift": {joules: _thrift(joules) for joules in (16, 10, 7, 5, 4, 3)},
    "Bare": {
        1: _bare("wheels on the middle body alone", 3, 1),
        2: _bare("two windings", 2, "all"),
        3: _bare("two windings, and wheels on the middle body alone", 2, 1),
        4: _bare("no wheels", 3, "none"),
        5: _bare("two windings and no wheels", 2, "none"),
        6: _bare("one winding", 1, "all"),
    },
    "Faults": {
        1: _faults("drops to 30–60% within the first 200 s", 200.0, (0.3, 0.6)),
        2: _faults("drops to 60–90% at any time", _LATEST_FAULT, (0.6, 0.9)),
        3: _faults("drops to 30–60% at any time, under a delay", _LATEST_FAULT, (0.3, 0.6), delay=3),
        4: _faults("dies at any time", _LATEST_FAULT, (0.0, 0.0)),
        5: _faults("dies, and a wheel seizes or a range freezes", _LATEST_FAULT, (0.0, 0.0), second=True),
    },
}
LADDERS: Mapping[str, tuple[str, ...]] = MappingProxyType(
    {ladder: tuple(f"MagSwarm/{ladder}{size}-v0" for size in rungs) for ladder, rungs in _LADDERS.items()}
)
# The fixed task that each ladder varies. Assemble has Swap's bodies, but is another problem.
ORIGINS = {
    "Array": "MagSwarm/OrbitArray-v0",
    "Thrift": "MagSwarm/LeanFormation-v0",
    "Bare": "MagSwarm/Formation6DoF-v0",
    "Faults": "MagSwarm/SpinUp-v0",
}
BUILDERS: Mapping[str, Callable[[], Task]] = {
    task_id: functools.partial(rung.task, task_id)
    for ladder, rungs in _LADDERS.items()
    for task_id, rung in zip(LADDERS[ladder], rungs.values(), strict=True)
}
