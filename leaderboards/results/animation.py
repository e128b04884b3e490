"""One episode as a few dozen frames, for the player on the pages."""

import itertools
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from leaderboards.results.episode import Episode, scores, to_digits
from magswarm_env import Task
from magswarm_env.base.checks import Frozen, Many

Role = Literal["first", "median", "worst"]
MOST_DRAWN_BODIES = 100
LEAST_MAPPED_BODIES = 37


class Animation(Frozen):
    """Each field but `seed` has an entry for each frame. The figures are rounded, since they are only for the eye.

    Attributes:
        seed: Of the episode.
        steps: The holds done, from none to the episode's last.
        position: Each body's x, y and z in turn, in the world frame [m]. It is empty if there is only a map.
        attitude: Each body's quaternion in turn, with the scalar last. It is empty if no body turns.
        error: The larger of the two errors over their tolerances, at its largest since the frame before.
        power: The coils' mean power since the frame before [W].
        body_errors: For a swarm's map, `error` for each body's own edges and attitude. Other tasks have none.
    """

    seed: NonNegativeInt
    steps: Many[NonNegativeInt]
    position: Many[Many[float]]
    attitude: Many[Many[float]]
    error: Many[NonNegativeFloat]
    power: Many[NonNegativeFloat]
    body_errors: Annotated[Many[Many[NonNegativeFloat]], Field(exclude_if=lambda frames: not frames)] = ()

    @property
    def is_map(self) -> bool:
        """Whether it has the bodies' errors, and not their poses."""
        return not any(self.position)

    def fits(self, task: Task, episode: Episode) -> bool:
        """Whether it has that episode's seed and length, and that task's bodies."""
        bodies = len(task.bodies)
        drawn = 0 if self.is_map and self.body_errors else bodies
        widths = (self.position, 3 * drawn), (self.attitude, 4 * drawn * task.turns.any()), (self.body_errors, bodies)
        series = self.position, self.attitude, self.error, self.power, self.body_errors or self.steps
        return (
            set(map(len, series)) == {len(self.steps)}
            and all(len(frame) == width for frames, width in widths for frame in frames)
            and list(self.steps) == sorted(set(self.steps))
            and (self.seed, self.steps[:1], self.steps[-1:]) == (episode.seed, (0,), (episode.steps,))
        )

    def at(self, steps: Sequence[int]) -> Self:
        """With only those of its frames, which include the first."""
        kept = [self.steps.index(step) for step in steps]
        spans = [slice(before + 1, frame + 1) for before, frame in itertools.pairwise([-1, *kept])]
        holds = np.maximum(np.diff(self.steps, prepend=0), 1)
        return self.replace(
            steps=tuple(steps),
            position=tuple(self.position[frame] for frame in kept),
            attitude=tuple(self.attitude[frame] for frame in kept),
            error=tuple(max(self.error[span]) for span in spans),
            power=tuple(to_digits(np.average(self.power[span], weights=holds[span]), 3) for span in spans),
            body_errors=tuple(np.max(self.body_errors[span], axis=0).tolist() for span in spans if self.body_errors),
        )

    def as_map(self) -> Self:
        """Without the poses, if it has a map."""
        none = ((),) * len(self.steps)
        return self.replace(position=none, attitude=none) if self.body_errors else self

    def is_part_of(self, other: "Animation") -> bool:
        """Whether all that it shows is in the `other`, but for their rounding."""
        if not set(self.steps) <= set(other.steps) or self.steps[-1] != other.steps[-1]:
            return False
        other = (other.as_map() if self.is_map else other).at(self.steps)
        if np.shape(self.position) != np.shape(other.position) or (self.body_errors and not other.body_errors):
            return False
        return (
            np.allclose(self.position, other.position, rtol=0, atol=2e-4)
            and np.allclose(self.attitude, other.attitude, rtol=0, atol=2e-3)
            and np.allclose([self.error, self.power], [other.error, other.power], rtol=0.02)
            and (not self.body_errors or np.allclose(self.body_errors, other.body_errors, rtol=0, atol=0.11))
        )


def cast(task: Task, episodes: Sequence[Episode]) -> dict[Role, Episode]:
    """The first episode, whose seed a board's rows share, and the median and the worst by score.

    Of two failures, the earlier is the worse.
    """
    order = np.lexsort((-np.array([each.steps for each in episodes]), scores(task, episodes)))
    return {"first": episodes[0], "median": episodes[order[len(order) // 2]], "worst": episodes[order[-1]]}
