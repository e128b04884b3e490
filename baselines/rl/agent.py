"""A trained agent as a policy: its features, its network and its level of action. It runs without torch."""

import os
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.network import Network, load_networks, save_networks
from baselines.policy import RESIDUAL, as_batch
from baselines.rl.actions import ActionTransform, make_level
from baselines.rl.adapters import PerBody
from baselines.rl.axes import FEATURES, MESSAGE, BodyAxes, GroupAxes
from baselines.rl.features import EdgeFeatures, Features
from baselines.rl.recurrent import Recurrent
from magswarm_env import AgentLayout, ObservationLayout, Task, get_task
from magswarm_env.base.checks import Array, Frozen, InputError

FORMAT = "magswarm-agent"
Settings = dict[str, Any]  # as the file has them: the steps, the lanes, and arguments for Stable-Baselines3
Actor = Network | Recurrent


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

    algorithm: Literal["ppo", "sac", "recurrent-ppo", "mappo", "ippo", "distilled"]
    actions: Literal["amplitude", "wrench", "residual", "acceleration", "edge-wrench"]
    task: str
    fingerprint: str
    observation_names: tuple[str, ...]
    seed: int
    settings: Settings
    curve: tuple[Point, ...] = ()
    kept: int = 0


class AgentState(NamedTuple):
    """The `integral` of its features, the `memory` of its level of action, and a recurrent actor's `hidden` state."""

    integral: Array
    memory: object
    hidden: Array | None = None


def networks_of(actor: Actor) -> list[Network]:
    """The one that gives the action comes first."""
    return list(actor) if isinstance(actor, Recurrent) else [actor]


def actor_of(networks: Sequence[Network]) -> Actor:
    """The reverse of `networks_of`."""
    return Recurrent(*networks) if len(networks) > 1 else networks[0]


def _fits(actor: Actor, inputs: int, outputs: int) -> bool:
    networks = networks_of(actor)
    fed_back = actor.width if isinstance(actor, Recurrent) else 0
    return (networks[-1].weights[0].shape[1] - fed_back, len(networks[0].biases[-1])) == (inputs, outputs)


def _act(actor: Actor, notes: Notes, seen: Array, hidden: Array | None, fresh: Array) -> tuple[Array, Array | None]:
    """The mean action within ±1, and what the actor keeps."""
    output, hidden = actor(seen, hidden, fresh) if isinstance(actor, Recurrent) else (actor(seen), None)
    squashed = np.tanh(output) if notes.algorithm == "sac" else output.clip(-1, 1)
    return squashed.astype(np.float32), hidden


class Agent:
    """See `Policy`. It always acts by the mean of what it learned.

    Attributes:
        notes: Its algorithm, level of action, task, seed, settings and learning curve.
    """

    def __init__(self, task: Task, network: Actor, notes: Notes) -> None:
        self.notes = notes
        self._magswarm_assumptions = (RESIDUAL,) * (notes.actions == "residual")
        self._network = network
        self._layout = ObservationLayout(task)
        if self._layout.names != notes.observation_names:
            raise InputError(f"this agent was trained on {notes.task}, whose observation is not that of {task.name}")
        self._features = Features(task)
        self._level = make_level(notes.actions, task)
        if not _fits(network, self._features.size, self._level.size):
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
        integral, memory, hidden = AgentState(*state) if state else (None, None, None)
        seen, integral = self._features(batch, integral, fresh)
        output, hidden = _act(self._network, self.notes, seen, hidden, fresh)
        action, memory = self._level(batch, output, memory, fresh)
        return action.reshape(*shape, -1), AgentState(integral, memory, hidden)


def slot_entries(layout: AgentLayout) -> Array:
    """(slots, 6) where an agent's observation has the `EdgeFeatures.NAMES` of each slot."""
    names = [[f"neighbour[{slot}].{name}" for name in EdgeFeatures.NAMES] for slot in range(layout.slots)]
    return np.vectorize(layout.names.index)(names)


def require_edge_task(task: Task) -> None:
    """Raise unless forces on the edges are all that the task needs."""
    if task.turns.any():
        raise InputError(f"an agent for edges sets no torque, and the bodies of {task.name} turn")


