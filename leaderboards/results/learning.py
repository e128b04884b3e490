"""How one learner fared on one task, over several training runs."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from leaderboards.results.files import StoredTask, new_name
from magswarm_env.base.checks import Array, Frozen, Many

CURVE_CAP = 100.0  # on a curve, a failure or any higher score counts as this
_MOST_RUNS = 6  # whose resamples are all listed; more are drawn
_RESAMPLES = 10_000
_MOST_POINTS = 1000
MOST_MEMBERS = 100


class TrainingRun(Frozen):
    """One training run. Its curve has a point for each round, as in the agent's own file.

    Attributes:
        seed: As given to `magswarm train`. Another framework's agents are counted from zero.
        seconds: That it took, on one core. None, with an empty curve, if the agent's file does not tell.
        score: The certified score of the agent that it kept, on episodes that neither trained nor chose it. None if
            failures leave no finite bound.
        solved: By the boards' rule, on those episodes.
        steps: The learner's samples, up to each point.
        mean_reward: A step, at each point.
        worst: The worst score of the episodes at each point; None if one failed.
    """

    seed: NonNegativeInt
    seconds: NonNegativeFloat | None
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
    """What `python -m leaderboards.study` and `magswarm bench --agents` write.

    The other attributes are as in `Result`.

    Attributes:
        algorithm, actions, settings: As in the agents' files.
        episodes: How many each run's `score` is of.
        task: That it was scored on.
        members: The policies of the results that the scores are from, if they are on a board. It is new in version 2.
    """

    format: Literal["magswarm-learning"] = "magswarm-learning"
    version: Literal[1, 2] = 2
    policy: str
    algorithm: str
    actions: str
    settings: dict[str, Any]
    created: str
    libraries: dict[str, str]
    episodes: PositiveInt
    task: StoredTask
    runs: Annotated[Many[TrainingRun], Field(min_length=1, max_length=MOST_MEMBERS)]
    members: Many[str] = ()

    keys_added: ClassVar = {2: ("members",)}

    def _new_name(self) -> Path:
        return new_name(self.task, f"learning-{self.policy}", self.created)

    @property
    def member_scores(self) -> list[tuple[str, float | None]]:
        return [(member, run.score) for member, run in zip(self.members, self.runs, strict=False)]

    @property
    def has_curves(self) -> bool:
        """Whether all runs have one, with the same points."""
        return bool(self.runs[0].steps) and len({run.steps for run in self.runs}) == 1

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
        if len({run.seed for run in self.runs}) < len(self.runs):
            yield "two runs have the same seed"
        if self.members and not len(set(self.members)) == len(self.members) == len(self.runs):
            yield "it does not have one member for each run"
        for run in self.runs:
            if not len(run.mean_reward) == len(run.worst) == len(run.steps):
                yield f"the curve of seed {run.seed} does not have a reward and a score at each of its points"
            if run.solved and not (run.score is not None and run.score <= 1):
                yield f"seed {run.seed} is given as solved, but its score is not 1 or less"
