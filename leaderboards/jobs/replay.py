"""The checks of a stored record that need its policy: replaying its episodes, and trying fresh ones."""

import itertools
import math
import random
import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from leaderboards.jobs.rows import Row, episodes_job, stressed
from leaderboards.jobs.runner import Job
from leaderboards.judge.sources import Source
from leaderboards.results.audit import Finding
from leaderboards.results.bounds import KINDS
from leaderboards.results.result import Episode, Result, scores, unscored_episodes
from leaderboards.results.robustness import Robustness
from leaderboards.results.wording import score_figure
from magswarm_env._checks import Array
from magswarm_env._statistics import best_bound, contradicts

# Far above what another processor does to the baselines. A looser match would leave room for a forged score.
_ALIKE = 1e-4


def _figures(episodes: Sequence[Episode]) -> Array:
    return np.array([(*episode.errors(), episode.mean_power) for episode in episodes])


def _compare(what: str, seeds: Sequence[int], stored: Array, found: Array) -> Finding:
    """Of figures (episodes, any)."""
    differing = np.flatnonzero(~np.isclose(found, stored, rtol=_ALIKE, atol=1e-12).all(axis=1))
    if not len(differing):
        return Finding(True, f"{what}: {len(seeds)} episodes replay to four digits")
    told = f"{what}: {len(differing)} of {len(seeds)} episodes differ, as does seed {seeds[differing[0]]}"
    if np.isclose(found, stored, rtol=0.3, atol=1e-12).all():
        told += "; by under 30%, which a policy's rounding in another batch or on another processor can also cause"
    return Finding(False, told)


def _chosen(result: Result, count: int | None) -> list[Episode]:
    """A virtual rig's episodes follow from each other, so there it is the first ones."""
    if count is None or count >= len(result.episodes) or result.rig_seed is not None:
        return list(result.episodes[:count])
    return sorted(random.SystemRandom().sample(result.episodes, count), key=lambda episode: episode.seed)


def _same(stored: Any, found: Any) -> bool:
    """Of two bounds, either of which may be None."""
    if stored is None or found is None:
        return stored is found
    return stored.status == found.status and math.isclose(stored.bound, found.bound, rel_tol=10 * _ALIKE)


def _claims(result: Result, row: Row) -> Job[Finding]:
    (answer,) = yield [row.piece("claims", [result.episodes[0].seed])]
    both = result, answer.claims.tested(result.episodes)
    for field, name in itertools.product(("contraction", "predicted")[: result.version], KINDS):
        if not _same(*(getattr(getattr(each, field), name, None) for each in both)):
            return Finding(False, f"derived again, the {field} bound on the {name} differs")
    stored, found = (unscored_episodes(each.contraction, each.held_out) for each in both)
    if len(stored) != len(found):
        return Finding(False, f"it has {len(stored)} unscored episodes, not {len(found)}")
    return _compare("other bounds", [episode.seed for episode in stored], _figures(stored), _figures(found))


def _fresh(row: Row, claimed: float, scored: int, count: int) -> Job[Finding]:
    first = 2**40 + secrets.randbelow(2**52)
    outcomes = yield from episodes_job(replace(row, seeds=range(first, first + count)))
    found = scores(row.task, [outcome.episode for outcome in outcomes])
    over, bound = int(np.count_nonzero(found > claimed)), score_figure(best_bound(found))
    told = f"fresh seeds from {first}: {over} of {count} episodes are over the score, and they give {bound}"
    if contradicts(over, count, scored):
        return Finding(False, f"{told}; the policy does better on the published seeds than on others")
    return Finding(True, told)


def _result_job(result: Result, source: Source, replay: int | None, fresh: int) -> Job[list[Finding]]:
    if result.backend != "sim" and result.rig_seed is None:
        return [Finding(None, "it ran on a rig of its own, so its episodes cannot be replayed")]
    findings, chosen = [], _chosen(result, replay)
    row = Row(source, result.task, [episode.seed for episode in chosen], rig_seed=result.rig_seed)
    if chosen:
        outcomes = yield from episodes_job(row)
        findings.append(_compare("scored", row.seeds, _figures(chosen), _figures([o.episode for o in outcomes])))
        if result.contraction or result.held_out or result.predicted:
            findings.append((yield from _claims(result, row)))
    if fresh and result.score is not None and result.backend == "sim":
        findings.append((yield from _fresh(row, result.score, len(result.episodes), fresh)))
    return findings


def _robustness_job(record: Robustness, source: Source, replay: int | None, fresh: int) -> Job[list[Finding]]:
    findings, seeds = [], range(record.seeds[0], sum(record.seeds))[:replay]
    for rung in record.rungs:
        row, where = stressed(Row(source, record.task, seeds), rung.factor, rung.level), f"{rung.factor} {rung.level:g}"
        if seeds:
            found = scores(record.task, [outcome.episode for outcome in (yield from episodes_job(row))])
            findings.append(_compare(where, seeds, np.c_[rung.episode_scores[: len(seeds)]], np.c_[found]))
        if fresh and rung is record.rungs[0] and rung.score is not None:
            findings.append((yield from _fresh(row, rung.score, len(rung.scores), fresh)))
    return findings


def replay_job(record: Result | Robustness, source: Source, replay: int | None, fresh: int) -> Job[list[Finding]]:
    """Replay `replay` episodes of a record that has no faults (None: all), and run `fresh` that nobody could know."""
    changed = record.policy_digest not in (None, source.digest)
    notes = [Finding(None, "the policy's files are not those that it was scored with")] * changed
    if isinstance(record, Result):
        return notes + (yield from _result_job(record, source, replay, fresh))
    return notes + (yield from _robustness_job(record, source, replay, fresh))
