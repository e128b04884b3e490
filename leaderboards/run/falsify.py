"""Search for the episode that hurts a policy most.

Drawing an episode costs a thousandth of running it. So a large pool of seeds is drawn, and only their starts and hidden
parameters are read. A forest of regression trees learns from the episodes that have been run which of those hurt, and
picks the next ones. Whatever it finds is an episode of the task itself, and its seed replays it.
"""

from dataclasses import replace

import numpy as np

from leaderboards.results.case import Case
from leaderboards.results.episode import Episode, finite, scores
from leaderboards.run.draws import episode_draws
from leaderboards.run.episodes import Outcome
from leaderboards.run.rows import Row, episodes_job, prepared
from leaderboards.run.runner import Job
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.base.statistics import average_ranks

_FIRST_SEED = 2**36  # far from the scored, the unscored and the identity check's seeds
_DRAWN_FOR_EACH_RUN = 100
_MOST_DRAWN = 10**6
_MOST_NUMBERS = 5 * 10**7  # that describe the whole pool
_ROUNDS = 10
_FIRST_SHARE = 0.25  # of the episodes, which are run before anything is known
_EXPLORED_SHARE = 0.2  # of each later round, which is taken at random from the better half
_TREES = 48


def _draw_pool(task: Task, search_seed: int, episodes: int) -> tuple[range, Array]:
    """The seeds, and the numbers in which they differ."""
    first = _FIRST_SEED + search_seed * _MOST_DRAWN
    width = len(episode_draws(task, range(first, first + 1)))
    # A task with ranges builds a rig for each episode that it draws.
    wanted = episodes * (5 if task.randomised else _DRAWN_FOR_EACH_RUN)
    seeds = range(first, first + max(min(wanted, _MOST_DRAWN, _MOST_NUMBERS // width), episodes))
    numbers = np.column_stack(list(episode_draws(task, seeds).values()))
    spread = np.ptp(numbers, axis=0)
    varying = spread > 0
    # To a unit range, since the trees take differences under 1e-7 for none.
    return seeds, (numbers[:, varying] - numbers[0, varying]) / spread[varying]


def _promise(known: Array, harms: Array, candidates: Array, rng: np.random.Generator) -> Array:
    """How much each of `candidates` is expected to hurt. The worst so far weigh most, on whatever scale they are."""
    from sklearn.ensemble import ExtraTreesRegressor

    rarity = -np.log(average_ranks(-harms) / (len(harms) + 1))
    forest = ExtraTreesRegressor(_TREES, min_samples_leaf=2, random_state=int(rng.integers(2**31)))
    return forest.fit(known, rarity).predict(candidates)


def falsify_job(row: Row, episodes: int, search_seed: int) -> Job[Case]:
    """Run up to `episodes`, whatever the row's seeds are. A failure ends the search, since nothing is worse."""
    row = yield from prepared(row)
    seeds, numbers = _draw_pool(row.task, search_seed, episodes)
    rng = np.random.default_rng(search_seed)
    untried = np.arange(len(seeds))
    tried: list[int] = []
    found: list[Episode] = []
    flown: list[Outcome] = []
    for total in np.unique(np.ceil(np.linspace(_FIRST_SHARE, 1, _ROUNDS) * episodes).astype(int)).tolist():
        count = min(total, episodes) - len(tried)
        if found and numbers.shape[1]:
            promise = _promise(numbers[tried], scores(row.task, found), numbers[untried], rng)
            # The worse half is not looked at again, as long as enough are left.
            untried = untried[np.argsort(-promise, kind="stable")][: max(len(untried) // 2, 20 * episodes)]
            best = count - round(_EXPLORED_SHARE * count)
            untried[best:] = rng.permutation(untried[best:])
        chosen, untried = untried[:count].tolist(), untried[count:]
        outcomes = yield from episodes_job(replace(row, seeds=[seeds[index] for index in chosen]))
        tried += chosen
        flown += outcomes
        found += [outcome.episode for outcome in outcomes]
        if np.isinf(scores(row.task, found)).any():
            break
    harms = scores(row.task, found)
    fields = row.record_fields(flown)
    return Case(searched=len(found), score=finite(harms.max()), episode=found[int(harms.argmax())], **fields)
