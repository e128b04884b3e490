"""The two baselines that need no model."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array


class Zero:
    """Coils off."""

    def __init__(self, task: Task) -> None:
        self._layout = ObservationLayout(task)
        self._entries = task.action_size

    def predict(
        self, observation: ArrayLike, state: object = None, episode_start: object = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """See `Policy`."""
        batch = self._layout.select(observation).shape[:-1]
        return np.zeros((*batch, self._entries), np.float32), None


class Random(Zero):
    """Uniform actions. Deterministic ones are a hash of the estimates, so episodes replay in any batch."""

    def predict(
        self, observation: ArrayLike, state: object = None, episode_start: object = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """See `Policy`."""
        shape = super().predict(observation)[0].shape
        size = 2 * self._entries
        lanes = self._layout.select(observation).astype(np.float32).reshape(-1, self._layout.estimated)
        if deterministic:
            noise = b"".join(hashlib.shake_128(seen.tobytes()).digest(size) for seen in lanes)
        else:
            noise = np.random.default_rng().bytes(size * len(lanes))
        return ((np.frombuffer(noise, "<i2") + np.float32(0.5)) / np.float32(2**15)).reshape(shape), None
