"""An asymmetric critic: it sees the true state and the hidden draws, and the actor does not.

A critic that sees only noisy estimates takes a smaller estimate for a smaller error. It then pays the actor for
chasing the sensors' noise.
"""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from baselines.rl.features import Features
from magswarm_env import Task
from magswarm_env.base.checks import Array


def _error_columns(names: tuple[str, ...]) -> list[int]:
    """Of the privileged state: each true error and then its rate, in the order of an observation."""

    def columns(*quantities: str) -> list[int]:
        return [column for column, name in enumerate(names) if name.startswith(quantities)]

    errors = columns("position_error", "attitude_error")
    rates = columns("relative_velocity", "angular_velocity")
    return [column for pair in zip(errors, rates, strict=True) for column in pair]


class CriticObservation(VectorWrapper):
    """Appends the privileged state, and a fine view of its errors, to the `Features` that `env` shows."""

    def __init__(self, env: VectorEnv[Any, Any, Any], task: Task) -> None:
        super().__init__(env)
        names = env.unwrapped.privileged_names  # type: ignore[attr-defined]
        self._features = Features(task)
        self._errors = _error_columns(names)
        size = self._features.size + len(names) + len(self._errors)
        self.single_observation_space = Box(-Features.LIMIT, Features.LIMIT, (size,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def _with_truth(self, seen: Array, info: dict[str, Any]) -> Array:
        truth = info["privileged_state"]
        fine = self._features.fine_view(truth[:, self._errors])
        return np.hstack([seen, truth.clip(-Features.LIMIT, Features.LIMIT), fine], dtype=np.float32)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        seen, info = self.env.reset(seed=seed, options=options)
        return self._with_truth(seen, info), info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        seen, reward, terminated, truncated, info = self.env.step(actions)
        return self._with_truth(seen, info), reward, terminated, truncated, info


class Blinkers(torch.nn.Module):
    """The actor's features extractor. It passes the first `entries` of an observation, and zeros for the rest."""

    def __init__(self, entries: int) -> None:
        super().__init__()
        self.entries = entries

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.pad(observation[:, : self.entries], (0, observation.shape[1] - self.entries))
