"""The report of `magswarm gap`."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt

from leaderboards.metrics.kinds import Kind
from leaderboards.results.result import Backend, Result, Rough
from magswarm_env.base.checks import Frozen


class Summary(Frozen):
    """A `Result.summary`."""

    task: str
    policy: str
    backend: Backend
    episodes: NonNegativeInt
    failures: NonNegativeInt
    score: NonNegativeFloat | None
    position_bound: NonNegativeFloat | None
    attitude_bound: NonNegativeFloat | None
    contraction_bound: NonNegativeFloat | None
    predicted_bound: NonNegativeFloat | None
    worst_position_error: NonNegativeFloat | None
    mean_power: NonNegativeFloat | None
    errors: Literal["true", "measured"] = "true"
    coverage: NonNegativeFloat = 0.95
    rough_rig: Rough = False

    @classmethod
    def of(cls, result: Result) -> Self:
        """With the keys that this format has."""
        return cls(**{key: value for key, value in result.summary().items() if key in cls.model_fields})


class Comparison(Frozen):
    """The simulator and the rig on one task. A trajectory error is their RMS difference on the same seeds [m, rad]."""

    calibration: Literal["before", "after"]
    sim: Summary
    rig: Summary
    trajectory_position_error: NonNegativeFloat | None
    trajectory_attitude_error: NonNegativeFloat | None

    def trajectory_error(self, kind: Kind) -> float | None:
        return self.trajectory_position_error if kind is Kind.POSITION else self.trajectory_attitude_error


class Gap(Frozen):
    """One policy, before calibration and after. Version 2 can say that the rig was a rough one."""

    format: Literal["magswarm-gap"] = "magswarm-gap"
    version: Literal[1, 2] = 2
    stages: Annotated[tuple[Comparison, ...], Field(min_length=2, max_length=2)]
