"""Results, and the JSON files that hold them."""

import json
import math
import os
import re
import uuid
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, ValidationError

from leaderboards._contraction import Budget
from magswarm_env import Task
from magswarm_env._checks import Frozen, InputError, one_line
from magswarm_env._files import replace_file
from magswarm_env._statistics import COVERAGE
from magswarm_env.tasks import task_id

FORMAT, VERSION = "magswarm-result", 1
_MOST_BYTES = 256 * 2**20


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


class ContractionBound(Frozen):
    """A bound on the steady error [m or rad], and whether every scored episode kept it."""

    budget: Budget
    bound: NonNegativeFloat
    status: Literal["held", "refuted"]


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
    """

    format: Literal["magswarm-result"] = "magswarm-result"
    version: Literal[1] = 1
    policy: str
    backend: Literal["sim", "virtual-rig", "hardware"]
    errors: Literal["true", "measured"] = "true"
    coverage: Annotated[float, Field(gt=0, le=COVERAGE)] = COVERAGE
    created: str
    libraries: dict[str, str]
    score: NonNegativeFloat | None
    position_bound: NonNegativeFloat | None
    attitude_bound: NonNegativeFloat | None
    contraction: Contraction | None
    task: Task
    episodes: Annotated[tuple[Episode, ...], Field(min_length=1)]

    @property
    def failures(self) -> int:
        """Episodes that ended before the horizon."""
        return sum(episode.ending != "horizon" for episode in self.episodes)

    def summary(self) -> dict[str, Any]:
        """The row that `magswarm bench --json` prints: SI, with None where there is no such figure. A rig's row
        also has `errors` and `coverage`."""
        worst = max(episode.errors()[0] for episode in self.episodes)
        contraction = self.contraction and self.contraction.position
        steps = sum(episode.steps for episode in self.episodes)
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
            "predicted_bound": None,
            "worst_position_error": worst if math.isfinite(worst) and self.task.slides.any() else None,
            "mean_power": math.fsum(e.mean_power * e.steps for e in self.episodes) / steps if steps else None,
        } | ({} if self.backend == "sim" else {"errors": self.errors, "coverage": self.coverage})

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a new file under `folder` and return its path. No earlier file is ever replaced."""
        parent = Path(folder) / f"{_slug(self.task.name)}-{self.task.fingerprint[:8]}"
        stamp = re.sub(r"\D", "", self.created)[:14]
        path = parent / f"{_slug(self.policy)}-{stamp}-{uuid.uuid4().hex[:12]}.json"
        return replace_file(path, (json.dumps(self.model_dump(mode="json"), indent=1) + "\n").encode())


def _slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[-80:].strip("_-") or "unnamed"


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file of up to 256 MiB. It is plain JSON, so reading it runs no code."""
    try:
        with Path(path).open("rb") as file:
            if os.fstat(file.fileno()).st_size > _MOST_BYTES:
                raise InputError(f"{path}: larger than the {_MOST_BYTES // 2**20} MiB that a result may be")
            fields = json.loads(file.read(_MOST_BYTES))  # json tells UTF-8, -16 and -32 apart by itself
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not {error.encoding}; save the file as UTF-8") from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise InputError(f'{path}: not a result file: it lacks "format": "{FORMAT}"')
    if fields.get("version") != VERSION:
        raise InputError(f"{path}: format version {fields.get('version')!r}, but this magswarm reads {VERSION}")
    try:
        return Result.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{path}: {one_line(error)}") from None
