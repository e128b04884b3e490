"""One row of a leaderboard."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.results.animation import Animation, Role
from leaderboards.results.bounds import ContractionBound, Predicted
from leaderboards.results.episode import (
    MOST_UNSCORED,
    Episode,
    Episodes,
    Figures,
    UnscoredEpisodes,
    causes,
    errors_of,
    finite,
    metric_figures,
    scores,
)
from leaderboards.results.files import StoredTask, new_name, read_record, write_record
from leaderboards.results.identity import Identity, Plugins
from leaderboards.results.worst_draws import WorstDraw
from magswarm_env import Task
from magswarm_env.base.checks import Frozen, Many
from magswarm_env.base.statistics import COVERAGE, LEAST_EPISODES, best_bound, contradicts, coverage, failure_bound
from magswarm_env.tasks import ladder_of, suite_of, task_id

Backend = Literal["sim", "virtual-rig", "hardware"]
Rough = Annotated[bool, Field(exclude_if=lambda rough: not rough)]
Claim = Literal["contraction", "predicted"]


def unscored_seeds(scored: Sequence[int], version: int = 3) -> range:
    """Far past the scored seeds, so that a bound is never tested on its own episodes.

    A longer run gets more of them, a fifth of its own, since its sharper bound needs a stronger test.
    """
    first = scored[0] + 10**9
    share = min(len(scored) // 5, MOST_UNSCORED) if version > 2 else 0
    return range(first, first + max(share, LEAST_EPISODES))


def sampled_figures(task: Task, episodes: Sequence[Episode], wanted: float = COVERAGE) -> dict[str, Any]:
    """The fields of a `Result` that follow from its episodes alone, for bounds of the `wanted` coverage."""
    metrics = metric_figures(episodes, wanted)
    bounds = {f"{kind}_bound": metrics[f"{kind}_error"] if kind.is_free(task) else None for kind in Kind}
    score = finite(best_bound(scores(task, episodes), wanted))
    return {"coverage": coverage(len(episodes), wanted), "score": score, **bounds, "metrics": metrics}


def barring_collisions(task: Task, episodes: Sequence[Episode]) -> int:
    """On a challenge or frontier task, how many of them ended in a collision. Any leaves it unsolved."""
    strict = suite_of(task) in ("challenge", "frontier")
    return sum(episode.ending == "collision" for episode in episodes) if strict else 0


def loses_rung(task: Task, scored: Sequence[Episode], wanted: float = COVERAGE) -> bool:
    """Whether the task is a rung, and these leave it unsolved. A climb spends no unscored episodes on such a row."""
    if ladder_of(task) is None:
        return False
    return bool(best_bound(scores(task, scored), wanted) > 1 or barring_collisions(task, scored))


class Contraction(Frozen):
    """The contraction bounds of a policy that declares rates.

    Attributes:
        calibration: The episodes on which the budgets were measured. None of them is scored.
        position: None if nothing slides, or if a calibration episode failed.
        attitude: Likewise.
    """

    calibration: UnscoredEpisodes
    position: ContractionBound | None
    attitude: ContractionBound | None

    def tested(self, kind: Kind, scored: Sequence[Episode]) -> ContractionBound | None:
        """One kind's bound, with the status that those episodes give it. A file before version 4 has another rule's."""
        bound = kind.of(self)
        return bound and bound.tested(errors_of(scored, kind), len(self.calibration))


class Curve(Frozen):
    """One kind of error over time [m, rad], in the first 59 episodes. None stands for episodes that have failed.

    An episode's point is its largest error at the ends of the steps since the last point. The points are at
    `windows.curve_times`.
    """

    median: Figures
    worst: Figures


class Result(Frozen):
    """One row of a leaderboard, with all that is needed to check it. `keys_added` says what an older file lacks.

    Attributes:
        policy: Its name.
        backend: What it ran on. A rig's is from its boards' handshake.
        errors: "true", or "measured" by a rig's sensors, whose noise they hold and whose bias they miss.
        coverage: The share of episodes that the bounds cover with 95% confidence: 0.95 unless more was asked for.
            On a rig it is less if the episodes are too few.
        created: UTC, in ISO 8601.
        libraries: Versions by package name.
        build: A hash of the code, the libraries and the kind of processor. A replay with the same must reproduce the
            episodes. None if they ran on hardware or on unlike machines, or if the policy does not repeat itself.
        plugins: Those that it needs to be run again. It opens without them.
        batch: How many episodes ran together, if that was not left to magswarm.
        seeds: The first seed, and how many episodes were asked for.
        policy_digest: SHA-256 of a user's policy files.
        identity: What else tells this policy from others.
        rig_seed: Which virtual rig `magswarm bench` made for it.
        rough_rig: Whether the virtual rig was a rough one. A file has the key only if so.
        score: The sampled bound on the larger of the two errors over their tolerances. At or under 1,
            the task is solved. None if failures leave no finite bound.
        position_bound: The sampled bound on that error alone [m]. None also if nothing slides.
        attitude_bound: Likewise [rad].
        metrics: Each metric's figure over the scored episodes, by name.
        step_time: The median time of one call of the policy on one observation [s], on the machine that ran it.
        claims: Which of the next two it has.
        predicted: None unless it was asked for, or the policy has a linear law and the task is on the ground.
        contraction: None unless the policy declares rates.
        curves: By the name of each kind of error.
        films: Of the first, the median and the worst episode, where `magswarm bench` could replay them.
        worst_draws: The draws that go with its worst scored episodes, the clearest first.
        task: Its whole definition.
        episodes: Those that were scored.
        held_out: Episodes that test the sampled bounds, unless `contraction` has its calibration for that.
    """

    keys_added: ClassVar[dict[int, tuple[str, ...]]] = {
        2: ("seeds", "policy_digest", "rig_seed", "step_time", "predicted", "curves", "held_out"),
        3: ("identity", "metrics", "films"),
        4: ("build", "batch", "claims", "plugins", "worst_draws"),
    }
    compact_from: ClassVar[int] = 3

    format: Literal["magswarm-result"] = "magswarm-result"
    version: Literal[1, 2, 3, 4] = 4
    policy: str
    backend: Backend
    errors: Literal["true", "measured"] = "true"
    coverage: Annotated[float, Field(gt=0, lt=1)] = COVERAGE
    created: str
    libraries: dict[str, str]
    build: str | None = None
    plugins: Plugins = ()
    batch: PositiveInt | None = None
    seeds: tuple[NonNegativeInt, PositiveInt] | None = None
    policy_digest: str | None = None
    identity: Identity | None = None
    rig_seed: NonNegativeInt | None = None
    rough_rig: Rough = False
    score: NonNegativeFloat | None
    position_bound: NonNegativeFloat | None
    attitude_bound: NonNegativeFloat | None
    metrics: dict[str, float | None] = Field(default_factory=dict)
    step_time: NonNegativeFloat | None = None
    claims: Many[Claim] = ()
    predicted: Predicted | None = None
    contraction: Contraction | None
    curves: dict[Literal["position", "attitude"], Curve] = Field(default_factory=dict)
    films: Annotated[dict[Role, Animation], Field(exclude_if=lambda films: not films)] = Field(default_factory=dict)
    worst_draws: Annotated[Many[WorstDraw], Field(exclude_if=lambda draws: not draws)] = ()
    task: StoredTask
    episodes: Annotated[Episodes, Field(min_length=1)]
    held_out: UnscoredEpisodes = ()

    @property
    def failures(self) -> int:
        """Episodes that ended before the horizon."""
        return sum(episode.ending != "horizon" for episode in self.episodes)

    @property
    def failure_bound(self) -> float:
        """With 95% confidence, at most this share of episodes fail."""
        return failure_bound(self.failures, len(self.episodes))

    @property
    def wanted_coverage(self) -> float:
        """What its bounds are computed for. A short run on a rig falls short of it."""
        return max(self.coverage, COVERAGE)

    @property
    def is_decentralised(self) -> bool:
        return self.identity is not None and self.identity.decentralised

    @property
    def is_on_own_board(self) -> bool:
        """Whether it is decentralised on a task that also scores central entries."""
        return self.is_decentralised and self.task.controller == "any"

    @property
    def is_oracle(self) -> bool:
        return self.identity is not None and self.identity.is_oracle

    @property
    def is_slow(self) -> bool:
        """On a ladder, whether a call takes longer than the hold. Decentralised bodies share that time between them."""
        computers = len(self.task.bodies) if self.is_decentralised else 1
        return ladder_of(self.task) is not None and (self.step_time or 0.0) / computers > self.task.hold

    @property
    def success(self) -> float:
        """The share of its scored episodes that are within tolerance."""
        return float((scores(self.task, self.episodes) <= 1).mean())

    @property
    def barring_collisions(self) -> int:
        """Among its episodes, the unscored ones too."""
        return barring_collisions(self.task, (*self.episodes, *self.unscored))

    @property
    def solved(self) -> bool:
        """Whether the score is at or under 1 and has not been refuted, with no `barring_collisions`."""
        return self.score is not None and self.score <= 1 and not (self.refuted or self.barring_collisions)

    @property
    def is_given_up(self) -> bool:
        """Whether it has no unscored episodes, and no bounds but the sampled ones, since it `loses_rung`."""
        return not self.unscored and loses_rung(self.task, self.episodes, self.wanted_coverage)

    @property
    def owes_claims(self) -> bool:
        """Whether its run went on to the unscored episodes and the other bounds."""
        return self.backend == "sim" and self.episodes[-1].ending != "policy_fault" and not self.is_given_up

    @property
    def mean_power(self) -> float | None:
        """Over all steps of all episodes [W]."""
        return self.figures["mean_power"]

    @property
    def figures(self) -> dict[str, float | None]:
        """`metrics`, also for a result from before they were stored."""
        return self.metrics or metric_figures(self.episodes)

    @property
    def unscored(self) -> tuple[Episode, ...]:
        """The episodes that test the sampled bounds, wherever they are kept."""
        return self.contraction.calibration if self.contraction else self.held_out

    def episode(self, seed: int) -> Episode:
        """The scored one with that seed."""
        return next(episode for episode in self.episodes if episode.seed == seed)

    def sampled(self, kind: Kind) -> float | None:
        """The sampled bound on one kind of error."""
        return self.position_bound if kind is Kind.POSITION else self.attitude_bound

    def unscored_over(self, kind: Kind) -> int:
        """How many of the unscored episodes break the sampled bound on one kind of error."""
        bound = self.sampled(kind)
        return 0 if bound is None else sum(error > bound for error in errors_of(self.unscored, kind))

    def is_refuted(self, kind: Kind) -> bool:
        """Whether so many do that the scored episodes cannot be typical."""
        over = self.unscored_over(kind)
        return contradicts(over, len(self.unscored), len(self.episodes), self.wanted_coverage)

    @property
    def refuted(self) -> bool:
        """Whether the unscored episodes refute a sampled bound, and with it the score."""
        return any(map(self.is_refuted, free_kinds(self.task)))

    def summary(self) -> dict[str, Any]:
        """The row that `magswarm bench --json` prints: SI, with None where there is no such figure."""
        contraction = self.contraction and self.contraction.tested(Kind.POSITION, self.episodes)
        predicted = self.predicted and self.predicted.position
        worst = max(errors_of(self.episodes, Kind.POSITION))
        steady = [f"{kind}_error" for kind in Kind]
        row = {
            "task": task_id(self.task),
            "policy": self.policy,
            "backend": self.backend,
            "episodes": len(self.episodes),
            "failures": self.failures,
            "score": self.score,
            "position_bound": self.position_bound,
            "attitude_bound": self.attitude_bound,
            "contraction_bound": contraction.bound if contraction and contraction.status != "refuted" else None,
            "predicted_bound": predicted.bound if predicted and predicted.status != "refuted" else None,
            "worst_position_error": finite(worst) if Kind.POSITION.is_free(self.task) else None,
            **{name: figure for name, figure in self.figures.items() if name not in steady},
            "failure_bound": self.failure_bound,
            "refuted": self.refuted,
            "coverage": self.coverage,
            "solved": self.solved,
            "decentralised": self.is_decentralised,
            "cause": causes(self.episodes) or None,
        }
        row |= self.model_dump(mode="json", include={"plugins", "worst_draws"})
        if ladder := ladder_of(self.task):
            row |= {"ladder": ladder, "success": self.success, "real_time": not self.is_slow}
        rig = {"errors": self.errors} | ({"rough_rig": True} if self.rough_rig else {})
        return row if self.backend == "sim" else row | rig

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a new file under `folder` and return its path. No earlier file is ever replaced."""
        return write_record(Path(folder) / self._new_name(), self)

    def _new_name(self) -> Path:
        return new_name(self.task, self.policy, self.created)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file of up to 256 MiB. It is plain JSON, so reading it runs no code."""
    return read_record(path, Result)
