"""The PettingZoo interface: each body is an agent that sees only its own edges."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv  # type: ignore[import-untyped]

from magswarm_env.base.checks import Array, InputError, choose, finite_array
from magswarm_env.env import MagSwarmEnv
from magswarm_env.interface.agents import REWARD_SHARING, AgentLayout
from magswarm_env.interface.breakdown import Breakdown
from magswarm_env.interface.info import LastAgentInfo
from magswarm_env.tasks import Task

_Value = TypeVar("_Value")
_ByAgent = dict[str, _Value]
_Infos = _ByAgent[dict[str, Any]]


def stacked_actions(actions: _ByAgent[Array], spaces: "Mapping[str, Box[Any]]") -> Array:
    """(agents, entries) in the order of `spaces`. Every agent must act."""
    for agent in actions.keys() - spaces.keys():
        choose("agent", agent, list(spaces)[:20])
    for agent in spaces.keys() - actions.keys():
        raise InputError(f"no action for {agent}: every agent must act")
    return np.array([finite_array(f"the action of {a}", actions[a], space.shape) for a, space in spaces.items()])


class MagSwarmParallelEnv(ParallelEnv[str, Array, Array]):
    """Agents "body_0", "body_1", … on one `MagSwarmEnv`. They end together. `AgentLayout` says what each sees and sets.

    With `rewards="shared"` all get the env's reward. With "own" each gets that of its own edges, attitude and power.
    With `messages=k`, each sends k numbers to each neighbour, which arrive one hold later.

    Attributes:
        env: The Gymnasium env under it, with the task and the true state.
        layout: The `AgentLayout`.
        observation_names: One for each entry of an agent's observation.
    """

    metadata: dict[str, Any] = {"name": "magswarm_v0", **MagSwarmEnv.metadata}  # noqa: RUF012

    def __init__(
        self,
        task: str | Task,
        render_mode: str | None = None,
        *,
        max_episode_steps: int | None = None,
        rewards: str = "shared",
        messages: int = 0,
        **options: Any,
    ) -> None:
        self.env = MagSwarmEnv(task, render_mode, **options)
        self.env._limit_episodes(max_episode_steps)
        self.render_mode = render_mode
        task = self.env.task
        self.possible_agents = [f"body_{i}" for i in range(len(task.bodies))]
        self.agents: list[str] = []
        self._arrange(choose("rewards", rewards, REWARD_SHARING), messages)
        self.observation_names = self.layout.names
        self.state_space = self.env.observation_space
        self.observation_spaces = {agent: self.layout.space() for agent in self.possible_agents}
        entries = self.layout.action_size + self.layout.sent_size
        self.action_spaces = {agent: Box(-1, 1, (entries,)) for agent in self.possible_agents}

    def _arrange(self, rewards: str, messages: int = 0) -> None:
        self.layout = AgentLayout(self.env.task, self.env.observe, messages)
        self._own_rewards = Breakdown(self.env) if rewards == "own" else None

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self.__dict__.update(attributes)
        if "layout" not in attributes:  # as the first release pickled it
            self._arrange("shared")

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def render(self) -> Array | None:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def state(self) -> Array:
        """The whole observation of the Gymnasium env, for centralised training."""
        self.env._require_start("state()")
        return self._whole.copy()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[_ByAgent[Array], _Infos]:
        """As `MagSwarmEnv.reset`. PettingZoo's own API test passes an option named "options", which is ignored."""
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        self._whole, info = self.env.reset(seed=seed, options=options)
        self.agents = self.possible_agents.copy()
        return self._local(), {agent: dict(info) for agent in self.agents}

    def step(
        self, actions: dict[str, Array]
    ) -> tuple[_ByAgent[Array], _ByAgent[float], _ByAgent[bool], _ByAgent[bool], _Infos]:
        """Every agent must act. A bad action raises before anything moves."""
        self.env._require_start("step()")
        if not self.agents:
            if actions:
                raise InputError("the episode has ended: call reset() before step()")
            return {}, {}, {}, {}, {}
        own_actions, sent = self.layout.split(stacked_actions(actions, self.action_spaces))
        self._whole, reward, terminated, truncated, info = self.env.step(self.layout.action(own_actions))
        agents = self.agents
        if terminated or truncated:
            self.agents = []
        own = self._own_rewards.body_rewards()[0].tolist() if self._own_rewards else [reward] * len(agents)
        rewards = dict(zip(agents, own, strict=True))
        terminations = dict.fromkeys(agents, terminated)
        truncations = dict.fromkeys(agents, truncated)
        kind = LastAgentInfo if "reason" in info else dict
        return self._local(sent), rewards, terminations, truncations, {agent: kind(info) for agent in agents}

    def _local(self, sent: Array | None = None) -> dict[str, Array]:
        return dict(zip(self.possible_agents, self.layout.observations(self._whole, sent), strict=True))


def parallel_env(task: str | Task, **options: Any) -> MagSwarmParallelEnv:
    """A PettingZoo `ParallelEnv` for any task, with the options of `gymnasium.make`."""
    return MagSwarmParallelEnv(task, **options)
