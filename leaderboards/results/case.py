"""The worst episode that a search has found for a policy."""

import math
from pathlib import Path
from typing import ClassVar, Literal

from pydantic import NonNegativeFloat, PositiveInt

from leaderboards.results.episode import Episode
from leaderboards.results.files import StoredTask, new_name
from leaderboards.results.identity import Identity, Plugins
from magswarm_env.base.checks import Frozen


class Case(Frozen):
    """What `magswarm falsify` writes, and `magswarm run --case` replays. The other attributes are as in `Result`.

    Attributes:
        searched: How many episodes were run to find it.
        score: Its larger steady error over its tolerance; None for a failure.
        episode: Its seed fixes its start, its hidden parameters and its noise.
    """

    keys_added: ClassVar[dict[int, tuple[str, ...]]] = {2: ("build", "plugins")}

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
    task: StoredTask

    @property
    def harm(self) -> float:
        """The score, which is infinite for a failure."""
        return math.inf if self.score is None else self.score

    def _new_name(self) -> Path:
        return new_name(self.task, f"{self.policy}-case", self.created)