class EdgeAgent:
    """One body's policy, for `PerBody`: the same actor for each of its edges. So it fits a swarm of any size.

    Attributes:
        notes: As for `Agent`.
    """

    def __init__(self, task: Task, network: Actor, notes: Notes) -> None:
        require_edge_task(task)
        self.notes = notes
        self._network = network
        self._entries = slot_entries(AgentLayout(task))
        self._features = EdgeFeatures(task)
        if not _fits(network, self._features.size, 3):
            raise InputError("this agent's network does not lead from an edge's features to its force")

    def predict(
        self, observation: Array, state: AgentState | None, episode_start: Array, deterministic: bool = True
    ) -> tuple[Array, AgentState]:
        """For (bodies, entries). What it asks for in an empty slot is ignored."""
        fresh = episode_start.repeat(len(self._entries))
        integral, _, hidden = state or (None, None, None)
        seen, integral = self._features(observation[:, self._entries].reshape(len(fresh), -1), integral, fresh)
        output, hidden = _act(self._network, self.notes, seen, hidden, fresh)
        return output.reshape(len(observation), -1), AgentState(integral, None, hidden)


class AxisAgent:
    """The same actor for each axis of `axes`, so that it fits any number of bodies. See `Policy`.

    With a `level` it flies the whole group. Without one it is a body's policy, for `PerBody`.

    Attributes:
        notes: As for `Agent`.
    """

    def __init__(self, axes: GroupAxes | BodyAxes, network: Actor, notes: Notes, level: ActionTransform | None) -> None:
        self.notes = notes
        self._axes: Any = axes
        self._network = network
        self._level = level
        if not _fits(network, len(FEATURES), 1):
            raise InputError("this agent's network does not lead from an axis's features to its acceleration")

    def predict(
        self,
        observation: ArrayLike,
        state: AgentState | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, AgentState]:
        """See `Policy`."""
        shown = self._axes.layout if self._level else len(self._axes.layout.names)
        shape, batch, fresh = as_batch(observation, shown, state, episode_start)
        integral, memory, hidden = state or (None, None, None)
        seen, integral = self._axes(batch, integral, fresh)
        output, hidden = _act(self._network, self.notes, seen, hidden, fresh.repeat(self._axes.count))
        if self._level:
            action, memory = self._level(batch, output.reshape(len(batch), -1), memory, fresh)
        else:
            action = self._axes.action(batch, output)
        return action.reshape(*shape, -1), AgentState(integral, memory, hidden)


def agent_for(task: Task, actor: Actor, notes: Notes) -> Agent | AxisAgent | PerBody:
    """The policy that `notes` describe."""
    if notes.observation_names == FEATURES:
        if notes.actions == "edge-wrench":
            return PerBody(
                AxisAgent(BodyAxes(task), actor, notes, None),
                task,
                actions=notes.actions,
                messages=MESSAGE,
                pooled=True,
            )
        return AxisAgent(GroupAxes(task), actor, notes, make_level(notes.actions, task))
    if notes.actions == "edge-wrench":
        return PerBody(EdgeAgent(task, actor, notes), task, actions=notes.actions)
    return Agent(task, actor, notes)


def save_agent(path: str | os.PathLike[str], actor: Actor, notes: Notes) -> None:
    """A recurrent agent has two networks, so its file is of version 2."""
    save_networks(path, FORMAT, [(network, notes) for network in networks_of(actor)])


def read_agent(path: str | os.PathLike[str]) -> tuple[Actor, Notes]:
    """What the file holds."""
    networks, notes = zip(*load_networks(path, FORMAT, Notes, None, most=2), strict=True)
    actor = actor_of(networks)
    if isinstance(actor, Recurrent) != (notes[0].algorithm == "recurrent-ppo") or not _is_whole(actor):
        raise InputError(f"{path}: its networks are not those of a {notes[0].algorithm} agent")
    return actor, notes[0]


def _is_whole(actor: Actor) -> bool:
    return not isinstance(actor, Recurrent) or [len(each) for each in actor.gates.biases] == [4 * actor.width]


def load_agent(path: str | os.PathLike[str], task: Task | str | None = None) -> Agent | AxisAgent | PerBody:
    """An agent that `magswarm train` wrote, for `task` or else the shipped task that it was trained on.

    The file is safetensors, so reading it runs no code. An agent for edges comes as the `policy` of a `PerBody`.
    """
    actor, notes = read_agent(path)
    if task is None and get_task(notes.task).fingerprint != notes.fingerprint:
        raise InputError(f"{path} was trained on a changed {notes.task}: say which task to load it for")
    return agent_for(get_task(task or notes.task), actor, notes)
