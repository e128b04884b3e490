"""How one learner fared on one task, over several training runs."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from leaderboards.results.files import StoredTask
from magswarm_env.base.checks import Array, Frozen, Many

CURVE_CAP = 100.0  # on a curve, a failure or any higher score counts as this
_MOST_RUNS = 6  # whose resamples are all listed; more are drawn
_RESAMPLES = 10_000
_MOST_POINTS = 1000


class TrainingRun(Frozen):
    """One training run. Its curve has a point for each round, as in the agent's own file.

    Attributes:
        seed: As given to `magswarm train`.
        seconds: That it took, on one core.
        score: The certified score of the agent that it kept, on episodes that neither trained nor chose it. None if
            failures leave no finite bound.
        solved: By the boards' rule, on those episodes.
        steps: Of the env, up to each point.
        mean_reward: A step, at each point.
        worst: The worst score of the episodes at each point; None if one failed.
    """

    seed: NonNegativeInt
    seconds: NonNegativeFloat
    score: NonNegativeFloat | None
    solved: bool
    steps: Annotated[Many[PositiveInt], Field(max_length=_MOST_POINTS)]
    mean_reward: Many[float]
    worst: Many[NonNegativeFloat | None]

    @property
    def harm(self) -> tuple[float, float]:
        """Orders runs from the best. Among those with no finite score, the best reward comes first."""
        return math.inf if self.score is None else self.score, -max(self.mean_reward, default=0.0)


class Band(NamedTuple):
    """At each point, the interquartile `mean` over the runs, and the range of 90% of those that resampled runs give."""

    mean: Array
    low: Array
    high: Array


def band(values: Array) -> Band:
    """Of `values` (runs, points)."""
    from scipy.stats import trim_mean

    runs = len(values)
    if runs <= _MOST_RUNS:
        picks = np.array(list(itertools.product(range(runs), repeat=runs)))
    else:
        picks = np.random.default_rng(0).integers(runs, size=(_RESAMPLES, runs))
    low, high = np.transpose([np.percentile(trim_mean(point[picks], 0.25, axis=1), [5, 95]) for point in values.T])
    return Band(trim_mean(values, 0.25), low, high)


class Learning(Frozen):
    """What `python -m leaderboards.study` writes. The other attributes are as in `Result`.

    Attributes:
        algorithm, actions, settings: As in the agents' files.
        episodes: How many each run's `score` is of.
        task: That it was trained and scored on.
    """

    format: Literal["magswarm-learning"] = "magswarm-learning"
    version: Literal[1] = 1
    policy: str
    algorithm: str
    actions: str
    settings: dict[str, Any]
    created: str
    libraries: dict[str, str]
    episodes: PositiveInt
    task: StoredTask
    runs: Annotated[Many[TrainingRun], Field(min_length=1, max_length=100)]

    @property
    def median(self) -> TrainingRun:
        """The run whose agent is shipped. Of two middle ones it is the worse."""
        return sorted(self.runs, key=lambda run: run.harm)[len(self.runs) // 2]

    @property
    def rewards(self) -> Band:
        return band(np.array([run.mean_reward for run in self.runs]))

    @property
    def scores(self) -> Band:
        worst = np.array([run.worst for run in self.runs], float)
        return band(np.fmin(worst, CURVE_CAP))

    def faults(self) -> Iterator[str]:
        """Each way in which it contradicts itself."""
        steps = self.runs[0].steps
        if len({run.seed for run in self.runs}) < len(self.runs):
            yield "two runs have the same seed"
        for run in self.runs:
            if not steps or run.steps != steps or not len(run.mean_reward) == len(run.worst) == len(steps):
                yield f"the curve of seed {run.seed} does not have the first run's points"
            if run.solved and not (run.score is not None and run.score <= 1):
                yield f"seed {run.seed} is given as solved, but its score is not 1 or less"
