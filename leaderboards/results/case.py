"""The worst episode that a search has found for a policy."""

import math
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, PositiveInt

from leaderboards.results.animation import Animation
from leaderboards.results.episode import Episode
from leaderboards.results.files import StoredTask, new_name
from leaderboards.results.identity import Identity, Plugins
from leaderboards.results.variation import Variation
from magswarm_env.base.checks import Frozen


class Case(Frozen):
    """What `magswarm falsify` writes, and `magswarm run --case` replays. The other attributes are as in `Result`.

    Attributes:
        searched: How many episodes were run to find it.
        score: Its larger steady error over its tolerance; None for a failure.
        episode: Its seed fixes its start, its hidden parameters and its noise.
        variation: What the search has changed of those, if anything.
        film: Of the episode, for the pages.
    """

    keys_added: ClassVar[dict[int, tuple[str, ...]]] = {2: ("build", "plugins", "variation", "film")}

    format: Literal["magswarm-case"] = "magswarm-case"
    version: Literal[1, 2] = 2
    policy: str
    policy_digest: str | None = None
    identity: Identity
    created: str
    libraries: dict[str, str]
    build: str | None = None
    plugins: Plugins = ()
    searched: PositiveInt
    score: NonNegativeFloat | None
    episode: Episode
    variation: Annotated[Variation | None, Field(exclude_if=lambda variation: variation is None)] = None
    film: Annotated[Animation | None, Field(exclude_if=lambda film: film is None)] = None
    task: StoredTask

    @property
    def variations(self) -> tuple[Variation, ...]:
        """For a run of its one seed."""
        return (self.variation,) if self.variation else ()

    @property
    def harm(self) -> float:
        """The score, which is infinite for a failure."""
        return math.inf if self.score is None else self.score

    def _new_name(self) -> Path:
        return new_name(self.task, f"{self.policy}-case", self.created)
