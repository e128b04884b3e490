"""What a learner may see in place of the observation.

Each is a function of a batch with its memory in `state`, so that a wrapper and a scored policy share it.
"""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from magswarm_env.base.checks import Array, whole_number

_MOST_FRAMES = 1000


class ObservationTransform(Protocol):
    """Turns observations (lanes, entries) into what is seen (lanes, `size`)."""

    size: int

    def __call__(self, observation: Array, state: Any, fresh: Array) -> tuple[Array, Any]:
        """What is seen, and the next `state`. `fresh` marks lanes whose episode starts."""


class FrameStack:
    """The last `frames` observations of `entries` each, the newest last. An episode's first fills the frames before."""

    def __init__(self, entries: int, frames: int) -> None:
        self._entries = entries
        self._frames = whole_number("frames", frames, 1, _MOST_FRAMES)
        self.size = entries * self._frames

    def __call__(self, observation: Array, state: Array | None, fresh: Array) -> tuple[Array, Array]:
        seen = np.tile(observation, self._frames).astype(np.float32)
        if state is not None:
            seen[~fresh, : -self._entries] = state[~fresh, self._entries :]
        return seen, seen.copy()


class Statistics(NamedTuple):
    """Observations become `(observation − mean) / deviation`, within ± `limit`."""

    mean: Array
    deviation: Array
    limit: float

    @classmethod
    def of(cls, wrapper: Any) -> Self | None:
        """Of a `VecNormalize` or a `NormalizeObservation`, as they are now. None if it leaves observations alone."""
        if not getattr(wrapper, "norm_obs", True):
            return None
        moments = wrapper.obs_rms
        return cls(moments.mean.copy(), np.sqrt(moments.var + wrapper.epsilon), getattr(wrapper, "clip_obs", np.inf))

    def normalise(self, observation: Array) -> Array:
        return np.clip((observation - self.mean) / self.deviation, -self.limit, self.limit).astype(np.float32)
