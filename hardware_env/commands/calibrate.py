"""`magswarm calibrate`."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from rich.console import Console
from rich.table import Table
from typer import Option

from hardware_env.errors import RigError
from hardware_env.layout import Layout
from hardware_env.wiring import (
    BackendOption,
    DriverOption,
    MarkerOption,
    PortsOption,
    RigChoice,
    RigSeedOption,
    RoughOption,
    RulerOption,
    TaskOption,
    wiring_of,
)
from magswarm_env import Task, get_task
from magswarm_env.base.checks import InputError, positive_number
from magswarm_env.base.files import writable_folder
from magswarm_env.base.progress import progress_bars

if TYPE_CHECKING:
    from rich.progress import Progress

    from hardware_env.calibration.result import Calibration

DurationOption = Annotated[float, Option(help="Of the excitation, in s.")]
DURATION = 1200.0  # [s]
Cut = RigError | KeyboardInterrupt


class _Shown(NamedTuple):
    """How a figure is printed: in `unit`, of which `scale` make the SI one."""

    unit: str
    scale: float


_SHOWN = {
    "": _Shown("", 1.0),
    "m": _Shown(" mm", 1e3),
    "m/m": _Shown(" mm/m", 1e3),
    "s": _Shown(" ms", 1e3),
    "1/s": _Shown(" /s", 1.0),
    "N/kg": _Shown(" mN/kg", 1e3),
}


def record_excitation(task: Task, choice: RigChoice, log: Path, duration: float, bars: "Progress") -> Cut | None:
    """Excite the rig into a new `log`. Returns what cut that short, if anything did once the log had begun."""
    from hardware_env.calibration.excite import excite
    from hardware_env.env import make

    try:
        with choice.open(task) as rig:
            wiring = wiring_of(rig)
            with make(task, wiring.ports, driver=wiring.driver, marker=wiring.marker, log=log) as env:
                bar = bars.add_task(f"exciting ({env.get_wrapper_attr('backend')})", total=duration)
                excite(env, duration, progress=partial(bars.advance, bar))
    except (RigError, KeyboardInterrupt) as cut:
        if not log.exists():
            raise
        print(f"The excitation has stopped: {_cause(cut)}. Fitting what there is of {log}", file=sys.stderr)
        return cut
    return None


def _cause(cut: Cut) -> str:
    return "; ".join([str(cut) or "Ctrl-C", *getattr(cut, "__notes__", ())])


def fit_log(task: Task, logs: Sequence[Path], cut: Cut | None, bars: "Progress", **options: Any) -> "Calibration":
    """`calibrate` with those `options`. If the log was `cut` too short to fit, the cause of that is raised."""
    from hardware_env.calibration.result import calibrate

    bar = bars.add_task("fitting", total=1)
    try:
        found = calibrate(task, logs, progress=partial(bars.advance, bar), **options)
    except InputError as error:
        bars.remove_task(bar)  # a refusal stands alone
        if cut is None:
            raise
        print(f"The log is kept, but cannot be fitted: {error}", file=sys.stderr)
        raise cut from None
    return replace(found, notes=(f"the excitation was cut short: {_cause(cut)}", *found.notes)) if cut else found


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


def _column_map(given: Sequence[str]) -> dict[str, str]:
    columns = {}
    for each in given:
        title, _, name = each.rpartition("=")
        if not (title and name):
            raise InputError(f"--column takes TITLE=NAME, as in 'ToF=range [mm]'; got {each!r}")
        columns[title] = name
    return columns


def calibrate_command(
    task: TaskOption = "TrackNear-v0",
    log: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A CSV or xlsx log to fit, in place of a rig; or one a body.")
    ] = None,
    backend: BackendOption = None,
    port: PortsOption = None,
    driver: DriverOption = None,
    marker: MarkerOption = None,
    rig_seed: RigSeedOption = 0,
    rough: RoughOption = False,
    duration: DurationOption = DURATION,
    range_bias: Annotated[
        list[float] | None, Option(help="At the target, from a ruler, in m. One for each range sensor.")
    ] = None,
    ruler: RulerOption = None,
    column: Annotated[
        list[str] | None, Option(metavar="TITLE=NAME", help="What a column of the log is, as in 'ToF=range [mm]'.")
    ] = None,
    resistance: Annotated[
        list[float] | None, Option(help="Of a winding in ohms, for a log in volts. Once, or for each body.")
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The task file to write.")] = Path("rig.toml"),
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    chosen = get_task(task)
    if bool(log) == bool(backend or port or driver or rough):
        raise InputError("give one source: --log FILE, a --port for each body, a --driver, or --backend virtual-rig")
    if not log and (column or resistance):
        raise InputError("--column and --resistance describe a --log")
    choice = None if log else RigChoice(backend, [chosen], port, marker, rig_seed, driver=driver, rough=rough)
    positive_number("duration", duration)
    layout = Layout(chosen)
    if range_bias and len(range_bias) != (sensors := len(layout.edges)):
        raise InputError(
            f"--range-bias was given {len(range_bias)} times, and {chosen.name} has {sensors} range sensors"
        )
    if range_bias and ruler:
        raise InputError("give --range-bias or --ruler, not both")
    if out.suffix.lower() != ".toml" or out.is_dir():
        raise InputError(f"--out must name a file that ends in .toml, got {out}")
    if out.exists() and not force:
        raise InputError(f"{out} exists: give another --out, or --force")
    options = {"range_bias": range_bias or None, "columns": _column_map(column or ()), "resistance": resistance or None}
    writable_folder(out.parent)
    from hardware_env.calibration.ruler import read_rulers
    from hardware_env.log import new_log_path

    read_rulers(ruler or (), chosen, layout)  # a mistake in one shows now, not after the excitation
    logs = log or [new_log_path(out.parent / "rig-logs", chosen)]
    if choice:
        print(f"log: {logs[0]}", flush=True)
    with progress_bars() as bars:
        cut = record_excitation(chosen, choice, logs[0], duration, bars) if choice else None
        found = fit_log(chosen, logs, cut, bars, ruler=ruler or (), **options)
    show_calibration(found)
    print(f"task file: {found.save(out, replace=force)}")
    if cut:
        raise cut
