"""The two baselines that need no model."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from magswarm_env import AgentLayout, ObservationLayout, Task
from magswarm_env.base.checks import Array


class Zero:
    """Coils off. With the layout of an `agent`, it is the policy of one body."""

    _layout: ObservationLayout | None

    def __init__(self, task: Task, agent: AgentLayout | None = None) -> None:
        self._layout = None if agent else ObservationLayout(task)
        self._entries = agent.action_size if agent else task.action_size

    def _seen(self, observation: ArrayLike) -> Array:
        return self._layout.select(observation) if self._layout else np.asarray(observation)

    def predict(
        self, observation: ArrayLike, state: object = None, episode_start: object = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """See `Policy`."""
        return np.zeros((*self._seen(observation).shape[:-1], self._entries), np.float32), None


class Random(Zero):
    """Uniform actions. Deterministic ones are a hash of the estimates, so episodes replay in any batch."""

    def predict(
        self, observation: ArrayLike, state: object = None, episode_start: object = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """See `Policy`."""
        seen = self._seen(observation).astype(np.float32)
        size = 2 * self._entries
        lanes = seen.reshape(-1, seen.shape[-1])
        if deterministic:
            noise = b"".join(hashlib.shake_128(each.tobytes()).digest(size) for each in lanes)
        else:
            noise = np.random.default_rng().bytes(size * len(lanes))
        uniform = (np.frombuffer(noise, "<i2") + np.float32(0.5)) / np.float32(2**15)
        return uniform.reshape(*seen.shape[:-1], self._entries), None
