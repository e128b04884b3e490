"""`magswarm falsify`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from leaderboards.commands import options
from leaderboards.entries.calls import TIMEOUT
from leaderboards.results.case import Case
from leaderboards.results.result import load_result
from leaderboards.results.wording import case_figure, printable, task_label
from magswarm_env.base.checks import InputError, whole_number
from magswarm_env.base.files import writable_folder
from magswarm_env.base.statistics import MOST_EPISODES
from magswarm_env.tasks import task_id


def _summary(case: Case, path: Path | None) -> dict[str, object]:
    return {
        "task": task_id(case.task),
        "policy": case.policy,
        "score": case.score,
        "episodes": case.searched,
        "case": path and str(path),
        "seed": case.episode.seed,
        "varied": case.variation is not None,
        "ending": case.episode.ending,
        "cause": case.episode.cause,
    }


def _lines(case: Case, path: Path | None) -> list[str]:
    episode = case.episode
    lines = [
        f"{case.policy} on {task_label(case.task)}: the worst of {case.searched:,} episodes (simulated)",
        f"seed {episode.seed}: {case_figure(case)}" + f" ({episode.cause})" * bool(episode.cause),
    ]
    if case.variation:
        lines.append("Its starts and hidden draws are not that seed's, but are within the task's ranges.")
    if bump := case.variation and case.variation.bump:
        lines.append(f"Its noise has a bias of {bump.size:.2f} standard deviations in all, near {bump.centre:.3g} s.")
    return lines + [f"Replay it: {shlex.join(['magswarm', 'run', '--case', str(path)])}"] * bool(path)


def falsify_command(
    task: options.OneTask,
    policy: Annotated[str, Option(metavar="NAME", help=options.POLICY_HELP)],
    episodes: Annotated[int, Option(help="The most that are run.")] = 2000,
    seed: Annotated[int, Option(help="Of the search.")] = 0,
    start_from: Annotated[Path | None, Option(metavar="RESULT.json", help="Begin with its worst episodes.")] = None,
    option: options.TaskOptions = None,
    out: options.Out = Path("results"),
    as_json: Annotated[bool, Option("--json", help="Print only a JSON object.")] = False,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
    actions: options.Actions = None,
    vec_normalize: options.VecNormalize = None,
    frame_padding: options.FramePadding = None,
) -> None:
    chosen = options.one_task(task, [policy], option)
    (source,) = options.sources([policy], timeout, trust_pickle, actions, vec_normalize, frame_padding).values()
    whole_number("episodes", episodes, 10, MOST_EPISODES)
    whole_number("seed", seed, 0, 10**6)
    from leaderboards.commands.running import journalled, require_loadable, run_counted, warn
    from leaderboards.run.falsify import falsify_job, worst_seeds
    from leaderboards.run.rows import Row

    result = load_result(start_from) if start_from else None
    if result and (result.task.fingerprint != chosen.fingerprint or result.backend != "sim"):
        raise InputError(f"{start_from} is not of simulated episodes of this task, with these options")
    with options.open_pool(jobs, cluster) as pool, journalled(out) as journal:
        require_loadable([source], pool)
        writable_folder(out)
        search = falsify_job(Row(source, chosen, [0]), episodes, seed, worst_seeds(result) if result else ())
        (case,) = run_counted([search], pool, chosen.name, episodes, journal)
        path = journal.save(case)
        warn([case])
        print(json.dumps(_summary(case, path), indent=1) if as_json else "\n".join(map(printable, _lines(case, path))))
