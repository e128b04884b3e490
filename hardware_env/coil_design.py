"""Size an air-cored winding for the air track, after the appendix of the NODA-MMH paper."""

import math
from dataclasses import asdict, dataclass
from types import MappingProxyType
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, ValidationError

from magswarm_env.base.checks import Frozen, InputError, choose, one_line
from magswarm_env.physics.coil import Coil

_RESISTIVITY = 1.724e-8  # [Ω·m] annealed copper at 20 °C
_COPPER = 8890.0  # [kg/m³]
_PLASTIC = 1400.0  # [kg/m³]
_CELL = 3.7  # [V] of a LiPo battery
_MOST_CELLS = 6
_DIAMETERS = 200  # that are tried, in even steps up to the largest allowed


class Wire(NamedTuple):
    """Outer `diameter` [m], `resistance` [Ω/m], `mass` [kg/m] and permissible `current` [A]."""

    diameter: float
    resistance: float
    mass: float
    current: float


def _wire(gauge: int, wall: float) -> Wire:
    """From the gauge's definition. The paper rates AWG 20 at 7 A; equal heat for a unit of surface gives the rest."""
    bare = 0.127e-3 * 92 ** ((36 - gauge) / 39)
    outer = bare + 2 * wall
    area = math.pi / 4 * bare**2
    mass = _COPPER * area + _PLASTIC * (math.pi / 4 * outer**2 - area)
    return Wire(outer, _RESISTIVITY / area, mass, 7.0 * 92 ** (1.5 * (20 - gauge) / 39))


WIRES = MappingProxyType(
    {
        f"{kind}-AWG{gauge}": _wire(gauge, wall)
        for kind, wall in (("UL1007", 0.45e-3), ("enamelled", 0.03e-3))
        for gauge in range(16, 27, 2)
    }
)


class Needs(Frozen):
    """What the coil is for. docs/coil-design.md says which defaults are the paper's.

    Attributes:
        wire: A key of `WIRES`, or "any" to choose the best.
        diameter: Mean diameter [m]; None chooses the best, up to a third of `target`.
        voltage: [V]; None chooses the best battery of 1 to 6 cells.
        target, start: Distances between two bodies [m]. The start is by default 0.1 m beyond the target.
        slope: What the coils must hold against [N/kg].
        mass: Of a whole body [kg].
        structure: The part of that which is neither wire nor battery [kg].
        cell_mass: [kg].
        axes: Windings on a body.
        height: Of a winding, along its axis [m].
        derating: The share of the wire's permissible current that is used.
    """

    wire: str = "UL1007-AWG20"
    diameter: Annotated[float, Field(ge=1e-3, le=100)] | None = None
    voltage: Annotated[float, Field(ge=1e-3, le=1e4)] | None = None
    target: Annotated[float, Field(ge=1e-2, le=1e3)] = 0.45
    start: Annotated[float, Field(ge=1e-2, le=1e3)] | None = None
    slope: NonNegativeFloat = 2 * 9.8 * math.sin(math.radians(0.01))
    mass: PositiveFloat = 1.15
    structure: NonNegativeFloat = 0.15
    cell_mass: NonNegativeFloat = 0.06
    axes: Annotated[int, Field(ge=1, le=3)] = 2
    height: PositiveFloat = 0.035
    derating: Annotated[float, Field(ge=0.01, le=1)] = 0.85


@dataclass(frozen=True)
class Winding:
    """One winding, in SI units.

    Attributes:
        wire, diameter, voltage: As given or chosen.
        turns, resistance, mass, thickness: What follows from them.
        current, dipole: At their peak.
        limited_by: "voltage" or "mass", whichever sets the length of wire.
    """

    wire: str
    diameter: float
    voltage: float
    turns: int
    resistance: float
    mass: float
    thickness: float
    current: float
    dipole: float
    limited_by: str


@dataclass(frozen=True)
class CoilDesign(Winding):
    """A `Winding`, and what two bodies with it can do.

    Attributes:
        start: The distance at which the forces are given.
        force: Mean force between coaxial windings, by the dipole model as in the paper.
        exact_force: The same by the Biot–Savart integral.
        needed: The force of the slope on a body.
        reach: The greatest distance at which the exact force holds the slope; 0 if at none.
    """

    start: float
    force: float
    exact_force: float
    needed: float
    reach: float

    @property
    def margin(self) -> float:
        """The exact force less the slope's [N]. It is negative if the coils cannot hold the slope at the start."""
        return self.exact_force - self.needed


