"""`magswarm list`, `run` and `bench`. Heavy modules are imported once the input has been checked."""

import contextlib
import json
import math
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.table import Table
from typer import Option

from baselines import POLICIES
from hardware_env._wiring import BACKENDS, LogsOption, MarkerOption, PortsOption, RigChoice, RigSeedOption
from leaderboards._table import figure, leaderboard, plain, ranked, task_label
from magswarm_env import TASKS, Task
from magswarm_env._checks import InputError, choose, whole_number
from magswarm_env._files import writable_folder
from magswarm_env._progress import progress_bars
from magswarm_env._statistics import LEAST_EPISODES
from magswarm_env.tasks._file import find_task

_QUICK = [name for name in POLICIES if name != "optimal-allocation"]  # its solver takes minutes a row
POLICY_HELP = "A baseline's name, FILE.py:ATTR or MODULE:ATTR."
_Options = Annotated[
    list[str] | None,
    Option("--option", metavar="KEY=VALUE", help="fidelity, field, noise, disturbance, mismatch or delay. Repeatable."),
]


def _task(name: str, options: list[str] | None) -> Task:
    for option in options or ():
        if "=" not in option:
            raise InputError(f"--option takes KEY=VALUE, as in noise=2; got {option!r}")
    return find_task(name, **dict(option.split("=", 1) for option in options or ()))


def list_command() -> None:
    tasks, policies = Table("task", "horizon", "tolerance", "goal", box=None), Table("policy", "", box=None)
    tasks.columns[0].no_wrap = tasks.columns[2].no_wrap = True
    for task in TASKS.values():
        tolerances = [f"{task.position_tolerance * 1e3:g} mm"] if task.slides.any() else []
        tolerances += [f"{math.degrees(task.attitude_tolerance):g}°"] if task.turns.any() else []
        tasks.add_row(task.name, f"{task.horizon:g} s", ", ".join(tolerances), task.summary)
    for row in POLICIES.items():
        policies.add_row(*row)
    Console().print(tasks, "", policies)


def run_command(
    task: Annotated[str, Option(metavar="ID", help="The task, or a task file.")] = "TrackNear-v0",
    policy: Annotated[str, Option(metavar="NAME", help=POLICY_HELP)] = "exact-model",
    seed: Annotated[int, Option(help="Of the episode.")] = 0,
    option: _Options = None,
    out: Annotated[Path, Option(metavar="FILE", help="The plot: .png, .svg or .pdf.")] = Path("run.png"),
) -> None:
    chosen = _task(task, option)
    whole_number("seed", seed, 0)
    choose("plot format", out.suffix.lower(), (".png", ".svg", ".pdf"))
    from leaderboards._episodes import History, run_episodes
    from leaderboards._evaluate import build, contraction
    from leaderboards._plot import plot_episode
    from leaderboards._policies import as_entrant

    with contextlib.redirect_stdout(sys.stderr):
        entrant, history = as_entrant(policy), History()
    writable_folder(out.parent)
    with progress_bars() as bars:
        bar = bars.add_task(chosen.name, total=1 + LEAST_EPISODES)
        built = build(entrant, chosen)
        episode = run_episodes(chosen, built, [seed], None, partial(bars.advance, bar), history)[0].episode
        bounds = contraction(chosen, built, seed, [episode], partial(bars.advance, bar))
    title = plain(f"{entrant.name} on {task_label(chosen)}, seed {seed} (simulated)").plain
    lines = [title]
    if episode.ending != "horizon":
        lines.append(f"failed after {episode.steps * chosen.hold:.1f} s: {episode.cause or episode.ending}")
    for kind, (name, free) in enumerate((("position", chosen.slides), ("attitude", chosen.turns))):
        if free.any() and episode.ending == "horizon":
            bound = bounds and getattr(bounds, name)
            certified = f", contraction bound {figure(bound.bound, kind)} ({bound.status})" if bound else ""
            lines.append(f"steady {name} error {figure(episode.errors()[kind], kind)}{certified}")
    for line in (*lines, f"mean power {figure(episode.mean_power)} W"):
        print(plain(line).plain)
    plot_episode(out, title, chosen, history, bounds)
    print(f"plot: {out}")


def bench_command(
    task: Annotated[
        list[str] | None, Option(metavar="ID", help="Or a task file. Repeatable. Default: every task.")
    ] = None,
    policy: Annotated[
        list[str] | None, Option(metavar="NAME", help=f"{POLICY_HELP} Repeatable. Default: every quick baseline.")
    ] = None,
    episodes: Annotated[int, Option(help="For each row, from 59 up; on a rig, from 1.")] = LEAST_EPISODES,
    seed: Annotated[int, Option(help="Of the first episode.")] = 0,
    backend: Annotated[str, Option(help="sim, virtual-rig or hardware.")] = "sim",
    port: PortsOption = None,
    marker: MarkerOption = None,
    rig_seed: RigSeedOption = 0,
    logs: LogsOption = None,
    option: _Options = None,
    out: Annotated[Path, Option(metavar="DIR", help="For the result files.")] = Path("results"),
    as_json: Annotated[bool, Option("--json", help="Print only a JSON list of rows.")] = False,
) -> None:
    tasks = list(dict.fromkeys(_task(name, option) for name in task or TASKS))
    on_rig = choose("backend", backend, ["sim", *BACKENDS]) != "sim"
    if on_rig and not task:
        raise InputError("a rig is set up for one task at a time: name it with --task")
    if not on_rig and (port or marker or logs):
        raise InputError("--port, --marker and --logs are for a rig: add --backend hardware")
    if backend == "hardware" and not policy:
        raise InputError("name what is to drive the coils with --policy")
    choice = RigChoice(backend, tasks, port, marker, rig_seed, logs) if on_rig else None
    from leaderboards._evaluate import check_run, evaluate
    from leaderboards._policies import as_entrant
    from leaderboards._rig import require_link

    check_run(episodes, seed, on_rig)
    with contextlib.redirect_stdout(sys.stderr):
        entrants = [as_entrant(name) for name in dict.fromkeys(policy or _QUICK)]
    writable_folder(out)
    results, total = [], len(entrants) * (episodes + (0 if on_rig else LEAST_EPISODES))
    with progress_bars() as bars:
        todo = {each: bars.add_task(each.name, False, total) for each in tasks}
        for each, bar in todo.items():
            bars.start_task(bar)
            for entrant in entrants:
                with choice.open(each) if choice else contextlib.nullcontext() as rig:
                    results.append(
                        evaluate(each, entrant, episodes, seed, rig=rig, progress=partial(bars.advance, bar))
                    )
                results[-1].save(out)
            bars.advance(bar, 1e-6)  # the fractions may fall short by rounding
    if as_json:
        print(json.dumps([result.summary() for result in ranked(results)], indent=1))
    else:
        Console().print(leaderboard(results))
        print(f"Result files: {out}")
    require_link(results)
