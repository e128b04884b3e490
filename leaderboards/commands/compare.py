"""`magswarm compare`: a paired verdict on two policies, or on two results."""

import itertools
import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from leaderboards.commands import options
from leaderboards.entries.calls import TIMEOUT
from leaderboards.results.agreement import chance_in_words
from leaderboards.results.audit import faults
from leaderboards.results.episode import causes, finite
from leaderboards.results.pairing import LEVEL, PairedScores
from leaderboards.results.ranking import problem_key
from leaderboards.results.result import Result, load_result
from leaderboards.results.wording import board_label, figure, printable, provenance, score_figure
from magswarm_env.base.checks import InputError
from magswarm_env.base.statistics import CONFIDENCE, checked_seeds
from magswarm_env.base.user_code import readable
from magswarm_env.tasks import task_id

_EPISODES = 299
_Side = Annotated[str, Argument(metavar="POLICY", help=f"{options.POLICY_HELP} Or a result's .json.")]


def _stored(path: str) -> Result:
    result = load_result(path)
    if wrong := faults(result):
        raise InputError(f"{path}: {wrong[0]}")
    return result


def _told_apart(result: Result, given: str, other: str) -> Result:
    """With the first part of the path that it was `given` by in which the `other` differs, unless it was run now."""
    if Path(given).suffix.lower() != ".json":
        return result
    pairs = itertools.zip_longest(Path(given).resolve().parts, Path(other).resolve().parts)
    part = next((own for own, theirs in pairs if own != theirs), None) or given
    return result.model_copy(update={"policy": f"{result.policy} ({readable(part)})"})


def _summary(first: Result, second: Result) -> dict[str, Any]:
    """What `--json` prints."""
    pairing = PairedScores.of(first, second)
    refuted = [name for name, result in (("first", first), ("second", second)) if result.refuted]
    apart = pairing.p_value <= LEVEL
    verdict = "refuted" if refuted else "tie" if not apart else "first" if pairing.first_leads else "second"
    return {
        "task": task_id(first.task),
        "policies": [first.policy, second.policy],
        "verdict": verdict,
        "p_value": pairing.p_value,
        "episodes": len(pairing.first),
        "causes": [causes(result.episodes) or None for result in (first, second)],
        "same_seeds": pairing.same_seeds,
        "scores": list(map(finite, pairing.bounds)),
        "wins": [pairing.wins, pairing.losses],
        "ratio": finite(pairing.ratio),
        "ratio_interval": list(map(finite, pairing.ratio_interval)),
        "episodes_needed": pairing.episodes_needed if verdict == "tie" else None,
    }


def _in_words(summary: dict[str, Any]) -> list[str]:
    first, second = summary["policies"]
    chance = chance_in_words(summary["p_value"])
    needed = summary["episodes_needed"]
    outlook = f"A real lead of this size needs {needed:,} episodes or more." if needed else "Neither shows a lead."
    verdicts = {
        "first": f"{first} is better ({chance}).",
        "second": f"{second} is better ({chance}).",
        "tie": f"They are tied ({chance}). {outlook}",
        "refuted": "There is no verdict, since a score is refuted.",
    }
    ratio, low, high = (
        score_figure(each) if each is None else figure(each) for each in (summary["ratio"], *summary["ratio_interval"])
    )
    return [
        verdicts[summary["verdict"]],
        "scores: {} {}, {} {}".format(
            first, score_figure(summary["scores"][0]), second, score_figure(summary["scores"][1])
        ),
        "smaller error: {} in {:,} episodes, {} in {:,}".format(first, summary["wins"][0], second, summary["wins"][1]),
        f"In the median episode, {first} has {ratio} times the error of {second} ({CONFIDENCE:.0%}: {low} to {high}).",
    ]


def compare_command(
    first: _Side,
    second: _Side,
    task: Annotated[str | None, Option(metavar="ID", help="Or a task file. Default: that of a result.")] = None,
    episodes: Annotated[int | None, Option(help=f"Default: {_EPISODES}, or those of a result.")] = None,
    seed: Annotated[int | None, Option(help="Of the first episode. Default: 0, or that of a result.")] = None,
    option: options.TaskOptions = None,
    as_json: Annotated[bool, Option("--json", help="Print only a JSON object.")] = False,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    timeout: options.Timeout = TIMEOUT,
    trust_pickle: options.Trust = False,
    actions: options.Actions = None,
    vec_normalize: options.VecNormalize = None,
    frame_padding: options.FramePadding = None,
) -> None:
    results = {name: _stored(name) for name in (first, second) if Path(name).suffix.lower() == ".json"}
    names = [name for name in dict.fromkeys((first, second)) if name not in results]
    stored = next(iter(results.values()), None)
    if task is None and (stored is None or option):
        raise InputError("name the task to compare them on with --task")
    if not names and (episodes, seed) != (None, None):
        raise InputError("two results have their episodes already: leave out --episodes and --seed")
    chosen = stored.task if stored and task is None else options.one_task(str(task), names, option)
    if stored and stored.task.fingerprint != chosen.fingerprint:
        raise InputError(f"the result is of {board_label(stored)}, which is not the task given")
    if names and stored and stored.backend != "sim":
        raise InputError(f"the result is of {board_label(stored)}: score the policy there too, and compare the results")
    sources = options.sources(names, timeout, trust_pickle, actions, vec_normalize, frame_padding)
    from leaderboards.commands.running import require_loadable, run_counted, warn

    if names:
        from leaderboards.results.result import unscored_seeds
        from leaderboards.run.rows import Row, row_job

        usual = Row(sources[names[0]], chosen, range(_EPISODES))
        if stored:
            usual = Row(usual.source, chosen, [each.seed for each in stored.episodes], coverage=stored.wanted_coverage)
        count = len(usual.seeds) if episodes is None else episodes
        seeds = checked_seeds(count, usual.seeds[0] if seed is None else seed, coverage=usual.coverage)
        with options.open_pool(jobs, cluster) as pool:
            require_loadable(sources.values(), pool)
            work = [row_job(Row(sources[name], chosen, seeds, coverage=usual.coverage)) for name in names]
            total = len(names) * (len(seeds) + len(unscored_seeds(seeds)))
            results |= dict(zip(names, run_counted(work, pool, chosen.name, total), strict=True))
    one, other = results[first], results[second]
    if problem_key(one) != problem_key(other):
        raise InputError(f"{board_label(one)} and {board_label(other)} are different boards, which cannot be compared")
    if one.policy == other.policy and first != second:  # what the user wrote tells them apart
        one, other = _told_apart(one, first, second), _told_apart(other, second, first)
    warn([one, other])
    summary = _summary(one, other)
    if as_json:
        print(json.dumps(summary, indent=1))
        return
    paired = "on the same seeds" if summary["same_seeds"] else "on different seeds"
    for line in (
        f"{board_label(one)}, {summary['episodes']:,} episodes {paired}",
        *_in_words(summary),
        provenance(one),
    ):
        print(printable(line))