def _wind(needs: Needs, name: str, diameter: float, voltage: float) -> Winding | None:
    """As many whole turns as the voltage can drive and the glider can carry."""
    wire = WIRES[name]
    current = wire.current * needs.derating
    allowance = (needs.mass - needs.structure - needs.cell_mass * math.ceil(voltage / _CELL - 1e-9)) / needs.axes
    lengths = {"voltage": voltage / current / wire.resistance, "mass": allowance / wire.mass}
    limit = min(lengths, key=lengths.__getitem__)
    if (turns := math.floor(lengths[limit] / (math.pi * diameter))) < 1:
        return None
    length = turns * math.pi * diameter
    thickness = max(turns * wire.diameter / needs.height, 1) * wire.diameter
    dipole = math.pi / 4 * diameter**2 * turns * current
    resistance = length * wire.resistance
    mass = length * wire.mass
    return Winding(name, diameter, voltage, turns, resistance, mass, thickness, current, dipole, limit)


def _dipole_force(dipole: float, distance: float) -> float:
    return 0.5 * 6e-7 * dipole**2 / distance**4


def _best(needs: Needs, start: float) -> Winding:
    """The greatest dipole² / mass among those that hold the slope, or among all if none does."""
    known = {name.lower(): name for name in (*WIRES, "any")}
    wire = choose("wire", known.get(needs.wire.lower(), needs.wire), known.values())
    diameters = [needs.diameter] if needs.diameter else np.linspace(0, needs.target / 3, _DIAMETERS + 1)[1:].tolist()
    voltages = [needs.voltage] if needs.voltage else [round(cells * _CELL, 1) for cells in range(1, _MOST_CELLS + 1)]
    names = WIRES if wire == "any" else [wire]
    wound = [w for name in names for d in diameters for v in voltages if (w := _wind(needs, name, d, v))]
    if not wound:
        raise InputError("not one turn fits: the structure and the battery leave no mass, or the voltage is too low")
    if not (thin := [w for w in wound if w.thickness <= w.diameter / 6]):
        least = min(w.thickness / w.diameter for w in wound)
        raise InputError(f"the winding would be {least:.2f} diameters thick, and may be 1/6: raise its height")
    needed = needs.slope * needs.mass
    return max(thin, key=lambda w: (_dipole_force(w.dipole, start) >= needed, w.dipole**2 / w.mass))


def design_coil(**needs: object) -> CoilDesign:
    """The winding for `needs`, which are the options of `magswarm design coil`; by default the paper's."""
    from scipy.optimize import brentq

    from magswarm_env.physics import coupling, mean_wrench

    for name in needs:
        choose("option", name, Needs.model_fields)
    try:
        given = Needs.model_validate(needs)
    except ValidationError as error:
        raise InputError(one_line(error)) from None
    start = given.start or given.target + 0.1
    needed = given.slope * given.mass
    best = _best(given, start)
    coil = Coil(radius=best.diameter / 2, axes=2, thickness=best.thickness, height=given.height)
    if min(start, given.target) < (nearest := 2.1 * coil.reach):
        raise InputError(f"two such bodies touch at {nearest:.3g} m: the target and the start must be farther")

    def exact(distance: float) -> float:
        peak = np.array([[[best.dipole, 0, 0], [0, 0, 0]]])
        return -float(mean_wrench(coupling([distance, 0, 0], np.eye(3), np.eye(3), coil), peak, peak)[0])

    reach = math.inf if needed == 0 else 0.0
    if 0 < needed < exact(nearest):  # twice the dipole model's reach is sure to be too far
        reach = brentq(
            lambda d: exact(d) - needed, nearest, nearest + 2 * (_dipole_force(best.dipole, 1) / needed) ** 0.25
        )
    force = _dipole_force(best.dipole, start)
    return CoilDesign(**asdict(best), start=start, force=force, exact_force=exact(start), needed=needed, reach=reach)
