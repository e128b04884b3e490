"""One chunk of work, and its answer. Both are plain data, so they can be sent and stored."""

from typing import Literal

from pydantic import Field

from leaderboards.entries.identity_check import IdentityCheck
from leaderboards.entries.sources import Source
from leaderboards.results.variation import Variation
from leaderboards.run.claims import Analysis
from leaderboards.run.episodes import Keep, Outcome
from leaderboards.run.rig import Platform
from magswarm_env import Task
from magswarm_env.base.checks import Frozen

Work = Literal["load", "check", "connect", "episodes", "analysis", "tuning"]


class Chunk(Frozen):
    """Attributes:
    work: To "load" the policy and no more; to give it its identity "check"; to "connect" to the attached rig; to run
        its "episodes"; or to make its "analysis"; or to tell its "tuning".
    flips: If given, a baseline gets the quantised coil model with so many bits flipped.
    check: What the policy's identity check found.
    variations: None, or one for each of the seeds.
    details: For an analysis, as for `evaluate`.
    """

    work: Work
    source: Source
    task: Task | None = None
    flips: int | None = None
    check: IdentityCheck = IdentityCheck()
    platform: Platform = Platform()
    seeds: tuple[int, ...] = ()
    variations: tuple[Variation, ...] = ()
    keep: Keep = Keep()
    details: bool | None = None

    def part(self, episodes: slice) -> "Chunk":
        """With only some of its episodes."""
        return self.model_copy(update={"seeds": self.seeds[episodes], "variations": self.variations[episodes]})


class Answer(Frozen):
    """Whichever of these the chunk asked for. `stopped` says why the policy was, if that was outside an episode."""

    check: IdentityCheck = IdentityCheck()
    platform: Platform = Platform()
    outcomes: tuple[Outcome, ...] = ()
    analysis: Analysis = Analysis()
    tuning: dict[str, tuple[int | float, ...]] = Field(default_factory=dict)
    stopped: str | None = None

    @property
    def is_last(self) -> bool:
        """Whether the chunks after it are of no use."""
        return bool(self.outcomes) and self.outcomes[-1].is_last
