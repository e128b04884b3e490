"""`magswarm falsify`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from leaderboards.commands import options
from leaderboards.entries.calls import TIMEOUT
from leaderboards.results.files import write_record
from leaderboards.results.wording import case_figure, printable, task_label
from magswarm_env.base.checks import whole_number
from magswarm_env.base.files import writable_folder
from magswarm_env.base.statistics import MOST_EPISODES
from magswarm_env.tasks import task_id


def falsify_command(
    task: options.OneTask,
    policy: Annotated[str, Option(metavar="NAME", help=options.POLICY_HELP)],
    episodes: Annotated[int, Option(help="The most that are run.")] = 2000,
    seed: Annotated[int, Option(help="Of the search.")] = 0,
    option: options.TaskOptions = None,
    out: Annotated[Path, Option(metavar="DIR", help="For the case.")] = Path("results"),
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
    with options.open_pool(jobs, cluster) as pool:
        from leaderboards.commands.running import require_loadable, run_counted, warn
        from leaderboards.run.falsify import falsify_job
        from leaderboards.run.rows import Row

        require_loadable([source], pool)
        writable_folder(out)
        (case,) = run_counted([falsify_job(Row(source, chosen, [0]), episodes, seed)], pool, chosen.name, episodes)
    path = write_record(out / case._new_name(), case)
    warn([case])
    episode = case.episode
    if as_json:
        named = {"task": task_id(chosen), "policy": case.policy, "score": case.score, "episodes": case.searched}
        print(json.dumps(named | {"case": str(path), "seed": episode.seed, "ending": episode.ending}, indent=1))
        return
    print(printable(f"{case.policy} on {task_label(chosen)}: the worst of {case.searched:,} episodes (simulated)"))
    print(printable(f"seed {episode.seed}: {case_figure(case)}" + f" ({episode.cause})" * bool(episode.cause)))
    print("Replay it:", printable(shlex.join(["magswarm", "run", "--case", str(path)])))
