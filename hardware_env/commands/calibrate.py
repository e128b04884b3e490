"""`magswarm calibrate`."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from rich.console import Console
from rich.table import Table
from typer import Option

from hardware_env.layout import Layout
from hardware_env.wiring import (
    BackendOption,
    DriverOption,
    MarkerOption,
    PortsOption,
    RigChoice,
    RigSeedOption,
    TaskOption,
    Wiring,
    wiring_of,
)
from magswarm_env import Task, get_task
from magswarm_env.base.checks import InputError, positive_number
from magswarm_env.base.files import writable_folder
from magswarm_env.base.progress import progress_bars

if TYPE_CHECKING:
    from rich.progress import Progress

    from hardware_env.calibration.result import Calibration
    from hardware_env.virtual.rig import VirtualRig

DurationOption = Annotated[float, Option(help="Of the excitation, in s.")]
DURATION = 1200.0  # [s]


class _Shown(NamedTuple):
    """How a figure is printed: in `unit`, of which `scale` make the SI one."""

    unit: str
    scale: float


_SHOWN = {
    "": _Shown("", 1.0),
    "m": _Shown(" mm", 1e3),
    "s": _Shown(" ms", 1e3),
    "1/s": _Shown(" /s", 1.0),
    "N/kg": _Shown(" mN/kg", 1e3),
}


def record_excitation(task: Task, rig: "Wiring | VirtualRig", log: Path, duration: float, bars: "Progress") -> None:
    """Excite `rig` into a new `log`."""
    from hardware_env.calibration.excite import excite
    from hardware_env.env import make

    wiring = wiring_of(rig)
    with make(task, wiring.ports, driver=wiring.driver, marker=wiring.marker, log=log) as env:
        bar = bars.add_task(f"exciting ({env.get_wrapper_attr('backend')})", total=duration)
        excite(env, duration, progress=partial(bars.advance, bar))


def show_calibration(found: "Calibration") -> None:
    """Print its figures and notes."""
    table = Table("figure", "value", "± one deviation", "", box=None)
    for name, figure in found.figures.items():
        unit, scale = _SHOWN[figure.unit]
        decimals = max(1 - math.floor(math.log10(figure.uncertainty * scale)), 0)
        cells = (f"{number * scale:.{decimals}f}{unit}" for number in (figure.value, figure.uncertainty))
        table.add_row(name, *cells, "" if figure.determined else "not determined, so not used")
    Console().print(table)
    for note in (f"backend of the log: {found.backend}", *found.notes):
        print(f"- {note}")


def calibrate_command(
    task: TaskOption = "TrackNear-v0",
    log: Annotated[Path | None, Option(metavar="FILE", help="A CSV log to fit, in place of a rig.")] = None,
    backend: BackendOption = None,
    port: PortsOption = None,
    driver: DriverOption = None,
    marker: MarkerOption = None,
    rig_seed: RigSeedOption = 0,
    duration: DurationOption = DURATION,
    range_bias: Annotated[list[float] | None, Option(help="From a ruler, in m. One for each range sensor.")] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The task file to write.")] = Path("rig.toml"),
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    chosen = get_task(task)
    if bool(log) == bool(backend or port or driver):
        raise InputError("give one source: --log FILE, a --port for each body, a --driver, or --backend virtual-rig")
    choice = None if log else RigChoice(backend, [chosen], port, marker, rig_seed, driver=driver)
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
    from hardware_env.calibration.result import calibrate
    from hardware_env.log import new_log_path

    log = log or new_log_path(out.parent / "rig-logs", chosen)
    if choice:
        print(f"log: {log}", flush=True)
        with choice.open(chosen) as rig, progress_bars() as bars:
            record_excitation(chosen, rig, log, duration, bars)
    found = calibrate(chosen, log, range_bias or None)
    show_calibration(found)
    print(f"task file: {found.save(out, replace=force)}")
