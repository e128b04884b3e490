"""How an episode differs from that of its seed: other draws within the task's ranges, and some bias in its noise."""

import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field, PositiveFloat

from magswarm_env import Task
from magswarm_env.base.checks import Frozen
from magswarm_env.simulator.dice import Dice
from magswarm_env.view import reading_names

MOST_SIGMAS = 3.09  # a Gaussian is so far out in a given direction once in 1,000 times


class Bump(Frozen):
    """A bias of the readings that rises and falls as a Gaussian.

    Attributes:
        centre, width: [s].
        sigmas: For each reading by name, the root sum of squares over all holds of its bias, in standard deviations.
    """

    centre: float
    width: PositiveFloat
    sigmas: dict[str, float]

    @property
    def size(self) -> float:
        """In standard deviations of all of the episode's noise together."""
        return math.hypot(*self.sigmas.values())


class Variation(Frozen):
    """Attributes:
    draws: By name, where each lies in its range, from −1 to 1. Any other is the seed's.
    bump: Is added to the seed's noise.
    """

    draws: dict[str, Annotated[float, Field(gt=-1, lt=1)]] = Field(default_factory=dict)
    bump: Bump | None = None

    def faults(self, task: Task) -> Iterator[str]:
        """Each way in which it is no episode of that task, within the stated likelihood."""
        for name in sorted(set(self.draws) - set(Dice(task).names))[:1]:
            yield f"its task has no draw {name!r}"
        for name in sorted(set(self.bump.sigmas) - set(reading_names(task)))[:1] if self.bump else ():
            yield f"its task has no reading {name!r}"
        if self.bump and self.bump.size > MOST_SIGMAS:
            yield f"its noise has a bias of {self.bump.size:.3g} standard deviations, and the limit is {MOST_SIGMAS}"
