"""`magswarm gap`: one policy in the simulator and on a rig, before and after calibration."""

import contextlib
import json
from functools import partial
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.table import Table
from typer import Option

from hardware_env.commands.calibrate import DURATION, DurationOption, fit_log, record_excitation, show_calibration
from hardware_env.wiring import (
    DriverOption,
    MarkerOption,
    PortsOption,
    RigChoice,
    RigSeedOption,
    RoughOption,
    RulerOption,
    TaskOption,
)
from leaderboards.commands import options
from leaderboards.commands.table import plain
from leaderboards.entries.calls import TIMEOUT
from leaderboards.results.audit import CALIBRATED, task_changes
from leaderboards.results.files import write_record
from leaderboards.results.gap import Gap
from leaderboards.results.wording import gap_rows, printable, provenance, rig_name
from magswarm_env import get_task
from magswarm_env.base.checks import InputError, positive_number
from magswarm_env.base.files import writable_folder
from magswarm_env.base.progress import progress_bars
from magswarm_env.base.statistics import LEAST_EPISODES, checked_seeds


def gap_command(
    task: TaskOption = "TrackNear-v0",
    policy: Annotated[str, Option(metavar="NAME", help=options.POLICY_HELP)] = "noda-mmh",
    calibration: Annotated[
        Path | None, Option(metavar="FILE", help="From `calibrate`. Default: calibrate now.")
    ] = None,
    episodes: Annotated[int, Option(help="On the rig, each time. The simulator runs at least 59.")] = 10,
    seed: Annotated[int, Option(help="Of the first episode.")] = 0,
    backend: Annotated[str | None, Option(help="Default: hardware with --port or --driver, else virtual-rig.")] = None,
    port: PortsOption = None,
    driver: DriverOption = None,
    marker: MarkerOption = None,
    rig_seed: RigSeedOption = 0,
    rough: RoughOption = False,
    ruler: RulerOption = None,
    duration: DurationOption = DURATION,
    out: Annotated[Path, Option(metavar="DIR", help="Gets a new folder with the plot and all files.")] = Path("gap"),
    as_json: Annotated[bool, Option("--json", help="Print only a JSON list: before, then after.")] = False,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
    actions: options.Actions = None,
    vec_normalize: options.VecNormalize = None,
    frame_padding: options.FramePadding = None,
) -> None:
    from hardware_env.calibration.ruler import read_rulers
    from hardware_env.layout import Layout
    from hardware_env.log import new_log_path
    from leaderboards.commands.pictures import plot_gap
    from leaderboards.commands.running import require_loadable, warn
    from leaderboards.run.comparison import stage_job
    from leaderboards.run.pools import InProcess
    from leaderboards.run.rig import require_link
    from leaderboards.run.rows import Row
    from leaderboards.run.runner import run_job
    from leaderboards.run.worker_cache import WorkerCache

    before = get_task(task)
    after = None if calibration is None else get_task(calibration)
    if after and (after.id, after.action_shape) != (before.id, before.action_shape):
        raise InputError(f"{calibration} is a calibration of {after.name}, not of {before.name}: give --task too")
    if after and (changes := [name for name in task_changes(after, before, ("summary",)) if name not in CALIBRATED]):
        raise InputError(f"{calibration} is of a task with another {changes[0]}: give that one as --task")
    folder = new_log_path(out, before).with_suffix("")
    wired = bool(port or driver)
    backend = backend or ("hardware" if wired else "virtual-rig")
    choice = RigChoice(backend, [before], port, marker, rig_seed, folder if wired else None, driver=driver, rough=rough)
    if ruler and calibration:
        raise InputError("--ruler is for a new calibration: leave it out, or --calibration")
    read_rulers(ruler or (), before, Layout(before))
    seeds = checked_seeds(episodes, seed, on_rig=True)
    positive_number("duration", duration)
    (source,) = options.sources([policy], timeout, trust_pickle, actions, vec_normalize, frame_padding).values()
    stages, found = [], None
    with contextlib.closing(InProcess(cache := WorkerCache())) as pool:
        require_loadable([source], pool)
        writable_folder(out)
        with progress_bars() as bars:
            for name in ("before", "after"):
                if name == "after" and after is None:
                    cut = record_excitation(before, choice, log := folder / "excitation.csv", duration, bars)
                    found = fit_log(before, [log], cut, bars, ruler=ruler or ())
                    after = get_task(found.save(folder / "rig.toml"))
                    if cut:
                        print(f"To go on, give --calibration {folder / 'rig.toml'}")
                        raise cut
                chosen = after if after and name == "after" else before
                # On the rig, then in the simulator with the unscored ones, then the rig's seeds again for their paths.
                total = 2 * episodes + max(episodes, LEAST_EPISODES) + LEAST_EPISODES
                cache.progress = partial(bars.advance, bars.add_task(f"{name} calibration", total=total))
                with choice.open(chosen) as rig, cache.attached(rig):
                    stage = run_job(stage_job(name, Row(source, chosen, seeds, attached=True)), pool)
                stages.append(stage)
                stage.sim.save(folder)
                stage.rig.save(folder)
                require_link([stage.rig])
    gap = Gap(stages=tuple(stage.comparison() for stage in stages))
    write_record(folder / "gap.json", gap)
    title = printable(f"{source.name} on {before.name}: simulator and {rig_name(stage.rig)}")
    plot_gap(folder / "overlay.png", f"{title} ({stage.rig.errors} errors)", stages)
    warn([stage.sim])
    if as_json:
        rows = [
            each.model_dump() | {"sim": stage.sim.summary(), "rig": stage.rig.summary()}
            for each, stage in zip(gap.stages, stages, strict=True)
        ]
        print(json.dumps(rows, indent=1))
        return
    if found:
        show_calibration(found)
    table = Table("", *(f"{stage.name} calibration" for stage in stages), box=None)
    for row in gap_rows(gap):
        table.add_row(*row)
    Console().print("", plain(title, "bold"), table, plain(provenance(stage.rig), "dim"))
    print(f"plot: {folder / 'overlay.png'}")
