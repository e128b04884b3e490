"""`magswarm tune`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from baselines.policies.catalogue import find
from baselines.policies.tuned import require_shippable, ship_gains
from baselines.policies.variant import Variant
from baselines.shipped import WEIGHTS
from leaderboards.commands import options
from leaderboards.entries.calls import TIMEOUT
from leaderboards.results.episode import finite
from leaderboards.results.wording import printable, score_figure, task_label
from magswarm_env import Task
from magswarm_env.base.checks import InputError, whole_number
from magswarm_env.base.files import writable_folder
from magswarm_env.base.statistics import LEAST_EPISODES, MOST_EPISODES
from magswarm_env.tasks import task_id

if TYPE_CHECKING:
    from leaderboards.run.tune import Tuned

_BUDGET = 40 * LEAST_EPISODES
_LEAST_BUDGET = 2 * LEAST_EPISODES
_VERDICTS = {
    "better": "The tuned gains are better.",
    "tied": "No paired test tells the two apart.",
    "worse": "The default gains are better: keep them.",
}


def _may_have_gains(name: str) -> bool:
    """Those of a user's code are known only once it has run."""
    return ":" in name or bool(find(name).tuning)


def _tunable(
    tasks: list[str] | None, policies: list[str] | None, task_options: list[str] | None, suite: str | None
) -> list[tuple[Task, str]]:
    if not (tasks or suite):
        raise InputError("name what to tune on, with --task or --suite")
    for name in policies or ():
        if Variant.split(name).gains:
            raise InputError(f"tune sets the gains itself: name the policy without them, not as {name}")
        if not _may_have_gains(name):
            raise InputError(f"{name} has nothing to tune")
    pairs = options.pairings(tasks, policies, task_options, suite)
    return [(task, name) for task, name in pairs if _may_have_gains(name)]


def _summary(tuned: "Tuned", budget: int, shipped: bool) -> dict[str, object]:
    score, default_score = tuned.pairing.bounds
    return {
        "task": task_id(tuned.task),
        "fingerprint": tuned.task.fingerprint,
        "policy": tuned.winner.name,
        "gains": tuned.winner.gains,
        "tuned_policy": tuned.winner.text,
        "score": finite(score),
        "default_score": finite(default_score),
        "verdict": tuned.verdict,
        "p_value": tuned.pairing.p_value,
        "seeds": [tuned.seeds[0], len(tuned.seeds)],
        "budget": budget,
        "episodes": len(tuned.attempts) * LEAST_EPISODES,
        "ranges": {gain: tuned.span(gain) for gain in tuned.winner.gains},
        "on_edge": tuned.on_edge,
        "shipped": shipped,
        "attempts": [
            {"gains": variant.gains, "failures": cost.failures, "tail": finite(cost.tail)}
            for variant, cost in tuned.attempts
        ],
    }


def _lines(tuned: "Tuned", shipped: bool) -> list[str]:
    score, default_score = (score_figure(finite(bound)) for bound in tuned.pairing.bounds)
    tried = len(tuned.attempts)
    lines = [
        f"{tuned.winner.name} on {task_label(tuned.task)}: {tried} settings in {tried * LEAST_EPISODES:,} episodes"
        " (simulated)"
    ]
    for gain, value in tuned.winner.gains.items():
        least, most = tuned.span(gain)
        edge = "; on the edge, so a larger --budget may find better" * (gain in tuned.on_edge)
        lines.append(f"  {gain} = {value:g} (tried from {least:g} to {most:g}{edge})")
    lines.append(f"  On {len(tuned.seeds):,} fresh episodes it scores {score}, and the default {default_score}.")
    lines.append(f"  {_VERDICTS[tuned.verdict]}" + " They are now this installation's default." * shipped)
    lines.append(f"  To score it, give bench: --policy {tuned.winner.text}")
    return lines


def tune_command(
    task: Annotated[list[str] | None, Option(metavar="ID", help="Or a task file, or all. Repeatable.")] = None,
    suite: options.Suite = None,
    policy: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A baseline, or FILE.py:ATTR. Repeatable. Default: all baselines."),
    ] = None,
    budget: Annotated[int, Option(help="Episodes in the search of each policy; a setting takes 59.")] = _BUDGET,
    episodes: Annotated[int, Option(help="Fresh ones, on which the winner meets the default gains.")] = 299,
    option: options.TaskOptions = None,
    ship: Annotated[
        bool, Option("--ship", help="Write gains that prove better into the package, as the task's default.")
    ] = False,
    out: Annotated[Path, Option(metavar="DIR", help="A search that was cut short resumes from it.")] = Path("results"),
    as_json: Annotated[bool, Option("--json", help="Print only a JSON list of rows.")] = False,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    timeout: options.Timeout = TIMEOUT,
) -> None:
    pairs = _tunable(task, policy, option, suite)
    whole_number("budget", budget, _LEAST_BUDGET, MOST_EPISODES)
    whole_number("episodes", episodes, LEAST_EPISODES, MOST_EPISODES)
    for chosen, name in pairs if ship else ():
        require_shippable(name, chosen)
    if ship:
        writable_folder(WEIGHTS)
    sources = options.sources([name for _, name in pairs], timeout, False, None, None, None)
    from leaderboards.commands.running import journalled, run_counted
    from leaderboards.run.tune import tune_job

    with options.open_pool(jobs, cluster, [name for _, name in pairs]) as pool, journalled(out) as journal:
        work = [tune_job(sources[name], chosen, budget, episodes) for chosen, name in pairs]
        found = run_counted(work, pool, "tuning", len(pairs) * (budget + 2 * episodes), journal)
        rows = [(tuned, ship and tuned.verdict == "better") for tuned in found]
        if as_json:
            print(json.dumps([_summary(tuned, budget, shipped) for tuned, shipped in rows], indent=1))
        else:
            print("\n\n".join("\n".join(map(printable, _lines(tuned, shipped))) for tuned, shipped in rows))
        for tuned, shipped in rows:  # after the report, so that a failed write loses nothing
            if shipped:
                ship_gains(tuned.winner.name, tuned.task, tuned.winner.gains)
