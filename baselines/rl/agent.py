"""A trained agent as a policy: its features, its network and its level of action. It runs without torch."""

import os
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.network import Network, load_network
from baselines.policy import as_batch
from baselines.rl.actions import make_level
from baselines.rl.features import Features
from magswarm_env import ObservationLayout, Task, get_task
from magswarm_env.base.checks import Array, Frozen, InputError

FORMAT = "magswarm-agent"
Settings = dict[str, Any]  # as the file has them: the steps, the lanes, and arguments for Stable-Baselines3


class Point(Frozen):
    """One point of a learning curve, from deterministic episodes on seeds that are never scored.

    `score` is the worst of them, at the ends of holds; None if one failed.
    """

    steps: int
    seconds: float
    mean_reward: float
    score: float | None


class Notes(Frozen):
    """How an agent was made. The weights are those of the curve's best point, `kept` steps in."""

    algorithm: Literal["ppo", "sac"]
    actions: Literal["amplitude", "wrench", "residual"]
    task: str
    fingerprint: str
    observation_names: tuple[str, ...]
    seed: int
    settings: Settings
    curve: tuple[Point, ...] = ()
    kept: int = 0


class AgentState(NamedTuple):
    """The `integral` of its features, and the `memory` of its level of action."""

    integral: Array
    memory: object


class Agent:
    """See `Policy`. It always acts by the mean of what it learned.

    Attributes:
        notes: Its algorithm, level of action, task, seed, settings and learning curve.
    """

    def __init__(self, task: Task, network: Network, notes: Notes) -> None:
        self.notes = notes
        self._network = network
        self._layout = ObservationLayout(task)
        if self._layout.names != notes.observation_names:
            raise InputError(f"this agent was trained on {notes.task}, whose observation is not that of {task.name}")
        self._features = Features(task)
        self._level = make_level(notes.actions, task)
        if (network.weights[0].shape[1], len(network.biases[-1])) != (self._features.size, self._level.size):
            raise InputError(f"this agent was trained on {notes.task}, whose action is not that of {task.name}")

    def predict(
        self,
        observation: ArrayLike,
        state: AgentState | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, AgentState]:
        """See `Policy`."""
        shape, batch, fresh = as_batch(observation, self._layout, state, episode_start)
        integral, memory = state or (None, None)
        seen, integral = self._features(batch, integral, fresh)
        output = self._network(seen)
        squashed = np.tanh(output) if self.notes.algorithm == "sac" else output.clip(-1, 1)
        action, memory = self._level(batch, squashed.astype(np.float32), memory, fresh)
        return action.reshape(*shape, -1), AgentState(integral, memory)


def read_agent(path: str | os.PathLike[str]) -> tuple[Network, Notes]:
    """What the file holds."""
    return load_network(path, FORMAT, Notes)


def load_agent(path: str | os.PathLike[str], task: Task | str | None = None) -> Agent:
    """An agent that `magswarm train` wrote, for `task` or else the shipped task that it was trained on.

    The file is safetensors, so reading it runs no code.
    """
    network, notes = read_agent(path)
    if task is None and get_task(notes.task).fingerprint != notes.fingerprint:
        raise InputError(f"{path} was trained on a changed {notes.task}: say which task to load it for")
    return Agent(get_task(task or notes.task), network, notes)
