"""Search for the episode that hurts a policy most.

The search begins with episodes that a board scores. The worst so far then breed. A child keeps its parent's seed, and
so its noise. It gets other starts and hidden draws within their ranges, or a bump in that noise, or both.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leaderboards.bounds.noise import free_axes
from leaderboards.results.case import Case
from leaderboards.results.episode import finite, scores
from leaderboards.results.result import Result
from leaderboards.results.variation import MOST_SIGMAS, Bump, Variation
from leaderboards.run.draws import episode_numbers
from leaderboards.run.episodes import Keep, Outcome
from leaderboards.run.rows import Row, animations_job, episodes_job, prepared
from leaderboards.run.runner import Job
from leaderboards.run.varied import Peak
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.simulator.dice import EDGE, Dice
from magswarm_env.view import reading_names

_FIRST_SHARE = 0.25  # of the episodes, which are run as their seeds have them
_GENERATIONS = 12
_PARENTS = 0.02  # of all episodes: the mean rank of a parent at first. It falls to nothing


class _Trial(NamedTuple):
    """An episode of the search: its `numbers` are those of `Dice`."""

    seed: int
    numbers: Array
    bump: Bump | None = None


class _Tried(NamedTuple):
    harm: float
    trial: _Trial
    outcome: Outcome


class _Breeder:
    def __init__(self, task: Task, seed: int) -> None:
        self._task = task
        self._rng = np.random.default_rng(seed)
        self._readings = reading_names(task)

    def children(self, ranked: Sequence[_Tried], count: int, mean_rank: float) -> list[_Trial]:
        """Of episodes that are `ranked` from the worst down."""
        pairs = self._rng.exponential([mean_rank, 3 * mean_rank + 3], (count, 2)).astype(int).clip(0, len(ranked) - 1)
        return [self._child(ranked[first], ranked[second].trial) for first, second in pairs]

    def _child(self, parent: _Tried, mate: _Trial) -> _Trial:
        seed, numbers, bump = parent.trial
        chance = self._rng.random()
        if chance < 0.75:
            numbers = self._moved(numbers, mate.numbers)
        if self._task.noise and parent.outcome.peak and (chance > 0.6 or not bump):
            bump = self._nudged(bump) if bump and self._rng.random() < 0.6 else self._aimed(parent.outcome.peak)
        return _Trial(seed, numbers, bump)

    def _moved(self, numbers: Array, mate: Array) -> Array:
        """Some of them take the mate's values, go to an end of their range, or take a step of any size."""
        rng = self._rng
        step = rng.standard_normal(len(numbers)) * 10 ** rng.uniform(-2, 0)
        moved = (mate, rng.choice([-1, 1], len(numbers)), 9 * numbers, numbers + step, numbers + step)[rng.integers(5)]
        chosen = rng.random(len(numbers)) < 10 ** rng.uniform(-1, 0)
        return np.where(chosen, moved, numbers).clip(-EDGE, EDGE).round(6)

    def _aimed(self, peak: Peak) -> Bump:
        """A loop follows its readings, so one that reads too low shortly before the `peak` drives the error higher."""
        task = self._task
        sensors = task.sensors
        bandwidth = sensors.position_bandwidth if peak.row < len(task.edges) else sensors.attitude_bandwidth
        width = 10 ** self._rng.uniform(-0.3, 0.8) / bandwidth
        direction = np.zeros((len(task.edges) + len(task.bodies), 3))
        direction[peak.row] = np.negative(peak.error)
        return self._bump(peak.time - self._rng.uniform(1, 3) * width, width, direction[free_axes(task)])

    def _nudged(self, bump: Bump) -> Bump:
        shift, widening, *turn = self._rng.standard_normal(2 + len(self._readings)) * self._rng.uniform(0.05, 0.5)
        direction = np.array([bump.sigmas.get(name, 0.0) for name in self._readings])
        direction += MOST_SIGMAS * np.array(turn) / np.sqrt(len(turn))
        return self._bump(bump.centre + shift * bump.width, bump.width * np.exp(widening), direction)

    def _bump(self, centre: float, width: float, direction: Array) -> Bump:
        sigmas = np.trunc(1e4 * EDGE * MOST_SIGMAS * direction / (np.linalg.norm(direction) + 1e-300)) / 1e4
        named = {name: size for name, size in zip(self._readings, sigmas.tolist(), strict=True) if size}
        return Bump(centre=float(centre), width=float(width), sigmas=named)


def worst_seeds(result: Result) -> list[int]:
    """Those of all its episodes, from the worst down."""
    episodes = (*result.episodes, *result.unscored)
    return [episodes[index].seed for index in np.argsort(-scores(result.task, episodes), kind="stable")]


def falsify_job(row: Row, episodes: int, search_seed: int, starts: Sequence[int] = ()) -> Job[Case]:
    """Run up to `episodes`, whatever the row's seeds are. A failure ends the search, since nothing is worse.

    It begins with the first of the seeds `starts`, or else with those from zero up.
    """
    row = yield from prepared(row)
    task, names = row.task, Dice(row.task).names
    seeds = list(starts or range(episodes))[: max(round(_FIRST_SHARE * episodes), 1)]
    trials = list(map(_Trial, seeds, episode_numbers(task, seeds)))
    breeder = _Breeder(task, search_seed)
    ranked: list[_Tried] = []

    def flying(trials: Sequence[_Trial], are_varied: bool) -> Row:
        variations = [Variation(draws=dict(zip(names, t.numbers.tolist(), strict=True)), bump=t.bump) for t in trials]
        return replace(row, seeds=[each.seed for each in trials], variations=variations * are_varied)

    firsts = trials
    for left in reversed(range(_GENERATIONS + 1)):
        outcomes = yield from episodes_job(flying(trials, trials is not firsts), Keep(peak=True))
        harms = scores(task, [outcome.episode for outcome in outcomes]).tolist()
        ranked = sorted([*ranked, *map(_Tried, harms, trials, outcomes)], key=lambda tried: -tried.harm)
        if np.isinf(ranked[0].harm) or len(ranked) == episodes:
            break
        count = -(-(episodes - len(ranked)) // left)
        trials = breeder.children(ranked, count, _PARENTS * episodes * left / _GENERATIONS)
    _, trial, outcome = ranked[0]
    worst = flying([trial], not any(trial is each for each in firsts))
    films = {} if outcome.stopped else (yield from animations_job(worst, {"worst": outcome.episode}))
    return Case(
        searched=len(ranked),
        score=finite(scores(task, [outcome.episode])[0]),
        episode=outcome.episode,
        variation=next(iter(worst.variations), None),
        film=films.get("worst"),
        **row.record_fields(each.outcome for each in ranked),
    )
