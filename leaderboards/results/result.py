"""One row of a leaderboard."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from leaderboards.results.bounds import KINDS, ContractionBound, Kind, Predicted, free_kinds, tolerances
from leaderboards.results.files import new_name, read_record, write_record
from magswarm_env import Task
from magswarm_env._checks import Array, Frozen
from magswarm_env._statistics import COVERAGE, best_bound, coverage
from magswarm_env.tasks import task_id


class Episode(Frozen):
    """One episode.

    Attributes:
        seed: `env.reset(seed=seed)` starts it.
        steps: Holds that it lasted.
        ending: "horizon", or how it failed: "collision", "left_track", "escape", "policy_fault", "rig_fault" or
            "link_lost".
        cause: What the policy or the rig did wrong, for the last three.
        position_error: Steady error [m]: the largest over the last quarter. None for a failure.
        attitude_error: Likewise [rad].
        mean_power: Over the steps that it lasted [W].
    """

    seed: NonNegativeInt
    steps: NonNegativeInt
    ending: str
    cause: str | None
    position_error: NonNegativeFloat | None
    attitude_error: NonNegativeFloat | None
    mean_power: NonNegativeFloat

    def errors(self) -> tuple[float, float]:
        """Steady position and attitude error, infinite for a failure."""
        if self.position_error is None or self.attitude_error is None:
            return math.inf, math.inf
        return self.position_error, self.attitude_error


def errors_of(episodes: Sequence[Episode], kind: int) -> list[float]:
    """Each one's steady error of one kind."""
    return [episode.errors()[kind] for episode in episodes]


def scores(task: Task, episodes: Sequence[Episode]) -> Array:
    """(episodes,) the larger of each one's steady errors over their tolerances."""
    return np.max(np.divide([episode.errors() for episode in episodes], tolerances(task)), axis=1)


def finite(value: float) -> float | None:
    """As JSON holds it: None for infinity."""
    return float(value) if math.isfinite(value) else None


def sampled_figures(task: Task, episodes: Sequence[Episode]) -> dict[str, Any]:
    """The fields of a `Result` that follow from its episodes alone."""
    bounds = {
        f"{name}_bound": finite(best_bound(errors_of(episodes, kind))) if kind in free_kinds(task) else None
        for kind, name in enumerate(KINDS)
    }
    return {"coverage": coverage(len(episodes)), "score": finite(best_bound(scores(task, episodes)))} | bounds


class Contraction(Frozen):
    """The contraction bounds of a policy that declares rates.

    Attributes:
        calibration: The episodes on which the budgets were measured. None of them is scored.
        position: None if nothing slides, or if a calibration episode failed.
        attitude: Likewise.
    """

    calibration: tuple[Episode, ...]
    position: ContractionBound | None
    attitude: ContractionBound | None


def unscored_episodes(contraction: Contraction | None, held_out: tuple[Episode, ...]) -> tuple[Episode, ...]:
    """Those that test a result's sampled bounds, wherever it keeps them."""
    return contraction.calibration if contraction else held_out


class Curve(Frozen):
    """One kind of error over time [m, rad], in the first 59 episodes. None stands for episodes that have failed.

    An episode's point is its largest error at the ends of the steps since the last point. The points are at
    `windows.curve_times`.
    """

    median: tuple[NonNegativeFloat | None, ...]
    worst: tuple[NonNegativeFloat | None, ...]


class Result(Frozen):
    """One row of a leaderboard, with all that is needed to check it.

    Attributes:
        policy: Its name.
        backend: What it ran on. A rig's is from its boards' handshake.
        errors: "true", or "measured" by a rig's sensors, whose noise they hold and whose bias they miss.
        coverage: The share of episodes that the bounds cover with 95% confidence: 0.95, or less under 59 episodes.
        created: UTC, in ISO 8601.
        libraries: Versions by package name.
        score: The sampled bound on the larger of the two errors over their tolerances. At or under 1,
            the task is solved. None if failures leave no finite bound.
        position_bound: The sampled bound on that error alone [m]. None also if nothing slides.
        attitude_bound: Likewise [rad].
        contraction: None unless the policy declares rates.
        task: Its whole definition.
        episodes: Those that were scored.

    A version 1 file has none of these:
        seeds: The first seed, and how many episodes were asked for.
        policy_digest: SHA-256 of a user's policy files.
        rig_seed: Which virtual rig `magswarm bench` made for it.
        step_time: The median time of one call of the policy on one observation [s], on the machine that ran it.
        predicted: None unless the policy is a linear-law baseline on the ground.
        curves: By the name of each kind of error.
        held_out: Episodes that test the sampled bounds, unless `contraction` has its calibration for that.
    """

    format: Literal["magswarm-result"] = "magswarm-result"
    version: Literal[1, 2] = 2
    policy: str
    backend: Literal["sim", "virtual-rig", "hardware"]
    errors: Literal["true", "measured"] = "true"
    coverage: Annotated[float, Field(gt=0, le=COVERAGE)] = COVERAGE
    created: str
    libraries: dict[str, str]
    seeds: tuple[NonNegativeInt, PositiveInt] | None = None
    policy_digest: str | None = None
    rig_seed: NonNegativeInt | None = None
    score: NonNegativeFloat | None
    position_bound: NonNegativeFloat | None
    attitude_bound: NonNegativeFloat | None
    step_time: NonNegativeFloat | None = None
    predicted: Predicted | None = None
    contraction: Contraction | None
    curves: dict[Kind, Curve] = Field(default_factory=dict)
    task: Task
    episodes: Annotated[tuple[Episode, ...], Field(min_length=1)]
    held_out: tuple[Episode, ...] = ()

    @property
    def failures(self) -> int:
        """Episodes that ended before the horizon."""
        return sum(episode.ending != "horizon" for episode in self.episodes)

    @property
    def solved(self) -> bool:
        """Whether the score is at or under 1."""
        return self.score is not None and self.score <= 1

    @property
    def mean_power(self) -> float | None:
        """Over all steps of all episodes [W]."""
        steps = sum(episode.steps for episode in self.episodes)
        return math.fsum(e.mean_power * e.steps for e in self.episodes) / steps if steps else None

    def summary(self) -> dict[str, Any]:
        """The row that `magswarm bench --json` prints: SI, with None where there is no such figure. A rig's row
        also has `errors` and `coverage`."""
        contraction, predicted = (each and each.position for each in (self.contraction, self.predicted))
        return {
            "task": task_id(self.task),
            "policy": self.policy,
            "backend": self.backend,
            "episodes": len(self.episodes),
            "failures": self.failures,
            "score": self.score,
            "position_bound": self.position_bound,
            "attitude_bound": self.attitude_bound,
            "contraction_bound": contraction.bound if contraction and contraction.status == "held" else None,
            "predicted_bound": predicted.bound if predicted and predicted.status == "held" else None,
            "worst_position_error": finite(max(errors_of(self.episodes, 0))) if self.task.slides.any() else None,
            "mean_power": self.mean_power,
        } | ({} if self.backend == "sim" else {"errors": self.errors, "coverage": self.coverage})

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a new file under `folder` and return its path. No earlier file is ever replaced."""
        return write_record(Path(folder) / self._new_name(), self)

    def _new_name(self) -> Path:
        return new_name(self.task, self.policy, self.created)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file of up to 256 MiB. It is plain JSON, so reading it runs no code."""
    return read_record(path, Result)
