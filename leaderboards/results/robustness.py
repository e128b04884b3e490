"""One policy's certified score on one task, as each kind of stress grows."""

import math
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from leaderboards.results.episode import Figures
from leaderboards.results.files import StoredTask, new_name
from leaderboards.results.identity import Identity, Plugins
from magswarm_env import Task
from magswarm_env.base.checks import Frozen, InputError, Many
from magswarm_env.tasks import task_id

Factor = Literal["noise", "disturbance", "mismatch", "delay", "flips"]

# A ladder sets out from the task's own level, and goes on with those of these that are higher.
LADDERS: dict[Factor, tuple[float, ...]] = {
    "noise": (1, 1.5, 2, 3, 4, 6, 8, 12, 16),
    "disturbance": (1, 2, 4, 8, 16, 32, 64),
    "mismatch": (1, 2, 4, 8, 16, 32, 48),
    "delay": (0, 1, 2, 4, 8, 16, 32),
    "flips": (0, 1, 4, 16, 64, 256, 1024),
}
MEANINGS: dict[Factor, str] = {
    "noise": "times the sensors' noise and rounding",
    "disturbance": "times the slope and the Earth's field",
    "mismatch": "times the errors of mass, coil gain and clock",
    "delay": "steps before an action takes effect",
    "flips": "bits flipped in the coil model's unprotected 16-bit weights",
}


def own_level(task: Task, factor: Factor) -> float:
    """That of the task as it is given: the value of its option, or the middle of its range."""
    if factor == "flips":
        return 0
    middles = (round((each.min + each.max) / 2, 12) for each in task.randomised if each.key == factor)
    return next(middles, getattr(task, factor))


def stressed_task(task: Task, factor: Factor, level: float) -> Task:
    """With that option at `level`, or its range scaled to have that middle. Flipped bits change no task."""
    own = own_level(task, factor)
    if factor == "flips" or level == own:
        return task
    ranges = [each for each in task.randomised if each.key != factor or own]
    scaled = [
        each.replace(min=each.min * level / own, max=each.max * level / own) if each.key == factor else each
        for each in ranges
    ]
    return task.replace(**{factor: level, "randomised": scaled})


def possible_levels(task: Task, factor: Factor, version: int = 3) -> list[float]:
    """The ladder, up to the first level that `task` does not allow, such as a mismatch that could make a mass zero.

    Before `version` 3 of the record, it set out from the usual level, whatever the task's was.
    """
    first = own_level(task, factor) if version > 2 else LADDERS[factor][0]
    levels = []
    for level in (first, *(each for each in LADDERS[factor] if each > first)):
        try:
            stressed_task(task, factor, level)
        except InputError:
            break
        levels.append(level)
    return levels


class Rung(Frozen):
    """One level of one stress.

    Attributes:
        score: The sampled bound on `scores`; None if it is infinite.
        scores: Each episode's larger steady error over its tolerance, by seed; None for a failure.
        barring_collisions: How many episodes collided, on a task that is not solved if any does. 0 before version 3.
    """

    factor: Factor
    level: NonNegativeFloat
    score: NonNegativeFloat | None
    scores: Annotated[Figures, Field(min_length=1)]
    barring_collisions: Annotated[NonNegativeInt, Field(exclude_if=lambda count: not count)] = 0

    @property
    def solved(self) -> bool:
        return self.score is not None and self.score <= 1 and not self.barring_collisions

    @property
    def harm(self) -> float:
        """The score, which may be infinite."""
        return math.inf if self.score is None else self.score

    @property
    def episode_scores(self) -> list[float]:
        """With infinity for a failure."""
        return [math.inf if each is None else each for each in self.scores]


class Robustness(Frozen):
    """Simulated. Each factor's `rungs` climb its ladder until the task is no longer solved.

    The other attributes are as in `Result`, and `seeds` holds for every rung.
    """

    keys_added: ClassVar[dict[int, tuple[str, ...]]] = {2: ("identity",), 3: ("build", "batch", "plugins")}
    compact_from: ClassVar[int] = 2

    format: Literal["magswarm-robustness"] = "magswarm-robustness"
    version: Literal[1, 2, 3] = 3
    policy: str
    policy_digest: str | None = None
    identity: Identity | None = None
    created: str
    libraries: dict[str, str]
    build: str | None = None
    plugins: Plugins = ()
    batch: PositiveInt | None = None
    seeds: tuple[NonNegativeInt, PositiveInt]
    task: StoredTask
    rungs: Annotated[Many[Rung], Field(min_length=1)]

    @property
    def foot(self) -> Rung | None:
        """The task as it was given, with no stress. An older record of a task with other options may not have it."""
        unstressed = (rung for rung in self.rungs if rung.level == own_level(self.task, rung.factor))
        return next((rung for rung in unstressed if rung.factor != "flips"), None)

    def ladder(self, factor: Factor) -> list[Rung]:
        """Empty if that factor was not tried."""
        return [rung for rung in self.rungs if rung.factor == factor]

    def limit(self, factor: Factor) -> float | None:
        """The first level at which the task is not solved; None if it is solved at all that were tried."""
        return next((rung.level for rung in self.ladder(factor) if not rung.solved), None)

    def summary(self) -> dict[str, Any]:
        """The row that `magswarm robustness --json` prints."""
        factors = {
            factor: {
                "levels": [r.level for r in rungs],
                "scores": [r.score for r in rungs],
                "limit": self.limit(factor),
            }
            for factor in LADDERS
            if (rungs := self.ladder(factor))
        }
        return {"task": task_id(self.task), "policy": self.policy, "episodes": self.seeds[1]} | factors

    def _new_name(self) -> Path:
        return new_name(self.task, f"{self.policy}-robustness", self.created)
