"""`magswarm list`, `run` and `bench`. Heavy modules are imported once the input has been checked."""

import contextlib
import json
import math
import sys
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.table import Table
from typer import Option

from baselines import POLICIES, supported
from hardware_env._wiring import BACKENDS, LogsOption, MarkerOption, PortsOption, RigChoice, RigSeedOption
from leaderboards._table import figure, leaderboard, plain, ranked, task_label
from magswarm_env import TASKS, Task, get_task
from magswarm_env._checks import InputError, choose, whole_number
from magswarm_env._files import writable_folder
from magswarm_env._progress import progress_bars
from magswarm_env._statistics import LEAST_EPISODES
from magswarm_env.tasks._ground import GROUND_TASKS

_SLOW = "optimal-allocation"  # its solver takes minutes a row
POLICY_HELP = "A baseline's name, FILE.py:ATTR, MODULE:ATTR, or an agent's .safetensors or .zip."
_Options = Annotated[
    list[str] | None,
    Option(
        "--option",
        metavar="KEY=VALUE",
        help="fidelity, field, noise, disturbance, mismatch, delay, bodies or wheels. Repeatable.",
    ),
]


_Trust = Annotated[bool, Option("--trust-pickle", help="Open a Stable-Baselines3 .zip, which can run any code.")]


def _rows(tasks: list[Task], policies: list[str] | None, named: bool) -> dict[Task, list[str]]:
    """The policies for each task. Where a baseline does not run it is left out, or refused if `named`."""
    rows = {}
    for task in tasks:
        runs = supported(task)
        wanted = dict.fromkeys(policies or [name for name in runs if name != _SLOW])
        rows[task] = [name for name in wanted if name in runs or name not in POLICIES]
    for name in policies or ():
        missing = [task.name for task, names in rows.items() if name not in names]
        if missing and (named or len(missing) == len(rows)):
            raise InputError(f"{name} does not run on {', '.join(missing)}")
    return {task: names for task, names in rows.items() if names}


def _task(name: str, options: list[str] | None) -> Task:
    for option in options or ():
        if "=" not in option:
            raise InputError(f"--option takes KEY=VALUE, as in noise=2; got {option!r}")
    return get_task(name, **dict(option.split("=", 1) for option in options or ()))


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
    video: Annotated[Path | None, Option(metavar="FILE.gif", help="Also film the episode.")] = None,
    trust_pickle: _Trust = False,
) -> None:
    chosen = _task(task, option)
    whole_number("seed", seed, 0)
    choose("plot format", out.suffix.lower(), (".png", ".svg", ".pdf"))
    choose("video format", video.suffix.lower() if video else ".gif", [".gif"])
    _rows([chosen], [policy], True)
    from leaderboards._episodes import History, run_episodes
    from leaderboards._evaluate import build, contraction
    from leaderboards._plot import film_episode, plot_episode
    from leaderboards._policies import as_entrant

    with contextlib.redirect_stdout(sys.stderr):
        entrant, history = as_entrant(policy, trust_pickle), History()
    for path in (out, video or out):
        writable_folder(path.parent)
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
    if video:
        film_episode(video, chosen, seed, history)
        print(f"video: {video}")


def bench_command(
    task: Annotated[
        list[str] | None, Option(metavar="ID", help="Or a task file, or all. Repeatable. Default: the ground tasks.")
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
    trust_pickle: _Trust = False,
) -> None:
    names = [each for name in task or [t.id for t in GROUND_TASKS] for each in (TASKS if name == "all" else [name])]
    rows = _rows(list(dict.fromkeys(_task(name, option) for name in names)), policy, bool(task and "all" not in task))
    on_rig = choose("backend", backend, ["sim", *BACKENDS]) != "sim"
    if on_rig and not task:
        raise InputError("a rig is set up for one task at a time: name it with --task")
    if not on_rig and (port or marker or logs):
        raise InputError("--port, --marker and --logs are for a rig: add --backend hardware")
    if backend == "hardware" and not policy:
        raise InputError("name what is to drive the coils with --policy")
    choice = RigChoice(backend, list(rows), port, marker, rig_seed, logs) if on_rig else None
    from leaderboards._evaluate import check_run, evaluate
    from leaderboards._policies import as_entrant
    from leaderboards._rig import require_link

    check_run(episodes, seed, on_rig)
    with contextlib.redirect_stdout(sys.stderr):
        entrants = {name: as_entrant(name, trust_pickle) for name in dict.fromkeys(chain(*rows.values()))}
    writable_folder(out)
    results, a_row = [], episodes + (0 if on_rig else LEAST_EPISODES)
    with progress_bars() as bars:
        bar_of = {each: bars.add_task(each.name, False, a_row * len(rows[each])) for each in rows}
        for each, bar in bar_of.items():
            bars.start_task(bar)
            for entrant in map(entrants.get, rows[each]):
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
