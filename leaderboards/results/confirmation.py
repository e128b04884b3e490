"""The record that a result was tried on seeds which were drawn after its policy was fixed."""

import hashlib
import json
import math
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt

from leaderboards.results.episode import Figures
from leaderboards.results.files import new_name, write_record
from leaderboards.results.result import Result
from magswarm_env.base.checks import Frozen
from magswarm_env.base.statistics import contradicts

LEAST_FRESH = 200  # episodes of a confirmation in the simulator


def result_digest(result: Result) -> str:
    """SHA-256 of what a confirmation vouches for. It does not depend on how the file is laid out."""
    errors = [(each.seed, each.position_error, each.attitude_error) for each in result.episodes]
    policy = result.policy, result.policy_digest, result.identity and result.identity.behaviour
    vouched: tuple[object, ...] = policy, result.task.fingerprint, result.backend, result.rig_seed, result.score, errors
    vouched += ("rough",) * result.rough_rig
    if result.version > 3 and result.identity:
        vouched += result.identity.data_digest, result.identity.signature
    return hashlib.sha256(json.dumps(vouched).encode()).hexdigest()


def least_fresh(result: Result) -> int:
    """How many fresh episodes it takes to confirm `result`. On a rig, it is as many as were scored."""
    return LEAST_FRESH if result.backend == "sim" else min(len(result.episodes), LEAST_FRESH)


class Confirmation(Frozen):
    """What `magswarm verify --confirm` writes beside a result.

    Attributes:
        result: The `result_digest` of the result that was tried.
        created, libraries: As in `Result`.
        first_seed: Of the fresh episodes, drawn at random when they were run.
        scores: Each one's larger steady error over its tolerance; None for a failure.
    """

    format: Literal["magswarm-confirmation"] = "magswarm-confirmation"
    version: Literal[1] = 1
    result: str
    created: str
    libraries: dict[str, str]
    first_seed: NonNegativeInt
    scores: Annotated[Figures, Field(min_length=1)]

    @property
    def episode_scores(self) -> list[float]:
        """With infinity for a failure."""
        return [math.inf if each is None else each for each in self.scores]

    def refutes(self, result: Result) -> bool:
        """Whether so many of the episodes are over the result's score that its own cannot be typical."""
        over = sum(each > result.score for each in self.episode_scores) if result.score is not None else 0
        return contradicts(over, len(self.scores), len(result.episodes), result.wanted_coverage)

    def save_beside(self, path: Path, result: Result) -> Path:
        """Write a new file in the folder of `result`, which lies at `path`."""
        return write_record(path.with_name(new_name(result.task, "confirmation", self.created).name), self)
