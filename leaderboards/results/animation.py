"""One episode as a few dozen frames, for the player on the pages."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt

from leaderboards.results.episode import Episode, scores
from magswarm_env import Task
from magswarm_env.base.checks import Frozen, Many

Role = Literal["median", "worst"]
MOST_ANIMATED_BODIES = 100


class Animation(Frozen):
    """Each field but `seed` has an entry for each frame. The figures are rounded, since they are only for the eye.

    Attributes:
        seed: Of the episode.
        steps: The holds done, from none to the episode's last.
        position: Each body's x, y and z in turn, in the world frame [m].
        attitude: Each body's quaternion in turn, with the scalar last. It is empty if no body turns.
        error: The larger of the two errors over their tolerances, at its largest since the frame before.
        power: The coils' mean power since the frame before [W].
    """

    seed: NonNegativeInt
    steps: Many[NonNegativeInt]
    position: Many[Many[float]]
    attitude: Many[Many[float]]
    error: Many[NonNegativeFloat]
    power: Many[NonNegativeFloat]

    def fits(self, task: Task, episode: Episode) -> bool:
        """Whether it has that episode's seed and length, and that task's bodies."""
        bodies = len(task.bodies)
        widths = ((self.position, 3 * bodies), (self.attitude, 4 * bodies * bool(task.turns.any())))
        return (
            {len(each) for each in (self.position, self.attitude, self.error, self.power)} == {len(self.steps)}
            and all(len(frame) == width for frames, width in widths for frame in frames)
            and list(self.steps) == sorted(set(self.steps))
            and (self.seed, self.steps[:1], self.steps[-1:]) == (episode.seed, (0,), (episode.steps,))
        )

    def is_like(self, other: "Animation") -> bool:
        """Whether the two differ by no more than their rounding."""
        return (
            self.steps == other.steps
            and np.allclose(self.position, other.position, rtol=0, atol=2e-4)
            and np.allclose(self.attitude, other.attitude, rtol=0, atol=2e-3)
            and np.allclose([self.error, self.power], [other.error, other.power], rtol=0.02)
        )


def cast(task: Task, episodes: Sequence[Episode]) -> dict[Role, Episode]:
    """The median and the worst episode by score. Of two failures, the earlier is the worse."""
    order = np.lexsort((-np.array([each.steps for each in episodes]), scores(task, episodes)))
    return {"median": episodes[order[len(order) // 2]], "worst": episodes[order[-1]]}
