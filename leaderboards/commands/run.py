"""`magswarm run`: one episode, with its bounds and a picture."""

import contextlib
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from leaderboards.commands import options
from leaderboards.entries.calls import TIMEOUT
from leaderboards.metrics.kinds import free_kinds
from leaderboards.results.wording import figure, metric_columns, printable, task_label
from magswarm_env.base.checks import InputError, choose, whole_number
from magswarm_env.base.files import writable_folder
from magswarm_env.base.progress import progress_bars
from magswarm_env.base.statistics import LEAST_EPISODES


def run_command(
    task: Annotated[str, Option(metavar="ID", help="The task, or a task file.")] = "TrackNear-v0",
    policy: Annotated[str, Option(metavar="NAME", help=options.POLICY_HELP)] = "exact-model",
    seed: Annotated[int, Option(help="Of the episode.")] = 0,
    option: options.TaskOptions = None,
    out: Annotated[Path, Option(metavar="FILE", help="The plot: .png, .svg or .pdf.")] = Path("run.png"),
    video: Annotated[Path | None, Option(metavar="FILE.gif", help="Also film the episode.")] = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
    actions: options.Actions = None,
    vec_normalize: options.VecNormalize = None,
    frame_padding: options.FramePadding = None,
) -> None:
    if task == "all":
        raise InputError("run takes one task: see magswarm list")
    ((chosen, _),) = options.pairings([task], [policy], option)
    (source,) = options.sources([policy], timeout, trust_pickle, actions, vec_normalize, frame_padding).values()
    whole_number("seed", seed, 0)
    choose("plot format", out.suffix.lower(), (".png", ".svg", ".pdf"))
    choose("video format", video.suffix.lower() if video else ".gif", [".gif"])
    from leaderboards.commands.pictures import film_episode, plot_episode
    from leaderboards.commands.running import require_loadable
    from leaderboards.run.episodes import History
    from leaderboards.run.pools import InProcess
    from leaderboards.run.rows import Row, single_episode_job
    from leaderboards.run.runner import run_job
    from leaderboards.run.workbench import Workbench

    with contextlib.closing(InProcess(workbench := Workbench())) as pool:
        require_loadable([source], pool)
        for path in (out, video or out):
            writable_folder(path.parent)
        with progress_bars() as bars:
            bar = bars.add_task(chosen.name, total=1 + LEAST_EPISODES)
            workbench.progress = partial(bars.advance, bar)
            outcome, claims, notes = run_job(single_episode_job(Row(source, chosen, [seed])), pool)
            bars.update(bar, completed=1 + LEAST_EPISODES)
    for note in notes:
        print(printable(f"{source.name}: {note}"), file=sys.stderr)
    episode = outcome.episode
    history = outcome.history or History()
    title = printable(f"{source.name} on {task_label(chosen)}, seed {seed} (simulated)")
    lines = [title]
    if episode.ending != "horizon":
        lines.append(f"failed after {episode.steps * chosen.hold:.1f} s: {episode.cause or episode.ending}")
    for kind in free_kinds(chosen) if episode.ending == "horizon" else ():
        lines.append(f"steady {kind} error {figure(kind.of(episode.errors()), kind.unit)}")
        for name in ("predicted", "contraction"):
            if bound := getattr(getattr(claims, name), kind, None):
                lines[-1] += f", {name} bound {figure(bound.bound, kind.unit)} ({bound.status})"
    for metric in metric_columns():
        lines.append(f"{metric.name.replace('_', ' ')} {figure(getattr(episode, metric.name), metric.unit)}")
    for line in lines:
        print(printable(line))
    plot_episode(out, title, chosen, history, claims)
    print(f"plot: {out}")
    if video:
        film_episode(video, chosen, seed, history)
        print(f"video: {video}")
