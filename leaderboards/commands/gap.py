"""`magswarm gap`: one policy in the simulator and on a rig, before and after calibration."""

import contextlib
import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.table import Table
from typer import Option

from hardware_env._wiring import MarkerOption, PortsOption, RigChoice, RigSeedOption, TaskOption
from hardware_env.commands.calibrate import DURATION, DurationOption, record_excitation, show_calibration
from leaderboards.commands.options import POLICY_HELP, Timeout, Trust, time_limit
from leaderboards.commands.table import plain
from leaderboards.judge.calls import TIMEOUT
from leaderboards.results.gap import Gap
from leaderboards.results.wording import gap_rows, printable, provenance
from magswarm_env import get_task
from magswarm_env._checks import InputError, positive_number
from magswarm_env._files import replace_file, writable_folder
from magswarm_env._progress import progress_bars
from magswarm_env._statistics import checked_seeds


def gap_command(
    task: TaskOption = "TrackNear-v0",
    policy: Annotated[str, Option(metavar="NAME", help=POLICY_HELP)] = "noda-mmh",
    calibration: Annotated[
        Path | None, Option(metavar="FILE", help="From `calibrate`. Default: calibrate now.")
    ] = None,
    episodes: Annotated[int, Option(help="On the rig, each time. The simulator runs at least 59.")] = 10,
    seed: Annotated[int, Option(help="Of the first episode.")] = 0,
    backend: Annotated[str | None, Option(help="Default: hardware if there is a --port, else virtual-rig.")] = None,
    port: PortsOption = None,
    marker: MarkerOption = None,
    rig_seed: RigSeedOption = 0,
    duration: DurationOption = DURATION,
    out: Annotated[Path, Option(metavar="DIR", help="Gets a new folder with the plot and all files.")] = Path("gap"),
    as_json: Annotated[bool, Option("--json", help="Print only a JSON list: before, then after.")] = False,
    timeout: Timeout = TIMEOUT,
    trust_pickle: Trust = False,
) -> None:
    from hardware_env import calibrate
    from hardware_env._log import new_log_path
    from leaderboards.commands.pictures import plot_gap
    from leaderboards.judge.comparison import compare
    from leaderboards.judge.episodes import Setup
    from leaderboards.judge.policies import as_entrant
    from leaderboards.judge.rig import require_link

    before, after = get_task(task), None if calibration is None else get_task(calibration)
    if after and (after.id, after.action_shape) != (before.id, before.action_shape):
        raise InputError(f"{calibration} is a calibration of {after.name}, not of {before.name}: give --task too")
    folder, backend = new_log_path(out, before).with_suffix(""), backend or ("hardware" if port else "virtual-rig")
    choice = RigChoice(backend, [before], port, marker, rig_seed, folder if port else None)
    seeds = checked_seeds(episodes, seed, on_rig=True)
    positive_number("duration", duration)
    with contextlib.redirect_stdout(sys.stderr):
        entrant, limit = as_entrant(policy, trust_pickle), time_limit(timeout)
    writable_folder(out)
    stages, found = [], None
    with progress_bars() as bars:
        for name in ("before", "after"):
            if name == "after" and after is None:
                with choice.open(before) as rig:
                    record_excitation(before, rig, folder / "excitation.csv", duration, bars)
                found = calibrate(before, folder / "excitation.csv")
                after = get_task(found.save(folder / "rig.toml"))
            chosen = after if after and name == "after" else before
            progress = partial(bars.advance, bars.add_task(f"{name} calibration", total=episodes))
            with choice.open(chosen) as rig:
                stages.append(
                    stage := compare(name, chosen, entrant, seeds, rig, Setup(entrant.limit(limit), progress=progress))
                )
            stage.sim.save(folder), stage.rig.save(folder)
            require_link([stage.rig])
    report = json.dumps([stage.summary() for stage in stages], indent=1)
    replace_file(folder / "gap.json", f'{{"format": "magswarm-gap", "version": 1, "stages": {report}}}\n'.encode())
    title = printable(f"{entrant.name} on {before.name}: simulator and {stage.rig.backend}")
    plot_gap(folder / "overlay.png", f"{title} ({stage.rig.errors} errors)", stages)
    if as_json:
        print(report)
        return
    if found:
        show_calibration(found)
    table = Table("", *(f"{stage.name} calibration" for stage in stages), box=None)
    for row in gap_rows(Gap(stages=json.loads(report))):
        table.add_row(*row)
    Console().print("", plain(title, "bold"), table, plain(provenance(stage.rig), "dim"))
    print(f"plot: {folder / 'overlay.png'}")
