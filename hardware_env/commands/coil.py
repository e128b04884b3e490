"""`magswarm design coil`."""

import dataclasses
import json
import math
from typing import Annotated

from rich.console import Console
from rich.table import Table
from typer import Option

from hardware_env.coil_design import WIRES, Needs, design_coil

_PAPER = Needs()


def _wire_table() -> Table:
    table = Table("wire", "diameter, mm", "Ω/km", "kg/km", "Ω/kg", "current, A", box=None)
    for name, wire in WIRES.items():
        figures = (
            1e3 * wire.diameter,
            1e3 * wire.resistance,
            1e3 * wire.mass,
            wire.resistance / wire.mass,
            wire.current,
        )
        table.add_row(name, *(f"{figure:.3g}" for figure in figures))
    return table


def coil_command(
    wire: Annotated[str, Option(help="One of --wires, or 'any' for the best.")] = _PAPER.wire,
    diameter: Annotated[float | None, Option(help="Mean, in m. Default: the best up to a third of the target.")] = None,
    voltage: Annotated[float | None, Option(help="In V. Default: the best of 1 to 6 LiPo cells.")] = None,
    target: Annotated[float, Option(help="Distance between the bodies, in m.")] = _PAPER.target,
    start: Annotated[float | None, Option(help="In m. Default: 0.1 beyond the target.")] = None,
    slope: Annotated[float, Option(help="Of the track, in N/kg.")] = _PAPER.slope,
    mass: Annotated[float, Option(help="Of a whole body, in kg.")] = _PAPER.mass,
    structure: Annotated[float, Option(help="Mass that is neither wire nor battery, in kg.")] = _PAPER.structure,
    cell_mass: Annotated[float, Option(help="Of one battery cell, in kg.")] = _PAPER.cell_mass,
    axes: Annotated[int, Option(help="Windings on a body.")] = _PAPER.axes,
    height: Annotated[float, Option(help="Of a winding along its axis, in m.")] = _PAPER.height,
    derating: Annotated[float, Option(help="Share of the wire's permissible current.")] = _PAPER.derating,
    wires: Annotated[bool, Option("--wires", help="Print the wire table instead.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print only JSON, in SI.")] = False,
) -> None:
    needs = {name: value for name, value in locals().items() if name in Needs.model_fields}
    if wires:
        Console().print(_wire_table())
        return
    found = design_coil(**needs)
    if as_json:
        fields = dataclasses.asdict(found) | {"margin": found.margin}
        print(json.dumps({name: None if value == math.inf else value for name, value in fields.items()}, indent=1))
        return
    verdict = "the coils hold the slope" if found.margin >= 0 else "the coils CANNOT hold this slope"
    lines = {
        "wire": found.wire,
        "diameter": f"{found.diameter:.3g} m",
        "voltage": f"{found.voltage:.3g} V",
        "turns": f"{found.turns}, limited by {found.limited_by}",
        "resistance": f"{found.resistance:.3g} Ω",
        "mass": f"{found.mass:.3g} kg a winding",
        "thickness": f"{found.thickness * 1e3:.3g} mm",
        "peak": f"{found.dipole:.3g} A·m² at {found.current:.3g} A",
        "force": f"{found.exact_force * 1e3:.3g} mN at {found.start:.3g} m (dipole model: {found.force * 1e3:.3g} mN)",
        "slope": f"{found.needed * 1e3:.3g} mN",
        "margin": f"{found.margin * 1e3:+.3g} mN: {verdict} at {found.start:.3g} m",
        "reach": f"they hold it up to {found.reach:.3g} m" if found.reach else "they hold it at no distance",
    }
    for name, text in lines.items():
        print(f"{name:12}{text}")
