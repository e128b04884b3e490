"""`magswarm run`: one episode, with its bounds and a picture."""

import contextlib
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from leaderboards.commands.options import POLICY_HELP, TaskOptions, Timeout, Trust, pairings, time_limit
from leaderboards.judge.calls import TIMEOUT
from leaderboards.results.bounds import KINDS, free_kinds
from leaderboards.results.wording import figure, power_figure, printable, task_label
from magswarm_env._checks import InputError, choose, whole_number
from magswarm_env._files import writable_folder
from magswarm_env._progress import progress_bars
from magswarm_env._statistics import LEAST_EPISODES


def run_command(
    task: Annotated[str, Option(metavar="ID", help="The task, or a task file.")] = "TrackNear-v0",
    policy: Annotated[str, Option(metavar="NAME", help=POLICY_HELP)] = "exact-model",
    seed: Annotated[int, Option(help="Of the episode.")] = 0,
    option: TaskOptions = None,
    out: Annotated[Path, Option(metavar="FILE", help="The plot: .png, .svg or .pdf.")] = Path("run.png"),
    video: Annotated[Path | None, Option(metavar="FILE.gif", help="Also film the episode.")] = None,
    timeout: Timeout = TIMEOUT,
    trust_pickle: Trust = False,
) -> None:
    if task == "all":
        raise InputError("run takes one task: see magswarm list")
    ((chosen, _),), limit = pairings([task], [policy], option), time_limit(timeout)
    whole_number("seed", seed, 0)
    choose("plot format", out.suffix.lower(), (".png", ".svg", ".pdf"))
    choose("video format", video.suffix.lower() if video else ".gif", [".gif"])
    from leaderboards.commands.pictures import film_episode, plot_episode
    from leaderboards.judge.budget import declared_rates
    from leaderboards.judge.certify import Claims, certify
    from leaderboards.judge.episodes import History, Setup, run_episodes
    from leaderboards.judge.policies import as_entrant, build

    with contextlib.redirect_stdout(sys.stderr):
        entrant, history, claims = as_entrant(policy, trust_pickle), History(), Claims()
    for path in (out, video or out):
        writable_folder(path.parent)
    with progress_bars() as bars:
        limit = entrant.limit(limit)
        built = build(entrant, chosen, limit)
        certified = declared_rates(chosen, built) is not None
        progress = partial(bars.advance, bars.add_task(chosen.name, total=1 + certified * LEAST_EPISODES))
        (outcome,) = run_episodes(chosen, built, [seed], Setup(limit, history=history, progress=progress))
        if certified and not outcome.stopped:
            claims = certify(chosen, built, seed, Setup(limit, progress=progress)).tested([outcome.episode])
    episode, title = outcome.episode, printable(f"{entrant.name} on {task_label(chosen)}, seed {seed} (simulated)")
    lines = [title]
    if episode.ending != "horizon":
        lines.append(f"failed after {len(history.actions) * chosen.hold:.1f} s: {episode.cause or episode.ending}")
    for kind in free_kinds(chosen) if episode.ending == "horizon" else ():
        lines.append(f"steady {KINDS[kind]} error {figure(episode.errors()[kind], kind)}")
        for name in ("predicted", "contraction"):
            if bound := getattr(getattr(claims, name), KINDS[kind], None):
                lines[-1] += f", {name} bound {figure(bound.bound, kind)} ({bound.status})"
    for line in (*lines, f"mean power {power_figure(episode.mean_power)}"):
        print(printable(line))
    plot_episode(out, title, chosen, history, claims)
    print(f"plot: {out}")
    if video:
        film_episode(video, chosen, seed, history)
        print(f"video: {video}")
