"""`magswarm rig serve`, `calibrate` and `design coil`."""

import contextlib
import dataclasses
import json
import math
import signal
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.console import Console
from rich.table import Table
from typer import Option

from hardware_env._coil_design import WIRES, Needs, design_coil
from hardware_env._layout import Layout
from hardware_env._wiring import BackendOption, MarkerOption, PortsOption, RigChoice, RigSeedOption, Wiring
from magswarm_env import Task, get_task
from magswarm_env._checks import InputError, positive_number
from magswarm_env._files import writable_folder
from magswarm_env._progress import progress_bars

if TYPE_CHECKING:
    from rich.progress import Progress

    from hardware_env.calibration._result import Calibration
    from hardware_env.virtual._rig import VirtualRig

TaskOption = Annotated[str, Option(metavar="ID", help="A ground task, or a task file.")]
DurationOption = Annotated[float, Option(help="Of the excitation, in s.")]
DURATION = 1200.0  # [s]
_PAPER = Needs()
_SHOWN = {"": ("", 1.0), "m": (" mm", 1e3), "s": (" ms", 1e3), "1/s": (" /s", 1.0), "N/kg": (" mN/kg", 1e3)}


def serve_command(
    task: TaskOption = "TrackNear-v0",
    seed: RigSeedOption = 0,
    lockstep: Annotated[
        bool, Option("--lockstep", help="Let time pass only while a host waits, at full speed.")
    ] = False,
    sockets: Annotated[bool, Option("--sockets", help="Loopback sockets in place of pseudo-terminals.")] = False,
    fault: Annotated[list[str] | None, Option(metavar="NAME", help="To have from the start. Repeatable.")] = None,
) -> None:
    from hardware_env.virtual._rig import VirtualRig

    with VirtualRig(task, seed, lockstep=lockstep, sockets=sockets or None) as rig:
        for each in fault or ():
            rig.inject(each)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            print(f"A virtual {rig.task.name} rig, in {'lockstep' if lockstep else 'real time'}. Ctrl-C ends it.")
            print(*(f"--port {port}" for port in rig.ports), flush=True)
            while True:
                time.sleep(1)


def record_excitation(task: Task, rig: "Wiring | VirtualRig", log: Path, duration: float, bars: "Progress") -> None:
    """Excite `rig` into a new `log`."""
    from hardware_env._env import make
    from hardware_env.calibration._excite import excite

    with make(task, rig.ports, marker=rig.marker if isinstance(rig, Wiring) else None, log=log) as env:
        bar = bars.add_task(f"exciting ({env.get_wrapper_attr('backend')})", total=duration)
        excite(env, duration, progress=partial(bars.advance, bar))


def show_calibration(found: "Calibration") -> None:
    """Print its figures and notes."""
    table = Table("figure", "value", "± one deviation", "", box=None)
    for name, figure in found.figures.items():
        unit, scale = _SHOWN[figure.unit]
        decimals = max(1 - math.floor(math.log10(figure.uncertainty * scale)), 0)
        cells = (f"{number * scale:.{decimals}f}{unit}" for number in figure[:2])
        table.add_row(name, *cells, "" if figure.determined else "not determined, so not used")
    Console().print(table)
    for note in (f"backend of the log: {found.backend}", *found.notes):
        print(f"- {note}")


def calibrate_command(
    task: TaskOption = "TrackNear-v0",
    log: Annotated[Path | None, Option(metavar="FILE", help="A CSV log to fit, in place of a rig.")] = None,
    backend: BackendOption = None,
    port: PortsOption = None,
    marker: MarkerOption = None,
    rig_seed: RigSeedOption = 0,
    duration: DurationOption = DURATION,
    range_bias: Annotated[list[float] | None, Option(help="From a ruler, in m. One for each range sensor.")] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The task file to write.")] = Path("rig.toml"),
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    chosen = get_task(task)
    if bool(log) == bool(backend or port):
        raise InputError("give one source: --log FILE, a --port for each body, or --backend virtual-rig")
    choice = None if log else RigChoice(backend, [chosen], port, marker, rig_seed)
    positive_number("duration", duration)
    if range_bias and len(range_bias) != (sensors := len(Layout(chosen).edges)):
        raise InputError(
            f"--range-bias was given {len(range_bias)} times, and {chosen.name} has {sensors} range sensors"
        )
    if out.suffix.lower() != ".toml" or out.is_dir():
        raise InputError(f"--out must name a file that ends in .toml, got {out}")
    if out.exists() and not force:
        raise InputError(f"{out} exists: give another --out, or --force")
    writable_folder(out.parent)
    from hardware_env._log import new_log_path
    from hardware_env.calibration._result import calibrate

    log = log or new_log_path(out.parent / "rig-logs", chosen)
    if choice:
        print(f"log: {log}", flush=True)
        with choice.open(chosen) as rig, progress_bars() as bars:
            record_excitation(chosen, rig, log, duration, bars)
    show_calibration(found := calibrate(chosen, log, range_bias or None))
    print(f"task file: {found.save(out, replace=force)}")


def _wire_table() -> Table:
    table = Table("wire", "diameter, mm", "Ω/km", "kg/km", "Ω/kg", "current, A", box=None)
    for name, (diameter, resistance, mass, current) in WIRES.items():
        figures = (1e3 * diameter, 1e3 * resistance, 1e3 * mass, resistance / mass, current)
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
    rows = {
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
    for name, text in rows.items():
        print(f"{name:12}{text}")
