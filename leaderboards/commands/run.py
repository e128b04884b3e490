"""`magswarm run`: one episode, with its bounds and a picture."""

import contextlib
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.policies.variant import Variant
from leaderboards.commands import options
from leaderboards.entries.calls import TIMEOUT
from leaderboards.entries.sources import Source
from leaderboards.metrics.kinds import free_kinds
from leaderboards.metrics.power import MEAN_POWER
from leaderboards.results.case import Case
from leaderboards.results.episode import differing
from leaderboards.results.files import read_record
from leaderboards.results.wording import case_figure, figure, metric_columns, printable, task_label
from magswarm_env.base.checks import InputError, choose, whole_number
from magswarm_env.base.files import writable_folder
from magswarm_env.base.progress import progress_bars
from magswarm_env.base.statistics import LEAST_EPISODES


def _policy_of(case: Case) -> str:
    """A case is data. The code that it names is run only if its files are here, just as they were in the search."""
    if case.identity.baseline:
        return Variant.parse(case.identity.baseline).text
    with contextlib.suppress(InputError):
        if case.policy_digest and Source.named(case.policy).digest == case.policy_digest:
            return case.policy
    raise InputError(f"the case is of {printable(case.policy)}, which is not here as it was: name a --policy")


def run_command(
    task: Annotated[str | None, Option(metavar="ID", help="Or a task file. Default: TrackNear.")] = None,
    policy: Annotated[str | None, Option(metavar="NAME", help=f"{options.POLICY_HELP} Default: exact-model.")] = None,
    seed: Annotated[int | None, Option(help="Of the episode. Default: 0.")] = None,
    case: Annotated[Path | None, Option(metavar="FILE", help="From `falsify`: its task, episode and policy.")] = None,
    option: options.TaskOptions = None,
    out: Annotated[Path, Option(metavar="FILE", help="The plot: .png, .svg or .pdf.")] = Path("run.png"),
    video: Annotated[Path | None, Option(metavar="FILE.gif", help="Also animate the episode.")] = None,
    player: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a page that replays it.")] = None,
    trace: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Also save and plot its states, estimates and commands.")
    ] = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
    actions: options.Actions = None,
    vec_normalize: options.VecNormalize = None,
    frame_padding: options.FramePadding = None,
) -> None:
    found = read_record(case, Case) if case else None
    if found and (task or option or seed is not None):
        raise InputError("a case has its own task and seed: leave out --task, --option and --seed")
    named = policy is not None
    policy = policy or (_policy_of(found) if found else "exact-model")
    chosen = found.task if found else options.one_task(task or "TrackNear-v0", [policy], option)
    seed = found.episode.seed if found else seed or 0
    variations = found.variations if found else ()
    for fault in (fault for each in variations for fault in each.faults(chosen)):
        raise InputError(f"{case}: {printable(fault)}")
    (source,) = options.sources([policy], timeout, trust_pickle, actions, vec_normalize, frame_padding).values()
    whole_number("seed", seed, 0)
    choose("plot format", out.suffix.lower(), (".png", ".svg", ".pdf"))
    choose("video format", video.suffix.lower() if video else ".gif", [".gif"])
    choose("player format", player.suffix.lower() if player else ".html", [".html", ".htm"])
    choose("trace format", trace.suffix.lower() if trace else ".csv", [".csv"])
    from leaderboards.commands.pictures import plot_episode, write_video
    from leaderboards.commands.running import require_loadable
    from leaderboards.commands.trace_plot import plot_trace
    from leaderboards.run.episodes import EpisodeLog
    from leaderboards.run.pools import InProcess
    from leaderboards.run.rows import Row, single_episode_job
    from leaderboards.run.runner import run_job
    from leaderboards.run.trace import require_traceable, trace_of, write_trace
    from leaderboards.run.worker_cache import WorkerCache

    if trace:
        require_traceable(chosen)
    with contextlib.closing(InProcess(cache := WorkerCache())) as pool:
        require_loadable([source], pool)
        for path in (out, video or out, player or out, trace or out):
            writable_folder(path.parent)
        with progress_bars() as bars:
            bar = bars.add_task(chosen.name, total=1 + LEAST_EPISODES)
            cache.progress = partial(bars.advance, bar)
            job = single_episode_job(Row(source, chosen, [seed], variations=variations), bool(player), bool(trace))
            outcome, claims, identity = run_job(job, pool)
            bars.update(bar, completed=1 + LEAST_EPISODES)
    if found and not named and found.identity.acts_otherwise(identity):
        raise InputError(f"the case is of {printable(found.policy)} with other weights or gains: name a --policy")
    for note in identity.notes:
        print(printable(f"{source.name}: {note}"), file=sys.stderr)
    episode = outcome.episode
    history = outcome.history or EpisodeLog()
    title = printable(f"{source.name} on {task_label(chosen)}, seed {seed}{', varied' * len(variations)} (simulated)")
    lines = [title]
    if episode.ending != "horizon":
        lines.append(f"failed after {episode.steps * chosen.hold:.1f} s: {episode.cause or episode.ending}")
    for kind in free_kinds(chosen) if episode.ending == "horizon" else ():
        lines.append(f"steady {kind} error {figure(kind.of(episode.errors()), kind.unit)}")
        for name in ("predicted", "contraction"):
            if bound := getattr(getattr(claims, name), kind, None):
                lines[-1] += f", {name} bound {figure(bound.bound, kind.unit)} ({bound.status})"
    for metric in (MEAN_POWER, *metric_columns(chosen)):
        lines.append(f"{metric.name.replace('_', ' ')} {figure(getattr(episode, metric.name), metric.unit)}")
    if found:
        again = "is another outcome" if differing([found.episode], [episode]) else "replays it"
        lines.append(f"the case has {case_figure(found)}, and this {again}")
    for line in lines:
        print(printable(line))
    plot_episode(out, title, chosen, history, claims)
    print(f"plot: {out}")
    if trace and history.actions:
        picture = trace.with_name(f"{trace.stem}-trace.png")
        write_trace(trace, table := trace_of(chosen, seed, history, variations))
        plot_trace(picture, title, chosen, table)
        print(f"trace: {trace}, {picture}")
    elif trace:
        print("no trace is written, since the policy gave no action or was stopped", file=sys.stderr)
    if video:
        write_video(video, chosen, seed, history, variations)
        print(f"video: {video}")
    if player and outcome.animation:
        from leaderboards.site.pages import write_player

        write_player(player, title, chosen, (source.name, {"only": (outcome.animation, episode)}))
        print(f"player: {player}")
    elif player:
        print("no player is written, since the policy was stopped", file=sys.stderr)
