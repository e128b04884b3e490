"""`magswarm gap`: one policy in the simulator and on a rig, before and after calibration."""

import contextlib
import json
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from typer import Option

from hardware_env._commands import DURATION, DurationOption, TaskOption, record_excitation, show_calibration
from hardware_env._wiring import MarkerOption, PortsOption, RigChoice, RigSeedOption
from leaderboards.commands.options import POLICY_HELP
from leaderboards.commands.table import plain
from leaderboards.results.bounds import KINDS, free_kinds
from leaderboards.results.gap import Gap
from leaderboards.results.result import Result
from leaderboards.results.wording import gap_rows, provenance
from magswarm_env import Task, get_task
from magswarm_env._checks import Array, InputError, positive_number
from magswarm_env._files import replace_file, writable_folder
from magswarm_env._progress import progress_bars
from magswarm_env._statistics import LEAST_EPISODES, checked_seeds

if TYPE_CHECKING:
    from leaderboards.judge.policies import Entrant


class Stage(NamedTuple):
    """The two results for one task, and the signed errors (steps, edges + n, 3) of each seed that the rig ran."""

    name: str
    sim: Result
    rig: Result
    sim_paths: list[Array]
    rig_paths: list[Array]

    def trajectory_error(self, kind: int) -> float | None:
        """RMS over steps and seeds of the largest difference in position [m] or attitude [rad] between the two."""
        task, edges = self.sim.task, len(self.sim.task.edges)
        pairs = zip(self.sim_paths, self.rig_paths, strict=True)
        apart = np.concatenate([sim[: len(rig)] - rig[: len(sim)] for sim, rig in pairs])
        lengths = np.linalg.norm(apart[:, edges:] if kind else apart[:, :edges], axis=2).max(axis=1)
        return float(np.sqrt(np.mean(lengths**2))) if len(apart) and kind in free_kinds(task) else None

    def summary(self) -> dict[str, Any]:
        errors = {f"trajectory_{name}_error": self.trajectory_error(k) for k, name in enumerate(KINDS)}
        return {"calibration": self.name, "sim": self.sim.summary(), "rig": self.rig.summary()} | errors


def _compare(name: str, task: Task, entrant: "Entrant", seeds: range, choice: RigChoice, bars: Progress) -> Stage:
    from leaderboards.judge.episodes import History, Setup, run_episodes
    from leaderboards.judge.evaluate import judge
    from leaderboards.judge.policies import build

    simulated = range(seeds[0], seeds[0] + max(len(seeds), LEAST_EPISODES))
    policy, histories = build(entrant, task, None), (History(), History())
    progress = partial(bars.advance, bars.add_task(f"{name} calibration", total=len(seeds)))
    sim = judge(task, entrant.name, policy, simulated, Setup(), None)
    with choice.open(task) as rig:
        real = judge(task, entrant.name, policy, seeds, Setup(history=histories[1], progress=progress), rig)
    twins = [run_episodes(task, policy, [each.seed], Setup(history=histories[0]))[0].episode for each in real.episodes]
    shape = (-1, len(task.edges) + len(task.bodies), 3)
    sim_paths, rig_paths = (
        np.split(np.reshape(history.vectors, shape), np.cumsum([episode.steps for episode in episodes])[:-1])
        for history, episodes in zip(histories, (twins, real.episodes), strict=True)
    )
    return Stage(name, sim, real, sim_paths, rig_paths)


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
) -> None:
    from hardware_env import calibrate
    from hardware_env._log import new_log_path
    from leaderboards.commands.pictures import plot_gap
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
        entrant = as_entrant(policy)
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
            stages.append(stage := _compare(name, chosen, entrant, seeds, choice, bars))
            stage.sim.save(folder), stage.rig.save(folder)
            require_link([stage.rig])
    report = json.dumps([stage.summary() for stage in stages], indent=1)
    replace_file(folder / "gap.json", f'{{"format": "magswarm-gap", "version": 1, "stages": {report}}}\n'.encode())
    title = plain(f"{entrant.name} on {before.name}: simulator and {stage.rig.backend}").plain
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
